//! The functors that take RDF terms apart, tell their kinds, and make them. A string or a number counts as a literal.

use std::borrow::Cow;
use std::fmt::Write;

use oxrdf::{Literal, LiteralRef};

use super::xsd::number::Number;
use super::xsd::{self, datatypes};
use super::{Fault, Functor, Item, Value, text};

pub(super) const LANG_STRING: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#langString";
pub(super) const STRING: &str = "http://www.w3.org/2001/XMLSchema#string";

/// The parts of a literal. The datatype is an IRI without its angle brackets.
pub(super) struct Parts<'a> {
    pub text: Cow<'a, str>,
    pub language: &'a str,
    pub datatype: &'a str,
}

impl Parts<'_> {
    /// The parts of a string or of an RDF literal.
    pub fn of(value: &Value) -> Option<Parts<'_>> {
        let spelling = match value {
            Value::Symbol(text) => return Some(Parts { text: Cow::Borrowed(text), language: "", datatype: STRING }),
            Value::Rdf(spelling) => spelling,
            _ => return None,
        };
        let (escaped, suffix) = spelling.strip_prefix('"')?.rsplit_once('"')?;
        let text = match escaped.contains('\\') {
            true => Cow::Owned(spelling[..escaped.len() + 2].parse::<Literal>().ok()?.value().to_owned()),
            false => Cow::Borrowed(escaped),
        };
        Some(match suffix.strip_prefix('@') {
            Some(language) => Parts { text, language, datatype: LANG_STRING },
            None => Parts { text, language: "", datatype: suffix.strip_prefix("^^<")?.strip_suffix('>')? },
        })
    }
}

/// The literal of a datatype, in the one spelling that files and programs give it.
pub(super) fn typed(text: &str, datatype: &str) -> Value {
    match datatype {
        STRING => text.into(),
        _ => Value::Rdf(format!("{}^^<{datatype}>", LiteralRef::new_simple_literal(text)).into()),
    }
}

/// The literal with a language tag, or the string if the tag is empty. `None` if that is no tag.
pub(super) fn tagged(text: &str, language: &str) -> Option<Value> {
    if language.is_empty() {
        return Some(text.into());
    }
    let spell = || format!("{}@{}", LiteralRef::new_simple_literal(text), language.to_ascii_lowercase());
    datatypes::is_language(language).then(|| Value::Rdf(spell().into()))
}

/// Which of `is_iri`, `is_blank` and `is_literal` holds for an item.
#[inline]
pub(super) fn test_for(item: Item) -> Option<Functor> {
    match item {
        Item::Rdf(spelling) if spelling.starts_with('<') => Some(Functor::IsIri),
        Item::Rdf(spelling) if spelling.starts_with('_') => Some(Functor::IsBlank),
        Item::Nil | Item::Record(_) | Item::Branch(..) => None,
        _ => Some(Functor::IsLiteral),
    }
}

fn iri_of(value: &Value) -> Option<&str> {
    if let Value::Rdf(spelling) = value { spelling.strip_prefix('<')?.strip_suffix('>') } else { None }
}

/// A number as an XSD literal. Any other value stays as it is.
fn as_term(value: &Value) -> Value {
    match *value {
        Value::Number(_) | Value::Unsigned(_) => xsd::literal(value, "integer"),
        Value::Float(float) => xsd::literal(xsd::number::spell_float(float), "double"),
        _ => value.clone(),
    }
}

pub(super) fn apply(functor: Functor, arguments: &[Value]) -> Result<Option<Value>, Fault> {
    use Functor::*;
    use Value::{Rdf, Symbol};
    let Some(first) = arguments.first() else { return Ok(None) };
    let truth = |holds: bool| Some(Value::Number(holds.into()));
    let unfit = |value, what: &str| Fault::Undefined(format!("{} is not {what}", text::excerpt(value)));
    let term = as_term(first);
    let result = match (functor, arguments) {
        (IsIri | IsBlank | IsLiteral, [_]) => truth(Item::of_scalar(first).and_then(test_for) == Some(functor)),
        (IsNumeric, [_]) => truth(Number::of(first).is_some()),
        (IsWellFormed, [_]) => truth(datatypes::canonical(&term).is_some()),
        (Canonical, [_]) => datatypes::canonical(&term).or(Some(term)),
        (InDatatype, [_, datatype]) => truth(iri_of(datatype).is_some_and(|datatype| datatypes::has(datatype, &term))),
        (ToLiteral, [_]) => Some(term),
        (Str, [_]) if let Some(iri) = iri_of(first) => Some(iri.into()),
        (Str, [Rdf(spelling)]) if let Some(label) = spelling.strip_prefix("_:") => Some(label.into()),
        (Str, [_]) => Parts::of(&term).map(|parts| (*parts.text).into()),
        (Lang, [_]) => Parts::of(&term).map(|parts| parts.language.into()),
        (Datatype, [_]) => Parts::of(&term).map(|parts| Rdf(format!("<{}>", parts.datatype).into())),
        (Iri, [_]) if iri_of(first).is_some() => Some(term),
        (Iri, [Symbol(text)]) if text.contains(|next| next <= ' ' || "<>\"\\".contains(next)) => {
            return Err(unfit(first, "an IRI until `encode_for_uri` has escaped its parts"));
        }
        (Iri, [Symbol(text)]) => Some(Rdf(format!("<{text}>").into())),
        (Bnode, [Symbol(text)]) => Some(blank_node(text)),
        (StrDt, [Symbol(_) | Value::Number(_) | Value::Unsigned(_) | Value::Float(_), datatype]) => {
            let datatype = iri_of(datatype).ok_or_else(|| unfit(datatype, "the IRI of a datatype"))?;
            Parts::of(&term).map(|parts| typed(&parts.text, datatype))
        }
        (StrLang, [Symbol(text), tag @ Symbol(language)]) => {
            Some(tagged(text, language).ok_or_else(|| unfit(tag, "a language tag"))?)
        }
        _ => None,
    };
    match result.as_ref().and_then(text::of) {
        Some(made) if made.len() > text::MAX_STRING_BYTES && result.as_ref() != Some(first) => Err(text::too_long()),
        _ => Ok(result),
    }
}

/// A blank node that no other text gives. All but letters and digits are escaped, so that any format can write it.
fn blank_node(text: &str) -> Value {
    let mut spelling = String::from(if text.is_empty() { "_:_" } else { "_:" });
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() {
            spelling.push(byte.into());
        } else {
            let _ = write!(spelling, "_{byte:02X}");
        }
    }
    Value::Rdf(spelling.into())
}
