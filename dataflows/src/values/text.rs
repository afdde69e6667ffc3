//! Soufflé's functors on strings. Lengths and offsets count bytes, and an RDF term is its spelling.

use super::{Fault, Value, numeric, xsd};

pub(super) const MAX_STRING_BYTES: usize = 16 << 20;

pub(super) fn of(value: &Value) -> Option<&str> {
    if let Value::Symbol(text) | Value::Rdf(text) = value { Some(text) } else { None }
}

/// The value as a program writes it, cut short for a message.
pub(super) fn excerpt(value: &Value) -> String {
    if let Value::Rdf(spelling) = value
        && let Some((text, name)) = xsd::parts(spelling).filter(|(text, _)| text.len() <= 60)
    {
        return format!("\"{text}\"^^xsd:{name}");
    }
    let (text, whole) = spell(value, 60);
    if whole { text } else { text + "…" }
}

/// Up to `most` bytes of the value as a program writes it, and whether that is all.
fn spell(value: &Value, most: usize) -> (String, bool) {
    use std::fmt::{Error, Result, Write};
    struct Bounded(String, usize);
    impl Write for Bounded {
        fn write_str(&mut self, text: &str) -> Result {
            let fits = text.floor_char_boundary(self.1 - self.0.len());
            self.0.push_str(&text[..fits]);
            if fits == text.len() { Ok(()) } else { Err(Error) }
        }
    }
    let mut bounded = Bounded(String::new(), most);
    let whole = write!(bounded, "{value}").is_ok();
    (bounded.0, whole)
}

pub(super) fn too_long() -> Fault {
    Fault::Limit(format!("it makes a string over {} MiB", MAX_STRING_BYTES >> 20))
}

/// Joins the parts into one symbol. Returns `None` unless all parts are strings.
pub(super) fn concatenate(parts: &[Value]) -> Result<Option<Value>, Fault> {
    let Some(parts) = parts.iter().map(of).collect::<Option<Vec<_>>>() else { return Ok(None) };
    if parts.iter().map(|part| part.len()).sum::<usize>() > MAX_STRING_BYTES {
        return Err(too_long());
    }
    Ok(Some(parts.concat().into()))
}

/// Evaluates `substr`. Returns `None` unless given a string and two integers.
pub(super) fn substring(whole: &Value, start: &Value, length: &Value) -> Result<Option<Value>, Fault> {
    let (Some(text), Some(start), Some(length)) = (of(whole), numeric::integer(start), numeric::integer(length)) else {
        return Ok(None);
    };
    match part(text, start, length) {
        Some(part) => Ok(Some(part.into())),
        None => Err(Fault::Undefined(format!("`substr` would split a character of {}", excerpt(whole)))),
    }
}

/// What `substr` gives, unless that splits a character.
pub(super) fn part(text: &str, start: i128, length: i128) -> Option<&str> {
    let size = text.len() as i128;
    if !(0..size).contains(&start) || length == 0 {
        return Some("");
    }
    let end = if length < 0 { size } else { size.min(start + length) };
    text.get(start as usize..end as usize)
}

pub(super) fn to_symbol(value: &Value) -> Result<Value, Fault> {
    Ok(match value {
        Value::Symbol(text) | Value::Rdf(text) => Value::Symbol(text.clone()),
        Value::Float(float) => format!("{:.6}", float + 0.0).to_lowercase().into(),
        other => match spell(other, MAX_STRING_BYTES) {
            (text, true) => text.into(),
            _ => return Err(too_long()),
        },
    })
}

/// Whether the number that a string or RDF literal starts with is negative, and the text after its sign.
fn signed(value: &Value) -> Option<(bool, &str)> {
    let text = if let Value::Rdf(spelling) = value { spelling.strip_prefix('"')? } else { of(value)? };
    let text = text.trim_ascii_start();
    Some((text.starts_with('-'), text.strip_prefix(['-', '+']).unwrap_or(text)))
}

fn digits(text: &str, radix: u32) -> &str {
    &text[..text.find(|character: char| !character.is_digit(radix)).unwrap_or(text.len())]
}

pub(super) fn leading_integer(value: &Value) -> Option<i128> {
    let (negative, text) = signed(value)?;
    let (digits, radix) = [("0x", 16), ("0b", 2), ("", 10)]
        .into_iter()
        .filter_map(|(prefix, radix)| Some((digits(text.strip_prefix(prefix)?, radix), radix)))
        .find(|(digits, _)| !digits.is_empty())?;
    i128::from_str_radix(digits, radix).ok().map(|size| if negative { -size } else { size })
}

pub(super) fn leading_float(value: &Value) -> Option<f64> {
    let (negative, text) = signed(value)?;
    if text.starts_with("0x") || text.starts_with("0b") {
        return leading_integer(value).map(|integer| integer as f64);
    }
    let size: f64 = if text.starts_with(char::is_alphabetic) {
        text.split(|character: char| !character.is_alphabetic()).next()?.parse().ok()?
    } else {
        let mut end = digits(text, 10).len();
        if let Some(fraction) = text[end..].strip_prefix('.') {
            end += 1 + digits(fraction, 10).len();
        }
        if let Some(exponent) = text[end..].strip_prefix(['e', 'E']) {
            let exponent = exponent.strip_prefix(['-', '+']).unwrap_or(exponent);
            if let length @ 1.. = digits(exponent, 10).len() {
                end = text.len() - exponent.len() + length;
            }
        }
        text[..end].parse().ok().filter(|size: &f64| size.is_finite())?
    };
    Some(if negative { -size } else { size })
}
