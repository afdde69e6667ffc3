//! JSON-LD. The parser has no network code, and the one way in which it asks for another document is refused here.
//!
//! The standard leaves out, in silence, whatever has no absolute IRI. So a file is first parsed leniently, which keeps
//! relative IRIs as the other syntaxes do. Only if a key turns out to have no IRI is it parsed as the standard says,
//! with a warning.

use std::io::{self, BufRead, Read};
use std::sync::{Arc, OnceLock};

use oxiri::Iri;
use oxjsonld::{JsonLdParseError, JsonLdParser};

use super::brief;
use super::document::Document;
use super::graph::{BadIri, Graph};
use crate::formats::blocks::Target;
use crate::formats::field::shown;
use crate::formats::json_text::{self, Token};
use crate::{Error, ErrorKind};

/// The parser recurses, and copies what is nested once for each level.
const MAX_DEPTH: usize = 127;
/// Enough for the parser's recursion over terms of a context that are defined by one another. Only the part that is used
/// takes memory.
const STACK: usize = 256 << 20;

enum Fault {
    Parser(JsonLdParseError),
    Iri(BadIri),
}

pub fn read(
    document: &mut Document,
    base: Option<&Iri<String>>,
    graph: &mut Graph,
    target: Target,
) -> Result<(), Error> {
    // The parser holds the outermost object in any case, so little is lost by holding its text too.
    let text = document.ahead(usize::MAX);
    if text.trim_ascii().is_empty() {
        return Err(document.fault_here(ErrorKind::Data, "the file is empty").note("an empty graph is written as []"));
    }
    if let Some(at) = too_deep(text) {
        let message = format!("arrays and objects nest deeper than the limit of {MAX_DEPTH}");
        return Err(document.fault(ErrorKind::Limit, at..at + 1, message));
    }
    let parser = base.into_iter().try_fold(JsonLdParser::new(), |parser, base| parser.with_base_iri(base.as_str()));
    let parser = parser.expect("the base is an IRI");
    stacker::grow(STACK, || {
        let Some(key) = parse(parser.clone().lenient(), document, graph)? else { return Ok(()) };
        let message = format!("no @context gives the key {} an IRI, so it is left out", shown(&key));
        let warning = document.fault(ErrorKind::Warning, document.find(&format!("\"{key}\"")).unwrap_or(0..0), message);
        document.warnings.push(warning.note("so is all else in this file that has no absolute IRI"));
        document.rewind();
        *graph = Graph::new(graph.arity, target);
        parse(parser, document, graph).map(drop)
    })
}

/// The position of the first bracket that is nested too deeply.
fn too_deep(text: &[u8]) -> Option<usize> {
    let mut depth = 0_usize;
    json_text::tokens(text).find_map(|(token, span)| {
        match token {
            Token::Array | Token::Object => depth += 1,
            Token::Close => depth = depth.saturating_sub(1),
            _ => {}
        }
        (depth > MAX_DEPTH).then_some(span.start)
    })
}

/// Adds the statements of the document to `graph`. It stops at the first key that has no IRI, and returns that key.
fn parse(parser: JsonLdParser, document: &mut Document, graph: &mut Graph) -> Result<Option<String>, Error> {
    let remote = Arc::new(OnceLock::new());
    let asked = remote.clone();
    let mut quads = parser.for_reader(ByLines(document)).with_load_document_callback(move |address, _| {
        asked.get_or_init(|| address.to_owned());
        Err("it is never fetched".into())
    });
    let fault = loop {
        match quads.next() {
            None => return Ok(None),
            Some(Ok(quad)) if !has_scheme(quad.predicate.as_str()) => return Ok(Some(quad.predicate.into_string())),
            Some(Ok(quad)) => {
                if let Err(iri) = graph.add(quad) {
                    break Fault::Iri(iri);
                }
            }
            Some(Err(error)) => break Fault::Parser(error),
        }
    };
    drop(quads);
    let near = |text: &str, kind, message: String| match document.find(text) {
        Some(span) => document.fault(kind, span, message),
        None => document.fault_here(kind, message),
    };
    let remote = match &fault {
        Fault::Parser(error) => remote.get().cloned().or_else(|| relative_context(&error.to_string())),
        Fault::Iri(_) => None,
    };
    Err(match (fault, &remote) {
        (_, Some(address)) => {
            let message = format!("the context `{}` is not in this file, and is never fetched", brief(address));
            near(address, ErrorKind::Unsupported, message).note("put the context itself in place of its address")
        }
        (Fault::Iri(iri), _) => near(&iri.0, ErrorKind::Data, iri.cause()),
        (Fault::Parser(JsonLdParseError::Io(error)), _) if error.kind() == io::ErrorKind::OutOfMemory => {
            document.fault_here(ErrorKind::Limit, "a string that reaches this far is longer than the limit of 16 MiB")
        }
        (Fault::Parser(JsonLdParseError::Io(error)), _) => document.failure(&error),
        (Fault::Parser(JsonLdParseError::Syntax(error)), _) => {
            let cause = error.to_string();
            match error.location() {
                Some(place) => {
                    let cause = brief(cause.split_once(": ").map_or(&cause, |(_, cause)| cause));
                    let span = place.start.offset as usize..place.end.offset as usize;
                    document.fault(ErrorKind::Data, span, format!("this is not JSON: {cause}"))
                }
                None => {
                    let message = format!("the object that ends on this line is not JSON-LD: {}", brief(&cause));
                    document.fault_here(ErrorKind::Data, message)
                }
            }
        }
    })
}

fn has_scheme(iri: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.');
    iri.split_once(':').is_some_and(|(scheme, _)| !scheme.is_empty() && scheme.bytes().all(is_allowed))
}

/// The address of a context, if `cause` says that it is relative. Without a base, the parser stops before it asks for it.
fn relative_context(cause: &str) -> Option<String> {
    let rest = cause.strip_prefix("Invalid remote context URL ").or(cause.strip_prefix("Invalid @import iri "))?;
    Some(rest.split_once(": ")?.0.trim_matches('\'').to_owned())
}

/// Gives the parser one line at a time. It finds a fault in an object only at the object's end, and does not say where
/// that is, so the position of the document has to tell.
struct ByLines<'a>(&'a mut Document);

impl Read for ByLines<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let text = self.0.fill_buf()?;
        let text = &text[..text.len().min(buffer.len())];
        let length = memchr::memchr(b'\n', text).map_or(text.len(), |end| end + 1);
        buffer[..length].copy_from_slice(&text[..length]);
        self.0.consume(length);
        Ok(length)
    }
}
