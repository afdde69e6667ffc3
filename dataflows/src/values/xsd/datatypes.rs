//! Which literals stand for the same value, and which values a datatype has, as OWL 2 defines them.
//!
//! Each value has one canonical literal. The integer types and `xsd:decimal` share their values, and so do the string
//! types. Floats, doubles and decimals share none. A datatype has a value if it reads the value's canonical text as
//! that same value.

use xmlparser::{ElementEnd, Token, Tokenizer, XmlCharExt};

use super::number::{digits_of, float};
use super::{NAMESPACE, Typed, literal, read_as};
use crate::values::Value;
use crate::values::terms::{LANG_STRING, Parts, STRING, tagged, typed};

const PLAIN_LITERAL: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#PlainLiteral";
const XML_LITERAL: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral";
const ANY_LITERAL: &str = "http://www.w3.org/2000/01/rdf-schema#Literal";

/// The canonical literal for the value of `term`, or `None` if that is an ill-formed literal. Any other term, and a
/// literal of an unknown datatype, is its own.
pub fn canonical(term: &Value) -> Option<Value> {
    let Some(Parts { text, datatype, .. }) = Parts::of(term) else { return Some(term.clone()) };
    match datatype {
        PLAIN_LITERAL => text.rsplit_once('@').and_then(|(text, language)| tagged(text, language)),
        XML_LITERAL => is_balanced_xml(&text).then(|| term.clone()),
        _ if let Some(name) = datatype.strip_prefix(NAMESPACE) => of_xsd(&text, name, term),
        _ => Some(term.clone()),
    }
}

/// Whether the value of `term` is one of those of `datatype`.
pub fn has(datatype: &str, term: &Value) -> bool {
    let Some(value) = canonical(term) else { return false };
    Parts::of(&value).is_some_and(|parts| match datatype {
        ANY_LITERAL => true,
        PLAIN_LITERAL => [STRING, LANG_STRING].contains(&parts.datatype),
        _ => parts.datatype == datatype || canonical(&typed(&parts.text, datatype)).as_ref() == Some(&value),
    })
}

fn of_xsd(text: &str, name: &str, term: &Value) -> Option<Value> {
    let string = |is_allowed: bool| is_allowed.then(|| Value::from(text));
    let is_normalized = || !text.contains(['\t', '\n', '\r']);
    let is_name_token = || !text.is_empty() && text.chars().all(|next| next.is_xml_name());
    let is_name = || is_name_token() && text.starts_with(|first: char| first.is_xml_name_start());
    match name {
        "normalizedString" => string(is_normalized()),
        "token" => string(is_normalized() && text.trim_matches(' ') == text && !text.contains("  ")),
        "language" => string(is_language(text)),
        "NMTOKEN" => string(is_name_token()),
        "Name" => string(is_name()),
        "NCName" => string(is_name() && !text.contains(':')),
        "hexBinary" => {
            let is_hex = text.len().is_multiple_of(2) && text.bytes().all(|byte| byte.is_ascii_hexdigit());
            is_hex.then(|| literal(text.to_ascii_uppercase(), name))
        }
        "base64Binary" => {
            let packed: String = text.split_ascii_whitespace().collect();
            is_base64(&packed).then(|| literal(packed, name))
        }
        _ => {
            let text = text.trim_matches([' ', '\t', '\n', '\r']);
            read_as(text, name).map_or(Some(term.clone()), |value| of_ordered(text, name, value))
        }
    }
}

fn of_ordered(text: &str, name: &str, value: Typed) -> Option<Value> {
    let scientific = |float: &dyn std::fmt::UpperExp| literal(format!("{float:E}").replace("inf", "INF"), name);
    Some(match value {
        Typed::IllFormed => return None,
        Typed::Number(_) if name == "float" => scientific(&float::<f32>(text)?),
        Typed::Number(number) if name == "double" => scientific(&number.nearest()),
        Typed::Number(_) => {
            let (whole, fraction) = digits_of(text)?;
            let sign = if text.starts_with('-') { "-" } else { "" };
            match (whole.trim_start_matches('0'), fraction.trim_end_matches('0')) {
                ("", "") => literal(0, "integer"),
                (whole, "") => literal(format_args!("{sign}{whole}"), "integer"),
                (whole, fraction) => literal(format_args!("{sign}{whole:0>1}.{fraction}"), "decimal"),
            }
        }
        Typed::Boolean(truth) => literal(truth, name),
        Typed::Moment(moment) => moment.to_value()?,
        Typed::Time(time) => literal(time, name),
        Typed::Span(span) => literal(span.duration()?, "duration"),
    })
}

pub fn is_language(text: &str) -> bool {
    text.split('-').enumerate().all(|(at, part)| {
        let is_allowed = |byte: u8| byte.is_ascii_alphabetic() || at > 0 && byte.is_ascii_digit();
        (1..=8).contains(&part.len()) && part.bytes().all(is_allowed)
    })
}

/// The digit before any padding must have no bits to spare, so each value has one text.
fn is_base64(text: &str) -> bool {
    let digits = text.trim_end_matches('=');
    let ends_well = match text.len() - digits.len() {
        0 => true,
        1 => digits.ends_with(|last| "AEIMQUYcgkosw048".contains(last)),
        2 => digits.ends_with(['A', 'Q', 'g', 'w']),
        _ => false,
    };
    let is_digit = |byte: u8| byte.is_ascii_alphanumeric() || b"+/".contains(&byte);
    text.len().is_multiple_of(4) && ends_well && digits.bytes().all(is_digit)
}

fn is_balanced_xml(text: &str) -> bool {
    let mut open = Vec::new();
    let is_in_order = Tokenizer::from_fragment(text, 0..text.len()).all(|token| match token {
        Ok(Token::ElementStart { prefix, local, .. }) => {
            open.push((prefix.as_str(), local.as_str()));
            true
        }
        Ok(Token::ElementEnd { end: ElementEnd::Empty, .. }) => open.pop().is_some(),
        Ok(Token::ElementEnd { end: ElementEnd::Close(prefix, local), .. }) => {
            open.pop() == Some((prefix.as_str(), local.as_str()))
        }
        other => other.is_ok(),
    });
    is_in_order && open.is_empty()
}
