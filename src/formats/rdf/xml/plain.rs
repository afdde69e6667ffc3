//! Rewrites a document as plain XML with the same meaning.
//!
//! Plain XML has only tags and text. Entities are expanded, line ends and attribute values are normalised, each
//! `xml:base` is resolved, and an XML literal is the text of an element with that datatype. It is handed over one tag
//! at a time, so the position in the document is also that of any fault which the RDF parser finds.

use std::borrow::Cow;
use std::io::{self, BufRead, Read};

use oxiri::Iri;
use oxrdf::vocab::rdf;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::entities::{Entities, MAX_DOCTYPE};
use super::literal::Literal;
use super::{Attribute, Fault, Namespaces, declared_prefix, split_name, write_attribute, write_text};
use crate::Error;
use crate::formats::rdf::document::Document;

const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const CUT_SHORT: &str = "the file ends before its last element does";
const NOT_XML: &str = "text stands outside all elements; of OWL's syntaxes, only RDF/XML and Turtle are read";

/// The RDF parser looks through all open elements for each term.
const MAX_DEPTH: usize = 10_000;

pub struct Plain<'a> {
    reader: Reader<&'a mut Document>,
    event: Vec<u8>,
    entities: Entities,
    namespaces: Namespaces,
    /// The bases in force, each with the depth of the element that sets it.
    bases: Vec<(usize, Iri<String>)>,
    /// How many elements are open.
    depth: usize,
    literal: Option<Literal>,
    /// The plain XML that is ready, and how much of it has been handed over.
    out: String,
    given: usize,
    error: Option<Error>,
}

