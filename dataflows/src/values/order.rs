//! The order of `<`, `min` and `max`.
//!
//! Each value has a [`Size`], and each size a class. `<` holds only within a class. Sizes are ordered by class and then
//! by a key that depends on the one value alone, so the order is total, although different values may tie.

use std::cmp::Ordering;

use oxsdatatypes::Decimal;

use super::xsd::number::Number;
use super::xsd::{self, Typed};
use super::{Fault, Item, Value, text};

#[derive(Clone, Copy, Debug)]
pub enum Size {
    Number(Number),
    NotANumber,
    Boolean(bool),
    /// A date or an instant, in seconds since 1970 began.
    Moment(Decimal),
    /// A time of day, in seconds since midnight in UTC.
    Time(Decimal),
    /// A duration without years and months.
    Seconds(Decimal),
    /// A duration of years and months alone.
    Months(i64),
    /// An ill-formed XSD literal, or a duration of both months and seconds.
    Unordered,
    /// Any other value. These are ordered as [`Value`] orders them.
    Term,
}

impl Size {
    pub fn of(value: &Value) -> Size {
        Item::of_scalar(value).map_or(Size::Term, Size::of_item)
    }

    #[inline]
    pub fn of_item(item: Item) -> Size {
        let of_number =
            |number: Number| if number.nearest().is_nan() { Size::NotANumber } else { Size::Number(number) };
        match item {
            Item::Number(number) => Size::Number(Number::Integer(number.into())),
            Item::Unsigned(number) => Size::Number(Number::Integer(number.into())),
            Item::Float(float) => of_number(Number::Float(float)),
            Item::Rdf(spelling) => match xsd::read(spelling) {
                None => Size::Term,
                Some(Typed::Number(number)) => of_number(number),
                Some(Typed::Boolean(truth)) => Size::Boolean(truth),
                Some(Typed::Moment(moment)) => Size::Moment(moment.unix),
                Some(Typed::Time(time)) => xsd::time::since_midnight(time).map_or(Size::Unordered, Size::Time),
                Some(Typed::Span(span)) if span.is_in_months => Size::Months(span.months),
                Some(Typed::Span(span)) if span.months == 0 => Size::Seconds(span.seconds),
                Some(Typed::Span(_) | Typed::IllFormed) => Size::Unordered,
            },
            _ => Size::Term,
        }
    }

    pub fn class(&self) -> u8 {
        match self {
            Size::Number(_) => 0,
            Size::NotANumber => 1,
            Size::Boolean(_) => 2,
            Size::Moment(_) => 3,
            Size::Time(_) => 4,
            Size::Seconds(_) => 5,
            Size::Months(_) => 6,
            Size::Unordered => 7,
            Size::Term => 8,
        }
    }

    #[inline]
    pub fn is_comparable_with(&self, other: &Size) -> bool {
        self.class() == other.class() && !matches!(self, Size::NotANumber | Size::Unordered)
    }

    /// Orders by class, and then by size. `by_term` orders the two values if neither has a size.
    #[inline]
    pub fn order(&self, other: &Size, by_term: impl FnOnce() -> Ordering) -> Ordering {
        match (self, other) {
            (Size::Number(a), Size::Number(b)) => a.order(*b),
            (Size::Boolean(a), Size::Boolean(b)) => a.cmp(b),
            (Size::Moment(a), Size::Moment(b))
            | (Size::Time(a), Size::Time(b))
            | (Size::Seconds(a), Size::Seconds(b)) => a.cmp(b),
            (Size::Months(a), Size::Months(b)) => a.cmp(b),
            (Size::Term, Size::Term) => by_term(),
            _ => self.class().cmp(&other.class()),
        }
    }

    /// About where the size lies within its class.
    pub fn place(&self) -> Option<f64> {
        match *self {
            Size::Number(number) => Some(number.nearest()),
            Size::Boolean(truth) => Some(truth.into()),
            Size::Moment(seconds) | Size::Time(seconds) | Size::Seconds(seconds) => {
                Some(Number::from(seconds).nearest())
            }
            Size::Months(months) => Some(months as f64),
            Size::NotANumber | Size::Unordered | Size::Term => None,
        }
    }
}

/// The order of `min` and `max`, in which no two values tie.
pub(super) fn total(a: &Value, b: &Value) -> Ordering {
    if a.class() == b.class() && !matches!(a, Value::Rdf(_)) {
        return a.cmp(b);
    }
    Size::of(a).order(&Size::of(b), || Ordering::Equal).then_with(|| a.cmp(b))
}

/// The float that is nearest to a number of any kind, XSD's too.
#[inline]
pub fn nearest_float(value: &Value) -> Option<f64> {
    match *value {
        Value::Number(number) => Some(number as f64),
        Value::Float(float) => Some(float),
        _ => Number::of(value).map(Number::nearest),
    }
}

/// The fault of a comparison between values that have no order.
pub(super) fn incomparable(spelling: &str, operands: [&Value; 2]) -> Fault {
    let [a, b] = operands.map(text::excerpt);
    operands
        .into_iter()
        .find_map(xsd::flaw_of)
        .unwrap_or(Fault::Undefined(format!("`{spelling}` does not apply to {a} and {b}")))
}
