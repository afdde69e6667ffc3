//! Tells the format of a file from its first bytes, where its extension misleads.
//!
//! The extension holds unless the start of the file cannot be meant as that format, and plainly is another. So a file
//! that reads correctly by its extension is never taken for something else.

use oxttl::{NQuadsParser, NTriplesParser, TriGParser, TurtleParser, TurtleSyntaxError};
use serde::de::IgnoredAny;

use super::json_text;
use super::rdf;
use super::settings::{FileFormat, RdfSyntax};
use crate::model::schema::{MAX_ARITY, Schema, Type};

/// How many bytes of N-Triples or N-Quads are parsed on trial.
const TRIAL: usize = 2 << 10;

/// The format of a file that starts with `head`, and whose extension says `named`.
pub(super) fn format(head: &[u8], named: FileFormat, schema: Option<&Schema>) -> FileFormat {
    let head = str::from_utf8(head).or_else(|error| str::from_utf8(&head[..error.valid_up_to()])).unwrap_or_default();
    let takes_rdf = schema.is_none_or(|schema| rdf::misfit(schema).is_none());
    let found = match named {
        FileFormat::Rdf(syntax) => rdf_syntax(head, Some(syntax)).map(FileFormat::Rdf),
        _ if takes_rdf && is_json_ld(head) && !has_columns_as_keys(head, schema) && is_json(head) => {
            Some(FileFormat::Rdf(RdfSyntax::JsonLd))
        }
        FileFormat::JsonLines | FileFormat::JsonArray => json_layout(head, named, schema),
        _ if first_line(head).trim_start().contains('\t') && !has_directive(head) => None,
        _ if takes_rdf && let Some(syntax) = rdf_syntax(head, None) => Some(FileFormat::Rdf(syntax)),
        _ if could_be_table(named, schema) || !is_json(head) => None,
        _ => json_layout(head, FileFormat::JsonArray, schema),
    };
    found.unwrap_or(named)
}

/// The first line that is neither blank nor a comment.
fn first_line(head: &str) -> &str {
    head.lines().find(|line| !line.trim().is_empty() && !line.trim_start().starts_with('#')).unwrap_or_default()
}

/// Whether the first line declares a prefix or base, as in Turtle.
fn has_directive(head: &str) -> bool {
    let mut words = first_line(head).split_whitespace();
    let keyword = words.next().unwrap_or_default().to_ascii_lowercase();
    match keyword.trim_start_matches('@') {
        "prefix" => words.next().is_some_and(|name| name.ends_with(':') || name.contains(":<")),
        "base" => keyword == "@base" && words.next().is_some_and(|iri| iri.starts_with('<')),
        _ => false,
    }
}

/// The syntax of RDF in which `head` is written. `named` is that of the extension, if the extension is one of RDF.
fn rdf_syntax(head: &str, named: Option<RdfSyntax>) -> Option<RdfSyntax> {
    let first = first_line(head).trim_start();
    // An IRI has no blanks, so it cannot be mistaken for a tag that declares a namespace.
    let tag = head.trim_start().strip_prefix('<').and_then(|rest| rest.split('>').next()).unwrap_or_default();
    if tag.starts_with(['?', '!']) && tag.contains(char::is_whitespace)
        || tag.split_whitespace().skip(1).any(|word| word.starts_with("xmlns"))
    {
        return (named.is_some() || head.contains("22-rdf-syntax-ns#")).then_some(RdfSyntax::Xml);
    }
    if named.is_some() && first.starts_with(['{', '[']) && head.contains('"') && is_json(head) {
        return Some(RdfSyntax::JsonLd);
    }
    let start = &head[..head.floor_char_boundary(TRIAL)];
    let lines = if start.len() < head.len() { &head[..start.rfind('\n').unwrap_or(0)] } else { head };
    let is_triples = || is_sound(NTriplesParser::new().lenient().for_slice(lines));
    let is_quads = || is_sound(NQuadsParser::new().lenient().for_slice(lines));
    let has_triples = || turtle_triples(head).is_some_and(|triples| triples > 0);
    let could_be_turtle = first.starts_with(['<', '_', '[']) || first.to_ascii_lowercase().starts_with("base ");
    match named {
        Some(RdfSyntax::Triples | RdfSyntax::Turtle | RdfSyntax::TriG) if is_triples() => None,
        // Turtle includes N-Triples, and the rest of the file may use more of it.
        None | Some(RdfSyntax::Xml | RdfSyntax::JsonLd) if is_triples() => Some(RdfSyntax::Turtle),
        _ if is_quads() => Some(RdfSyntax::Quads),
        Some(RdfSyntax::TriG) => None,
        _ if has_graphs(head) => Some(RdfSyntax::TriG),
        Some(RdfSyntax::Turtle) => None,
        // A mistake in N-Triples is often valid Turtle, so it takes a directive to show that Turtle was meant.
        Some(RdfSyntax::Triples | RdfSyntax::Quads) => {
            (has_directive(head) && has_triples()).then_some(RdfSyntax::Turtle)
        }
        _ => (has_directive(head) || could_be_turtle && has_triples()).then_some(RdfSyntax::Turtle),
    }
}