impl<'a> Plain<'a> {
    pub fn new(document: &'a mut Document, base: Option<&Iri<String>>) -> Plain<'a> {
        let mut reader = Reader::from_reader(document);
        reader.config_mut().expand_empty_elements = true;
        let bases = base.map(|base| (0, base.clone())).into_iter().collect();
        let (event, entities, namespaces, out) = Default::default();
        Plain { reader, event, entities, namespaces, bases, depth: 0, literal: None, out, given: 0, error: None }
    }

    /// Places a fault in the document. If reading has failed, that is the real cause, and is returned instead.
    pub fn explain(&mut self, fault: Fault) -> Error {
        self.error.take().unwrap_or_else(|| self.reader.get_ref().fault_here(fault.kind, fault.cause))
    }

    /// Rewrites the document up to the end of the next tag, or to its own end.
    fn advance(&mut self, buffer: &mut Vec<u8>) -> Result<(), Error> {
        loop {
            if self.depth == 0 {
                self.pass_doctype()?;
            }
            buffer.clear();
            let is_ready = match self.reader.read_event_into(buffer) {
                Ok(event) => self.rewrite(&event),
                Err(quick_xml::Error::Io(error)) => return Err(self.reader.get_mut().failure(&error)),
                Err(error) => Err(Fault::syntax(error)),
            };
            if is_ready.map_err(|fault| self.explain(fault))? {
                return Ok(());
            }
        }
    }

    /// Passes over blanks and any document type declaration. The XML reader would end that at a `>` within quotes.
    fn pass_doctype(&mut self) -> Result<(), Error> {
        const START: &[u8] = b"<!DOCTYPE";
        let document = self.reader.get_mut();
        loop {
            let ahead = document.ahead(START.len());
            let mut length = ahead.len() - ahead.trim_ascii_start().len();
            if ahead.get(..START.len()).is_some_and(|start| start.eq_ignore_ascii_case(START)) {
                let start = document.position();
                let ahead = document.ahead(MAX_DOCTYPE);
                let declared = self.entities.declare(&String::from_utf8_lossy(&ahead[..ahead.len().min(MAX_DOCTYPE)]));
                let place =
                    |(at, fault): (usize, Fault)| document.fault(fault.kind, start + at..start + at + 8, fault.cause);
                length = declared.map_err(place)?;
            } else if length == 0 {
                return Ok(());
            }
            document.consume(length);
        }
    }

    /// Returns whether the RDF parser should go on now.
    fn rewrite(&mut self, event: &Event) -> Result<bool, Fault> {
        let position = self.reader.get_ref().position();
        match (event, &mut self.literal) {
            (Event::Start(tag), _) => return self.open(tag, position).map(|()| self.literal.is_none()),
            (Event::End(tag), _) => return Ok(self.close(text(tag.name().into_inner())?)),
            (Event::Eof, _) if self.depth > 0 => return Err(Fault::syntax(CUT_SHORT)),
            (Event::Eof, _) => return Ok(true),
            (Event::Text(_), _) if self.depth == 0 => return Err(Fault::syntax(NOT_XML)),
            (Event::DocType(_), _) => return Err(Fault::syntax("a DOCTYPE stands within an element")),
            (Event::Text(raw), literal) => {
                let out = literal.as_mut().map_or(&mut self.out, |literal| &mut literal.text);
                write_text(&self.entities.expand(&with_line_feeds(text(raw)?), position)?, out);
            }
            (Event::CData(raw), literal) => {
                let out = literal.as_mut().map_or(&mut self.out, |literal| &mut literal.text);
                write_text(&with_line_feeds(text(raw)?), out);
            }
            (Event::Comment(raw), Some(literal)) => literal.text.extend(["<!--", &with_line_feeds(text(raw)?), "-->"]),
            (Event::PI(raw), Some(literal)) => literal.text.extend(["<?", &with_line_feeds(text(raw)?), "?>"]),
            _ => {}
        }
        Ok(false)
    }

    fn open(&mut self, tag: &BytesStart, position: usize) -> Result<(), Fault> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(Fault::limit(format!("elements nest deeper than the limit of {MAX_DEPTH}")));
        }
        let name = text(tag.name().into_inner())?;
        let mut attributes = self.attributes(tag, position)?;
        if let Some(literal) = &mut self.literal {
            return literal.open(name, attributes, self.depth, &self.namespaces);
        }
        if self.depth == 1 && split_name(name).1 == "Ontology" && attributes.iter().any(|it| it.name == "ontologyIRI") {
            return Err(Fault::syntax("it is OWL/XML; save the ontology as RDF/XML or Turtle"));
        }
        self.out.extend(["<", name]);
        let is_rdf = |attribute: &Attribute, wanted: &str| {
            let (prefix, local) = split_name(attribute.name);
            local == wanted && !prefix.is_empty() && self.namespaces.get(prefix) == RDF
        };
        let is_literal = |it: &&Attribute| is_rdf(it, "parseType") && !matches!(&*it.value, "Resource" | "Collection");
        if let Some(parse_type) = attributes.iter().find(is_literal) {
            if attributes.iter().any(|attribute| is_rdf(attribute, "resource")) {
                return Err(Fault::syntax("an element is both a literal and a resource"));
            }
            let datatype = format!("{}:datatype", split_name(parse_type.name).0);
            write_attribute(&datatype, rdf::XML_LITERAL.as_str(), &mut self.out);
            attributes.retain(|attribute| attribute.name.starts_with("xml") || is_rdf(attribute, "ID"));
            self.literal = Some(Literal::new(self.depth));
        }
        for Attribute { name, mut value } in attributes {
            if name == "xml:base" {
                let base = match self.bases.last() {
                    Some((_, outer)) => outer.resolve_unchecked(&value),
                    None => Iri::parse_unchecked(value.into_owned()),
                };
                value = base.as_str().to_owned().into();
                self.bases.push((self.depth, base));
            } else if split_name(name).1 == "nodeID" {
                self.reader.get_mut().written.add(&value);
            }
            write_attribute(name, &value, &mut self.out);
        }
        self.out.push('>');
        Ok(())
    }

    /// Reads the attributes of `tag`, and notes the namespaces that they declare.
    fn attributes<'t>(&mut self, tag: &'t BytesStart, position: usize) -> Result<Vec<Attribute<'t>>, Fault> {
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(Fault::syntax)?;
            let name = text(attribute.key.into_inner())?;
            let value = match attribute.value {
                Cow::Borrowed(raw) if memchr::memchr3(b'\t', b'\n', b'\r', raw).is_none() => {
                    self.entities.expand(text(raw)?, position)?
                }
                raw => {
                    let spaced = with_line_feeds(text(&raw)?).replace(['\t', '\n'], " ");
                    self.entities.expand(&spaced, position)?.into_owned().into()
                }
            };
            if let Some(prefix) = declared_prefix(name) {
                self.namespaces.declare(self.depth, prefix, &value);
            }
            attributes.push(Attribute { name, value });
        }
        Ok(attributes)
    }

    /// Returns whether the end tag is one for the RDF parser, and not part of a literal.
    fn close(&mut self, name: &str) -> bool {
        let depth = self.depth;
        self.depth -= 1;
        self.namespaces.close(depth);
        self.bases.pop_if(|(set_at, _)| *set_at == depth);
        if let Some(literal) = self.literal.take_if(|literal| literal.depth == depth) {
            write_text(&literal.text, &mut self.out);
        }
        match &mut self.literal {
            Some(literal) => literal.close(name, depth),
            None => self.out.extend(["</", name, ">"]),
        }
        self.literal.is_none()
    }
}

fn text(bytes: &[u8]) -> Result<&str, Fault> {
    str::from_utf8(bytes).map_err(Fault::syntax)
}

/// XML reads each kind of line end as a line feed.
fn with_line_feeds(text: &str) -> Cow<'_, str> {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text.into() }
}

impl Read for Plain<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.given == self.out.len() && self.error.is_none() {
            self.out.clear();
            self.given = 0;
            let mut event = std::mem::take(&mut self.event);
            self.error = self.advance(&mut event).err();
            self.event = event;
        }
        if self.error.is_some() {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let read = (&self.out.as_bytes()[self.given..]).read(buffer)?;
        self.given += read;
        Ok(read)
    }
}
