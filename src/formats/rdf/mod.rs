//! Reads the syntaxes of RDF. Nothing that a file refers to is ever opened or fetched.

mod blank_nodes;
mod document;
mod graph;
#[cfg(feature = "json-ld")]
mod json_ld;
mod statements;
mod turtle;
#[cfg(feature = "rdf-xml")]
mod xml;

use std::path::Path;

use super::blocks::Target;
use super::lines::Lines;
use super::settings::{RdfSyntax, Settings};
use super::{Loaded, plural};
use crate::model::schema::{Schema, Type};
use crate::{Error, ErrorKind};
use document::Document;
use graph::Graph;

/// Reads the rest of `lines`. With `scope`, its blank nodes are kept apart from those of other files.
pub(super) fn read(
    lines: Lines,
    syntax: RdfSyntax,
    settings: &Settings,
    schema: Option<&Schema>,
    path: &Path,
    scope: bool,
    target: Target,
) -> Result<Loaded, Error> {
    if let Some(cause) = schema.and_then(misfit) {
        let error = Error::new(ErrorKind::Data, format!("{} holds RDF, but {cause}", path.display()));
        return Err(error.note("RDF needs 3 columns of symbols, or 4 with the graph"));
    }
    let has_graphs = matches!(syntax, RdfSyntax::Quads | RdfSyntax::TriG | RdfSyntax::JsonLd);
    let arity = schema.map_or(if has_graphs { 4 } else { 3 }, |schema| schema.columns.len());
    let base = settings.base.as_ref();
    if let RdfSyntax::Triples | RdfSyntax::Quads = syntax {
        let (facts, blank_nodes) = statements::read(lines, syntax, base, arity, target)?;
        return Ok(blank_nodes.label(facts, path, scope, None));
    }
    let (mut document, mut graph) = (Document::new(lines), Graph::new(arity, target));
    match syntax {
        #[cfg(feature = "rdf-xml")]
        RdfSyntax::Xml => xml::read(&mut document, base, &mut graph),
        #[cfg(not(feature = "rdf-xml"))]
        RdfSyntax::Xml => Err(left_out(path, "RDF/XML", "rdf-xml")),
        #[cfg(feature = "json-ld")]
        RdfSyntax::JsonLd => json_ld::read(&mut document, base, &mut graph, target),
        #[cfg(not(feature = "json-ld"))]
        RdfSyntax::JsonLd => Err(left_out(path, "JSON-LD", "json-ld")),
        _ => turtle::read(&mut document, syntax, base, &mut graph),
    }?;
    let loaded = graph.blank_nodes.label(graph.filler.finish(), path, scope, Some(&document.written));
    Ok(Loaded { warnings: document.warnings, ..loaded })
}

/// Returns the reason why a relation cannot hold RDF, if there is one.
pub(super) fn misfit(schema: &Schema) -> Option<String> {
    if !(3..=4).contains(&schema.columns.len()) {
        return Some(format!("the relation has {}", plural(schema.columns.len(), "column")));
    }
    let column = schema.columns.iter().find(|column| !matches!(column.kind, Type::Any | Type::Symbol))?;
    Some(format!("the column `{}` is not a symbol", column.name))
}

#[cfg(not(all(feature = "rdf-xml", feature = "json-ld")))]
fn left_out(path: &Path, syntax: &str, feature: &str) -> Error {
    let cause = crate::model::error::left_out(syntax, feature);
    Error::new(ErrorKind::Unsupported, format!("cannot read {}: {cause}", path.display()))
}

/// The start of the first line of `text`. A parser's message may quote any amount of the file.
fn brief(text: &str) -> &str {
    let line = text.trim_start().lines().next().unwrap_or_default();
    &line[..line.floor_char_boundary(200)]
}
