//! The one spelling of each RDF term, which is that of canonical N-Triples.

use oxrdf::vocab::xsd;
use oxrdf::{LiteralRef, Term};
use oxttl::NTriplesParser;

use crate::Value;

/// The value of an RDF literal. `datatype` is an IRI without angle brackets. Plain and `xsd:string` literals are
/// symbols, and language tags are lower case.
pub(crate) fn literal(text: &str, language: Option<&str>, datatype: Option<&str>) -> Value {
    let quoted = LiteralRef::new_simple_literal(text);
    match (language, datatype) {
        (Some(language), _) => Value::Rdf(format!("{quoted}@{}", language.to_ascii_lowercase()).into()),
        (_, Some(datatype)) if datatype != xsd::STRING.as_str() => Value::Rdf(format!("{quoted}^^<{datatype}>").into()),
        _ => text.into(),
    }
}

/// Whether `iri` can stand between angle brackets. Published data is full of relative and sloppy IRIs, so only what
/// would make its end unclear is refused.
pub(super) fn is_iri(iri: &str) -> bool {
    !iri.bytes().fold(false, |bad, byte| bad | matches!(byte, 0..=b' ' | b'<' | b'>' | b'"' | b'\\'))
}

/// Returns the value of a parsed term. The error is the IRI or language tag in it that is not allowed.
pub(super) fn value(term: &Term) -> Result<Value, &str> {
    match term {
        Term::NamedNode(node) if !is_iri(node.as_str()) => Err(node.as_str()),
        Term::Literal(term) if !is_iri(term.datatype().as_str()) => Err(term.datatype().as_str()),
        Term::Literal(term) if let Some(tag) = term.language().filter(|tag| !is_iri(tag)) => Err(tag),
        // In RDF/XML, `xml:lang=""` means that there is no language.
        Term::Literal(term) if term.language() == Some("") => Ok(term.value().into()),
        Term::Literal(term) => Ok(literal(term.value(), term.language(), Some(term.datatype().as_str()))),
        node => Ok(Value::Rdf(node.to_string().into())),
    }
}

/// The IRI, blank node, or tagged or typed literal that the whole of `text` spells.
pub(super) fn parse(text: &str) -> Option<Value> {
    match text.as_bytes() {
        [b'<', .., b'>'] if is_iri(&text[1..text.len() - 1]) => Some(Value::Rdf(text.into())),
        [b'_', b':', ..] | [b'"', .., b'>' | b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9'] => {
            let line = format!("<s> <p> {text} .");
            let triples: Vec<_> = NTriplesParser::new().lenient().for_slice(&line).collect::<Result<_, _>>().ok()?;
            let [triple] = &triples[..] else { return None };
            value(&triple.object).ok()
        }
        _ => None,
    }
}
