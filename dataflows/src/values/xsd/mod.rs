//! XSD literals by value. A literal is stored as its spelling, and read again whenever its value is needed.

pub(super) mod calendar;
pub(super) mod datatypes;
pub(super) mod number;
#[cfg(test)]
mod tests;
pub(super) mod time;

use std::fmt::Display;

use oxsdatatypes::Time;

use self::number::Number;
use self::time::{Moment, Span};
use super::functor::not_whole;
use super::{Fault, Functor, Value, text};

const NAMESPACE: &str = "http://www.w3.org/2001/XMLSchema#";

/// The value of a literal whose datatype has an order.
#[derive(Clone, Copy, Debug)]
pub enum Typed {
    Number(Number),
    Boolean(bool),
    Moment(Moment),
    Time(Time),
    Span(Span),
    /// The text is not one that the datatype allows.
    IllFormed,
}

/// The text of an XSD literal, with its escapes, and the name of its datatype within the namespace.
#[inline]
pub fn parts(spelling: &str) -> Option<(&str, &str)> {
    let (text, suffix) = spelling.strip_prefix('"')?.strip_suffix('>')?.rsplit_once('"')?;
    Some((text, suffix.strip_prefix("^^<")?.strip_prefix(NAMESPACE)?))
}

/// The literal of the XSD datatype `name`. The text must need no escapes.
pub fn literal(text: impl Display, name: &str) -> Value {
    Value::Rdf(format!("\"{text}\"^^<{NAMESPACE}{name}>").into())
}

/// The value of the RDF term with this spelling, or `None` if it is no number, boolean, date, time or duration.
#[inline]
pub fn read(spelling: &str) -> Option<Typed> {
    parts(spelling).and_then(|(text, name)| read_as(trimmed(text), name))
}

/// The text without the white space around it, which is escaped in a spelling.
fn trimmed(mut text: &str) -> &str {
    const SPACES: [&str; 4] = [" ", "\\n", "\\r", "\\t"];
    while let Some(rest) = SPACES.iter().find_map(|space| text.strip_prefix(space).or(text.strip_suffix(space))) {
        text = rest;
    }
    text
}

fn read_as(text: &str, name: &str) -> Option<Typed> {
    let value = match name {
        "decimal" => number::decimal(text).map(Typed::Number),
        "double" | "float" => number::float(text).map(|float| Typed::Number(Number::Float(float))),
        "boolean" => text.parse::<oxsdatatypes::Boolean>().ok().map(|truth| Typed::Boolean(truth.into())),
        "dateTime" | "dateTimeStamp" | "date" | "gYearMonth" | "gYear" => Moment::read(text, name).map(Typed::Moment),
        "time" => text.parse().ok().map(Typed::Time),
        "duration" | "dayTimeDuration" | "yearMonthDuration" => Span::read(text, name).map(Typed::Span),
        _ => number::integer(text, number::range_of(name)?).map(Typed::Number),
    };
    Some(value.unwrap_or(Typed::IllFormed))
}

/// The value of a number, or of a literal that [`read`] knows.
fn value_of(value: &Value) -> Option<Typed> {
    if let Value::Rdf(spelling) = value { read(spelling) } else { Number::of(value).map(Typed::Number) }
}

/// The fault of an operation on `value`, if that is an ill-formed literal.
pub fn flaw_of(value: &Value) -> Option<Fault> {
    let fault = || Fault::Undefined(format!("{} is not a value of its datatype", text::excerpt(value)));
    matches!(value_of(value), Some(Typed::IllFormed)).then(fault)
}

/// Whether arithmetic on the two is a matter for [`compute`].
pub fn are_operands(a: &Value, b: &Value) -> bool {
    (matches!(a, Value::Rdf(_)) || matches!(b, Value::Rdf(_))) && value_of(a).is_some() && value_of(b).is_some()
}

/// Applies an arithmetic operator. Returns `None` if it does not apply to such operands.
pub fn compute(operator: Functor, a: &Value, b: &Value) -> Result<Option<Value>, Fault> {
    match value_of(a).zip(value_of(b)) {
        Some((Typed::Number(a), Typed::Number(b))) => a.compute(operator, b).map(Some),
        Some((Typed::IllFormed, _) | (_, Typed::IllFormed)) => flaw_of(a).or(flaw_of(b)).map_or(Ok(None), Err),
        Some((a, b)) => Ok(time::compute(operator, a, b)),
        None => Ok(None),
    }
}

/// Negates `literal`, whose value is `typed`, or converts it to a kind of number.
pub fn convert(functor: Functor, typed: Typed, literal: &Value) -> Result<Option<Value>, Fault> {
    let number = match (typed, functor) {
        (Typed::IllFormed, _) => return flaw_of(literal).map_or(Ok(None), Err),
        (Typed::Number(number), Functor::Negate) => {
            return Number::Integer(0).compute(Functor::Subtract, number).map(Some);
        }
        (Typed::Span(span), Functor::Negate) => return Ok(span.negated().and_then(Span::to_value)),
        (Typed::Number(number), Functor::ToWhole) if number.nearest().fract() == 0.0 => Some(number),
        (_, Functor::ToWhole) => return Err(not_whole(literal)),
        (_, Functor::Negate) => return Ok(None),
        (Typed::Number(number), _) => Some(number),
        (Typed::Boolean(truth), _) => Some(Number::Integer(truth.into())),
        (Typed::Moment(moment), _) if moment.is_year() => Some(Number::Integer(moment.at.year().into())),
        (Typed::Moment(moment), _) => Some(moment.unix.into()),
        (Typed::Time(time), _) => time::since_midnight(time).map(Number::from),
        (Typed::Span(span), _) if span.is_in_months => Some(Number::Integer(span.months.into())),
        (Typed::Span(span), _) => (span.months == 0).then(|| span.seconds.into()),
    };
    let converted = number.and_then(|number| match functor {
        Functor::ToFloat => Some(number.nearest().into()),
        Functor::ToUnsigned => number.truncated()?.try_into().ok().map(Value::Unsigned),
        _ => number.truncated()?.try_into().ok().map(Value::Number),
    });
    let unfit = || Fault::Undefined(format!("`{}` cannot convert {}", functor.spelling(), text::excerpt(literal)));
    converted.map(Some).ok_or_else(unfit)
}
