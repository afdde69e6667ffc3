//! RDF/XML.
//!
//! The RDF parser does only part of what XML asks of a reader. So it is given [plain XML](plain), in which that work is
//! already done. It never sees the declaration of an entity, so it cannot expand one past the limits of [`entities`].

mod entities;
mod literal;
mod plain;

use oxiri::Iri;
use oxrdf::GraphName;
use oxrdfxml::RdfXmlParser;

use super::brief;
use super::document::Document;
use super::graph::Graph;
use crate::{Error, ErrorKind};
use plain::Plain;

/// What is wrong with the part of a document that was read last.
struct Fault {
    kind: ErrorKind,
    cause: String,
}

impl Fault {
    fn limit(cause: String) -> Fault {
        Fault { kind: ErrorKind::Limit, cause }
    }

    fn syntax(cause: impl ToString) -> Fault {
        Fault { kind: ErrorKind::Data, cause: format!("this is not RDF/XML: {}", brief(&cause.to_string())) }
    }
}

/// An attribute, with the value that it stands for.
struct Attribute<'a> {
    name: &'a str,
    value: std::borrow::Cow<'a, str>,
}

pub fn read(document: &mut Document, base: Option<&Iri<String>>, graph: &mut Graph) -> Result<(), Error> {
    let parser = base.into_iter().try_fold(RdfXmlParser::new(), |parser, base| parser.with_base_iri(base.as_str()));
    let mut plain = Plain::new(document, base);
    let outcome = parser.expect("the base is an IRI").lenient().for_reader(&mut plain).try_for_each(|triple| {
        graph
            .add(triple.map_err(Fault::syntax)?.in_graph(GraphName::DefaultGraph))
            .map_err(|iri| Fault::syntax(iri.cause()))
    });
    outcome.map_err(|fault| plain.explain(fault))
}

/// Appends `text` with each of the characters in `special` replaced by a reference, as canonical XML spells it.
fn escape(text: &str, special: &[char], out: &mut String) {
    let mut start = 0;
    for (at, character) in text.match_indices(special) {
        out.push_str(&text[start..at]);
        out.push_str(match character {
            "&" => "&amp;",
            "<" => "&lt;",
            ">" => "&gt;",
            "\"" => "&quot;",
            "\t" => "&#x9;",
            "\n" => "&#xA;",
            _ => "&#xD;",
        });
        start = at + 1;
    }
    out.push_str(&text[start..]);
}

fn write_text(text: &str, out: &mut String) {
    escape(text, &['&', '<', '>', '\r'], out);
}

fn write_attribute(name: &str, value: &str, out: &mut String) {
    out.extend([" ", name, "=\""]);
    escape(value, &['&', '<', '"', '\t', '\n', '\r'], out);
    out.push('"');
}

/// Splits a name into its prefix, which may be empty, and its local part.
fn split_name(name: &str) -> (&str, &str) {
    name.split_once(':').unwrap_or(("", name))
}

/// The prefix that an attribute of that name declares, if it declares one.
fn declared_prefix(name: &str) -> Option<&str> {
    if name == "xmlns" { Some("") } else { name.strip_prefix("xmlns:") }
}

/// The namespaces that prefixes stand for in the open elements.
#[derive(Default)]
struct Namespaces {
    /// The depth of the declaring element, the prefix and the namespace, from the outermost to the innermost.
    declared: Vec<(usize, String, String)>,
}

impl Namespaces {
    fn declare(&mut self, depth: usize, prefix: &str, namespace: &str) {
        self.declared.push((depth, prefix.to_owned(), namespace.to_owned()));
    }

    /// Forgets what the element at `depth` declared.
    fn close(&mut self, depth: usize) {
        while self.declared.pop_if(|(declared_at, ..)| *declared_at == depth).is_some() {}
    }

    /// The namespace of `prefix`, which is empty if there is none.
    fn get(&self, prefix: &str) -> &str {
        match self.declared.iter().rfind(|(_, declared, _)| declared == prefix) {
            Some((.., namespace)) => namespace,
            None if prefix == "xml" => "http://www.w3.org/XML/1998/namespace",
            None => "",
        }
    }
}
