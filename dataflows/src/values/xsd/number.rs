//! Numbers of all kinds, XSD's and the language's own, with their order and their arithmetic.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use oxsdatatypes::Decimal;

use super::{Typed, read};
use crate::values::{Fault, Functor, Value};

/// A [`Decimal`] is a whole number of this many parts of 1.
pub const DECIMAL_UNITS: i128 = 1_000_000_000_000_000_000;

/// An integer or decimal that is too long for its variant is held as the nearest float.
#[derive(Clone, Copy, Debug)]
pub enum Number {
    Integer(i128),
    /// A decimal, and the float that is nearest to it.
    Decimal(Decimal, f64),
    Float(f64),
}

pub fn units_of(decimal: Decimal) -> i128 {
    i128::from_be_bytes(decimal.to_be_bytes())
}

impl From<Decimal> for Number {
    fn from(decimal: Decimal) -> Number {
        Number::Decimal(decimal, decimal.to_string().parse().expect("a decimal reads as a float"))
    }
}

impl Number {
    pub fn of(value: &Value) -> Option<Number> {
        match *value {
            Value::Number(number) => Some(Number::Integer(number.into())),
            Value::Unsigned(number) => Some(Number::Integer(number.into())),
            Value::Float(float) => Some(Number::Float(float)),
            Value::Rdf(ref spelling) if let Some(Typed::Number(number)) = read(spelling) => Some(number),
            _ => None,
        }
    }

    #[inline]
    pub fn nearest(self) -> f64 {
        match self {
            Number::Integer(integer) => i64::try_from(integer).map_or_else(|_| integer as f64, |small| small as f64),
            Number::Decimal(_, float) | Number::Float(float) => float,
        }
    }

    /// The number without its fraction, unless it is infinite or NaN.
    pub fn truncated(self) -> Option<i128> {
        match self {
            Number::Integer(integer) => Some(integer),
            Number::Decimal(decimal, _) => Some(units_of(decimal) / DECIMAL_UNITS),
            Number::Float(float) => float.is_finite().then_some(float as i128),
        }
    }

    /// The number as a decimal, if it fits one. A float counts as the shortest decimal that reads back as it.
    pub fn as_written(self) -> Option<Decimal> {
        match self {
            Number::Integer(integer) => integer.try_into().ok(),
            Number::Decimal(decimal, _) => Some(decimal),
            Number::Float(float) => float.to_string().parse().ok(),
        }
    }

    /// Orders two numbers that are not NaN: by their nearest floats, and then by their digits. So the float 0.1 ties with
    /// the decimal 0.1.
    #[inline]
    pub fn order(self, other: Number) -> Ordering {
        let digits = |number: Number| {
            let fraction = match number {
                Number::Float(float) if float.fract() == 0.0 => None,
                _ => number.as_written().map(|decimal| units_of(decimal) % DECIMAL_UNITS),
            };
            (number.truncated(), fraction.unwrap_or(0))
        };
        if let (Number::Integer(a), Number::Integer(b)) = (self, other) {
            return a.cmp(&b);
        }
        let order = self.nearest().partial_cmp(&other.nearest()).unwrap_or(Ordering::Equal);
        order.then_with(|| digits(self).cmp(&digits(other)))
    }

    /// An integer as a `number`, and anything else as a `float`.
    pub fn to_value(self) -> Result<Value, Fault> {
        match self {
            Number::Integer(integer) => integer.try_into().map(Value::Number).map_err(|_| too_large()),
            _ => Ok(self.nearest().into()),
        }
    }

