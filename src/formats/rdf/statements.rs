//! N-Triples and N-Quads, which have a statement on each line, and so are parsed in blocks.

use std::io::Empty;

use oxiri::Iri;
use oxrdf::{GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};
use oxttl::{NQuadsParser, NTriplesParser, TurtleSyntaxError};

use super::blank_nodes::BlankNodes;
use super::brief;
use super::graph::Graph;
use crate::formats::blocks::{self, Target};
use crate::formats::lines::{Line, Lines};
use crate::formats::settings::RdfSyntax;
use crate::model::facts::Gatherer;
use crate::{Error, ErrorKind, Facts};

pub fn read(
    lines: Lines,
    syntax: RdfSyntax,
    base: Option<&Iri<String>>,
    arity: usize,
    target: Target,
) -> Result<(Facts, BlankNodes), Error> {
    let parse = |mut lines: Lines<Empty>| {
        let mut graph = Graph::new(arity, target);
        while lines.advance()? {
            let line = lines.line();
            if base.is_some() || graph.add_plain(line.text).is_none() {
                parse_line(line, syntax, base, &mut graph)?;
            }
        }
        Ok((graph.filler.finish(), graph.blank_nodes))
    };
    let (mut facts, mut blank_nodes) = (Gatherer::new(target.facts(arity)), BlankNodes::default());
    blocks::read(lines, None, target.threads, parse, |(more, later)| {
        facts.add(more);
        blank_nodes.append(later);
    })?;
    Ok((facts.finish(), blank_nodes))
}

fn parse_line(line: Line, syntax: RdfSyntax, base: Option<&Iri<String>>, graph: &mut Graph) -> Result<(), Error> {
    let mut add = |parsed: Result<Quad, TurtleSyntaxError>| {
        let mut quad = parsed.map_err(|error| syntax_error(line, &error))?;
        if let Some(base) = base {
            resolve(&mut quad, base);
        }
        graph.add(quad).map_err(|iri| line.error(iri.cause()))
    };
    if syntax == RdfSyntax::Quads {
        return NQuadsParser::new().lenient().for_slice(line.text).try_for_each(add);
    }
    let mut triples = NTriplesParser::new().lenient().for_slice(line.text);
    triples.try_for_each(|triple| add(triple.map(|triple| triple.in_graph(GraphName::DefaultGraph))))
}

/// Resolves the relative IRIs of `quad`. These syntaxes forbid them, so their parsers take no base.
fn resolve(quad: &mut Quad, base: &Iri<String>) {
    let resolved = |iri: &str| match Iri::parse(iri) {
        Ok(_) => NamedNode::new_unchecked(iri),
        Err(_) => NamedNode::new_unchecked(base.resolve_unchecked(iri).into_inner()),
    };
    if let NamedOrBlankNode::NamedNode(node) = &mut quad.subject {
        *node = resolved(node.as_str());
    }
    quad.predicate = resolved(quad.predicate.as_str());
    match &mut quad.object {
        Term::NamedNode(node) => *node = resolved(node.as_str()),
        Term::Literal(literal) if literal.language().is_none() => {
            *literal = Literal::new_typed_literal(literal.value(), resolved(literal.datatype().as_str()));
        }
        _ => {}
    }
    if let GraphName::NamedNode(node) = &mut quad.graph_name {
        *node = resolved(node.as_str());
    }
}

fn syntax_error(line: Line, error: &TurtleSyntaxError) -> Error {
    let place = error.location();
    line.fault(ErrorKind::Data, place.start.offset as usize..place.end.offset as usize, brief(error.message()))
}