/// Whether there is at least one statement, and no fault.
fn is_sound<T>(mut statements: impl Iterator<Item = Result<T, TurtleSyntaxError>>) -> bool {
    statements.next().is_some_and(|first| first.is_ok()) && statements.all(|statement| statement.is_ok())
}

/// The number of triples in `head`, if it is the start of a Turtle file. Its base makes relative prefixes acceptable.
fn turtle_triples(head: &str) -> Option<usize> {
    let mut parser = TurtleParser::new().lenient().with_base_iri("file:///").ok()?.low_level();
    parser.extend_from_slice(head.as_bytes());
    std::iter::from_fn(|| parser.parse_next()).try_fold(0, |count, triple| triple.ok().map(|_| count + 1))
}

/// Whether `head` is the start of a TriG file, and has a named graph.
fn has_graphs(head: &str) -> bool {
    let Ok(parser) = TriGParser::new().lenient().with_base_iri("file:///") else { return false };
    head.contains('{') && parser.for_slice(head).map_while(Result::ok).any(|quad| !quad.graph_name.is_default_graph())
}

/// Whether `head` is a run of JSON arrays or objects, of which the last may be cut short.
fn is_json(head: &str) -> bool {
    let mut values = serde_json::Deserializer::from_str(head).into_iter::<IgnoredAny>();
    head.trim_start().starts_with(['[', '{']) && values.find_map(Result::err).is_none_or(|error| error.is_eof())
}

fn is_json_ld(head: &str) -> bool {
    let mut start = head.chars().filter(|character| !character.is_whitespace());
    matches!((start.next(), start.next()), (Some('{'), _) | (Some('['), Some('{')))
        && ["\"@context\"", "\"@graph\"", "\"@id\""].iter().any(|key| head.contains(key))
}

/// Whether the objects in `head` could be rows of the relation.
fn has_columns_as_keys(head: &str, schema: Option<&Schema>) -> bool {
    let is_key = |name: &str| head.contains(&format!("\"{name}\""));
    let is_one_graph = || head.trim_start().starts_with('{') && is_key("@graph");
    schema.is_some_and(|schema| schema.columns.iter().all(|column| column.kind != Type::Any && is_key(&column.name)))
        && !is_one_graph()
}

/// Whether a line that is JSON could also be meant as a row of a table: as a record, or as one symbol.
fn could_be_table(named: FileFormat, schema: Option<&Schema>) -> bool {
    match schema.map(|schema| &schema.columns[..]) {
        Some([first, _, ..]) => matches!(first.kind, Type::Compound(_)),
        Some(_) => true,
        None => named == FileFormat::Tabs,
    }
}

/// Whether `head` is one array of rows or has a row on each line.
fn json_layout(head: &str, named: FileFormat, schema: Option<&Schema>) -> Option<FileFormat> {
    let line = head.trim_start().lines().next()?;
    let start: Vec<_> = json_text::tokens(head.as_bytes()).take(3).map(|(_, span)| &head[span]).collect();
    let is_whole = || serde_json::from_str::<IgnoredAny>(line).is_ok();
    let has_more_lines = || head.trim_start()[line.len()..].trim_start().starts_with(['[', '{']);
    let first_kind = schema.and_then(|schema| schema.columns.first()).map_or(&Type::Any, |column| &column.kind);
    let is_array = match (named, &start[..]) {
        (FileFormat::JsonArray, _) if is_whole() && has_more_lines() => false,
        (FileFormat::JsonArray, ["[", "[" | "{" | "]" | "null", ..]) => true,
        // A lone object may be a wrapper around the rows, and a lone array a list of values, so neither is guessed at.
        (FileFormat::JsonArray, _) => return None,
        (_, ["[", "{", "\"rdf\"" | "\"float\"" | "\"branch\"" | "\"fields\""]) => false,
        (_, ["[", "[" | "{", ..]) => {
            let is_too_wide = json_text::items(line.as_bytes(), 0).nth(MAX_ARITY).is_some();
            let is_open = line.len() < head.trim().len() && !is_whole() && is_json(head);
            is_open || !matches!(first_kind, Type::Any | Type::Compound(_)) && !has_more_lines() || is_too_wide
        }
        _ => false,
    };
    Some(if is_array { FileFormat::JsonArray } else { FileFormat::JsonLines })
}
