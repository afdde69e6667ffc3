//! JSON-LD. The parser has no network code, and the one way in which it asks for another document is refused here.
//!
//! The standard leaves out, in silence, whatever has no absolute IRI. So a file is first parsed leniently, which keeps
//! relative IRIs as the other syntaxes do. Only if a key turns out to have no IRI is it parsed as the standard says,
//! with a warning.

use std::io::{self, Read};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use oxiri::Iri;
use oxjsonld::{JsonLdParseError, JsonLdParser};
use serde::de::IgnoredAny;

use super::brief;
use super::document::Document;
use super::graph::{BadIri, Graph};
use crate::formats::blocks::Target;
use crate::formats::field::shown;
use crate::formats::json;
use crate::formats::json_text::{self, Token};
use crate::{Error, ErrorKind};

/// The parser recurses into what is nested, and into the terms of a context that are defined by one another. Within
/// these limits `STACK` is enough for both. Only the part of it that is used takes memory.
const MAX_DEPTH: usize = 127;
const MAX_CONTEXT: usize = 100_000;
const STACK: usize = 256 << 20;

/// About how many bytes of a large `@graph` are parsed at a time.
const PART: usize = 256 << 10;

/// A document for the parser: a stretch of the file, with text to put before and after it.
struct Part<'a> {
    before: &'a str,
    span: Range<usize>,
    after: &'a str,
}

enum Fault {
    Parser(JsonLdParseError),
    Iri(BadIri),
    /// The address of a context that is not in the file.
    Remote(String),
    /// The parser has panicked, as it does on a list or set that is the value of a graph container.
    GaveUp,
}

pub fn read(
    document: &mut Document,
    base: Option<&Iri<String>>,
    graph: &mut Graph,
    target: Target,
) -> Result<(), Error> {
    document.read_all()?;
    check(document)?;
    let parser = base.into_iter().try_fold(JsonLdParser::new(), |parser, base| parser.with_base_iri(base.as_str()));
    let parser = parser.expect("the base is an IRI");
    stacker::grow(STACK, || {
        let Some(key) = parse(&parser.clone().lenient(), document, graph)? else { return Ok(()) };
        let message = format!("no @context gives the key {} an IRI, so it is left out", shown(&key));
        let warning = document.fault(ErrorKind::Warning, document.find(&format!("\"{key}\"")).unwrap_or(0..0), message);
        document.warnings.push(warning.note("so is all else in this file that has no absolute IRI"));
        *graph = Graph::new(graph.arity, target);
        parse(&parser, document, graph).map(drop)
    })
}

/// Refuses a document that passes a limit, or that is not JSON.
fn check(document: &Document) -> Result<(), Error> {
    let text = document.text();
    let is_context = |key: &str| {
        key == "\"@context\""
            || key.contains('\\') && serde_json::from_str(key).is_ok_and(|key: String| key == "@context")
    };
    // `context` is the depth at which the outermost open context stands, and the number of its first token.
    let (mut depth, mut context) = (0_usize, None);
    for (count, (token, span)) in json_text::tokens(text.as_bytes()).enumerate() {
        match token {
            Token::Array | Token::Object => depth += 1,
            Token::Close => depth = depth.saturating_sub(1),
            _ => {}
        }
        context = context.filter(|&(outside, _)| depth > outside);
        if token == Token::String && is_context(&text[span.clone()]) {
            context.get_or_insert((depth, count));
        }
        let message = if depth > MAX_DEPTH {
            format!("arrays and objects nest deeper than the limit of {MAX_DEPTH}")
        } else if context.is_some_and(|(_, first)| count - first > MAX_CONTEXT) {
            format!("this context has more than the limit of {MAX_CONTEXT} keys, values and brackets")
        } else {
            continue;
        };
        return Err(document.fault(ErrorKind::Limit, span, message));
    }
    serde_json::from_str(text).map(|_: IgnoredAny| ()).map_err(|error| {
        let above: usize = text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
        let at = above + error.column().saturating_sub(1);
        document.fault(ErrorKind::Data, at..at + 1, format!("this is not JSON: {}", json::cause(&error)))
    })
}

/// Adds the statements of the document to `graph`. It stops at the first key that has no IRI, and returns that key.
///
/// The parser holds a whole object at about 30 times the size of its text. So if the document is the usual `@graph` of
/// many nodes, it gets a few nodes at a time, each time with the same context.
fn parse(parser: &JsonLdParser, document: &Document, graph: &mut Graph) -> Result<Option<String>, Error> {
    let text = document.text();
    let Some((context, nodes)) = context_and_nodes(text) else {
        return parse_part(parser, Part { before: "", span: 0..text.len(), after: "" }, document, graph);
    };
    let before = &format!("{{\"@context\": {context}, \"@graph\": [");
    let mut nodes = json_text::items(text.as_bytes(), nodes);
    while let Some(mut span) = nodes.next() {
        while span.len() < PART.max(10 * context.len())
            && let Some(next) = nodes.next()
        {
            span.end = next.end;
        }
        if let Some(key) = parse_part(parser, Part { before, span, after: "]}" }, document, graph)? {
            return Ok(Some(key));
        }
    }
    Ok(None)
}