    /// Applies an arithmetic operator as XSD does: integers never wrap, and their quotient keeps its fraction. A result
    /// of decimals is rounded once, to the nearest float.
    pub fn compute(self, operator: Functor, other: Number) -> Result<Value, Fault> {
        use Functor::*;
        let is_exact = ![self, other].iter().any(|number| matches!(number, Number::Float(_)));
        let divides_by_zero = match operator {
            Divide | Remainder => other.nearest() == 0.0,
            _ => operator == Power && self.nearest() == 0.0 && other.nearest() < 0.0,
        };
        if is_exact && divides_by_zero {
            return Err(Fault::Undefined("division by zero".into()));
        }
        if let (Number::Integer(a), Number::Integer(b)) = (self, other)
            && operator != Divide
            && (operator != Power || b >= 0)
        {
            let result = match operator {
                Add => a.checked_add(b),
                Subtract => a.checked_sub(b),
                Multiply => a.checked_mul(b),
                Remainder => a.checked_rem(b),
                _ => b.try_into().ok().and_then(|b| a.checked_pow(b)),
            };
            return Number::Integer(result.ok_or_else(too_large)?).to_value();
        }
        let exactly = || {
            let (a, b) = (self.as_written()?, other.as_written()?);
            match operator {
                Add => a.checked_add(b),
                Subtract => a.checked_sub(b),
                Multiply => a.checked_mul(b),
                Divide => a.checked_div(b).filter(|quotient| quotient.checked_mul(b) == Some(a)),
                Remainder => a.checked_rem(b),
                _ => None,
            }
        };
        let exact = is_exact.then(exactly).flatten().map(|decimal| Number::from(decimal).nearest());
        Ok(exact.or_else(|| operator.on_floats(self.nearest(), other.nearest())).expect("it is an operator").into())
    }
}

fn too_large() -> Fault {
    Fault::Undefined("a result of XSD integers does not fit in 64 bits".into())
}

/// The values of the integer datatype `name`. The ends of `i128` stand for no bound.
pub(super) fn range_of(name: &str) -> Option<RangeInclusive<i128>> {
    let signed = |bits: u32| -(1 << (bits - 1))..=(1 << (bits - 1)) - 1;
    let unsigned = |bits: u32| 0..=(1 << bits) - 1;
    Some(match name {
        "integer" => i128::MIN..=i128::MAX,
        "nonNegativeInteger" => 0..=i128::MAX,
        "positiveInteger" => 1..=i128::MAX,
        "nonPositiveInteger" => i128::MIN..=0,
        "negativeInteger" => i128::MIN..=-1,
        "long" => signed(64),
        "int" => signed(32),
        "short" => signed(16),
        "byte" => signed(8),
        "unsignedLong" => unsigned(64),
        "unsignedInt" => unsigned(32),
        "unsignedShort" => unsigned(16),
        "unsignedByte" => unsigned(8),
        _ => return None,
    })
}

/// The digits before and after the point, if `text` is an XSD decimal.
pub(super) fn digits_of(text: &str) -> Option<(&str, &str)> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let are_digits = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
    (are_digits && whole.len() + fraction.len() > 0).then_some((whole, fraction))
}

pub(super) fn integer(text: &str, range: RangeInclusive<i128>) -> Option<Number> {
    if let Ok(integer) = text.parse() {
        return range.contains(&integer).then_some(Number::Integer(integer));
    }
    let huge: f64 = digits_of(text).filter(|_| !text.contains('.')).and_then(|_| text.parse().ok())?;
    range.contains(&(huge as i128)).then_some(Number::Float(huge))
}

pub(super) fn decimal(text: &str) -> Option<Number> {
    let nearest = digits_of(text).and_then(|_| text.parse().ok())?;
    Some(text.parse().map_or(Number::Float(nearest), |decimal| Number::Decimal(decimal, nearest)))
}

/// Reads an XSD float or double. Rust alone would also take words such as `infinity`.
pub(super) fn float<T: std::str::FromStr>(text: &str) -> Option<T> {
    let is_word = text.contains(|next: char| next.is_alphabetic() && !matches!(next, 'e' | 'E'));
    text.parse().ok().filter(|_| !is_word || ["INF", "+INF", "-INF", "NaN"].contains(&text))
}

/// The text of a float as an XSD double. It has no exponent, so that of a finite one is also an XSD decimal.
pub fn spell_float(float: f64) -> String {
    float.to_string().replace("inf", "INF")
}