/// If `text` is an object with only a context and a large array of nodes, returns the context and where the array
/// starts.
fn context_and_nodes(text: &str) -> Option<(&str, usize)> {
    let is_large_object = text.len() > PART && text.trim_start().starts_with('{');
    let members: Vec<_> = json_text::items(text.as_bytes(), 0).take(if is_large_object { 5 } else { 0 }).collect();
    let value = |key: &str| members.chunks(2).find(|member| &text[member[0].clone()] == key)?.get(1).cloned();
    let (context, nodes) = (value("\"@context\"")?, value("\"@graph\"")?);
    (members.len() == 4 && text[nodes.start..].starts_with('[')).then_some((&text[context], nodes.start))
}

fn parse_part(
    parser: &JsonLdParser,
    part: Part,
    document: &Document,
    graph: &mut Graph,
) -> Result<Option<String>, Error> {
    let mut lines = ByLines(document.text()[part.span.clone()].as_bytes());
    let source = part.before.as_bytes().chain(&mut lines).chain(part.after.as_bytes());
    let remote = Arc::new(OnceLock::new());
    let asked = remote.clone();
    let mut quads = parser.clone().for_reader(source).with_load_document_callback(move |address, _| {
        asked.get_or_init(|| address.to_owned());
        Err("it is never fetched".into())
    });
    let fault = loop {
        let Ok(next) = catch_unwind(AssertUnwindSafe(|| quads.next())) else { break Fault::GaveUp };
        match next {
            None => return Ok(None),
            Some(Ok(quad)) if !has_scheme(quad.predicate.as_str()) => return Ok(Some(quad.predicate.into_string())),
            Some(Ok(quad)) => {
                if let Err(iri) = graph.add(quad) {
                    break Fault::Iri(iri);
                }
            }
            Some(Err(error)) => {
                let address = remote.get().cloned().or_else(|| relative_context(&error.to_string()));
                break address.map_or(Fault::Parser(error), Fault::Remote);
            }
        }
    };
    drop(quads);
    let end = part.span.end - lines.0.len();
    Err(explain(fault, document, end.saturating_sub(1)..end))
}

/// `here` is the last byte that the parser has read.
fn explain(fault: Fault, document: &Document, here: Range<usize>) -> Error {
    match fault {
        Fault::Remote(address) => {
            let message = format!("the context `{}` is not in this file, and is never fetched", brief(&address));
            let error = document.fault(ErrorKind::Unsupported, document.find(&address).unwrap_or(here), message);
            error.note("put the context itself in place of its address")
        }
        Fault::GaveUp => {
            let error =
                document.fault(ErrorKind::Unsupported, here, "an object that ends here cannot be read as JSON-LD");
            error.note("a @list or @set is not supported as the value of a term whose @container is @graph")
        }
        Fault::Iri(iri) => document.fault(ErrorKind::Data, document.find(&iri.0).unwrap_or(here), iri.cause()),
        // Text in memory can fail to be read only by filling the parser's buffer.
        Fault::Parser(JsonLdParseError::Io(_)) => {
            document.fault(ErrorKind::Limit, here, "a string that reaches this far is longer than the limit of 16 MiB")
        }
        Fault::Parser(JsonLdParseError::Syntax(error)) => {
            let message = format!("this is not JSON-LD: {}", brief(&error.to_string()));
            document.fault(ErrorKind::Data, here, message).note("the fault lies in an object that ends here")
        }
    }
}

fn has_scheme(iri: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.');
    iri.split_once(':').is_some_and(|(scheme, _)| !scheme.is_empty() && scheme.bytes().all(is_allowed))
}

/// The address of a context, if `cause` says that it is relative. Without a base, the parser stops before it asks for
/// it.
fn relative_context(cause: &str) -> Option<String> {
    let rest = cause.strip_prefix("Invalid remote context URL ").or(cause.strip_prefix("Invalid @import iri "))?;
    Some(rest.split_once(": ")?.0.trim_matches('\'').to_owned())
}

/// Gives the parser one line at a time. It finds a fault in an object only at the object's end, and does not say where
/// that is, so how much it has read has to tell.
struct ByLines<'a>(&'a [u8]);

impl Read for ByLines<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(self.0.len());
        let length = memchr::memchr(b'\n', &self.0[..most]).map_or(most, |end| end + 1);
        self.0.read(&mut buffer[..length])
    }
}
