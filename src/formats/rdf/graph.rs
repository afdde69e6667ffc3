//! Collects the statements that a parser finds as facts.

use oxrdf::{GraphName, Quad, Term};

use super::blank_nodes::BlankNodes;
use crate::formats::blocks::Target;
use crate::formats::term;
use crate::model::facts::Filler;

pub struct Graph {
    /// 4 if the facts name their graphs, and 3 if the graphs are merged.
    pub arity: usize,
    pub filler: Filler,
    pub blank_nodes: BlankNodes,
}

impl Graph {
    pub fn new(arity: usize, target: Target) -> Graph {
        Graph { arity, filler: Filler::new(target.facts(arity)), blank_nodes: BlankNodes::default() }
    }

    /// A fast path for the usual line of N-Triples: two IRIs, and an IRI or a plain literal, all spelled canonically.
    /// It needs no parser and no allocation. For any other line it adds nothing, and returns `None`.
    #[inline]
    pub fn add_plain(&mut self, line: &str) -> Option<()> {
        let (subject, rest) = plain_iri(line)?;
        let (predicate, rest) = plain_iri(rest.strip_prefix(' ')?)?;
        let object = rest.strip_prefix(' ')?.strip_suffix(" .")?;
        let is_plain = |text: &&str| memchr::memchr3(b'"', b'\\', b'\r', text.as_bytes()).is_none();
        let literal = match object.strip_prefix('"') {
            Some(rest) => Some(rest.strip_suffix('"').filter(is_plain)?),
            None => plain_iri(object).filter(|(_, rest)| rest.is_empty()).map(|_| None)?,
        };
        self.filler.rdf(subject);
        self.filler.rdf(predicate);
        match literal {
            Some(text) => self.filler.symbol(text),
            None => self.filler.rdf(object),
        }
        if self.arity == 4 {
            self.filler.symbol("");
        }
        self.filler.end_row();
        Some(())
    }

    pub fn add(&mut self, quad: Quad) -> Result<(), BadIri> {
        let graph: Term = match quad.graph_name {
            GraphName::NamedNode(node) => node.into(),
            GraphName::BlankNode(node) => node.into(),
            GraphName::DefaultGraph => oxrdf::Literal::new_simple_literal("").into(),
        };
        for term in &[quad.subject.into(), quad.predicate.into(), quad.object, graph][..self.arity] {
            let value = term::value(term).map_err(|iri| BadIri(iri.to_owned()))?;
            if term.is_blank_node() {
                self.blank_nodes.add(self.filler.value_at_once(&value));
            } else {
                self.filler.value(&value);
            }
        }
        self.filler.end_row();
        Ok(())
    }
}

/// An IRI, or the language tag of a literal, whose end would be unclear in the spelling of a term.
pub struct BadIri(pub String);

impl BadIri {
    pub fn cause(&self) -> String {
        format!("the IRI or language tag `{}` holds a space, quote, backslash or angle bracket", super::brief(&self.0))
    }
}

/// The IRI at the start of `text`, with its brackets, and what follows it.
fn plain_iri(text: &str) -> Option<(&str, &str)> {
    let inner = text.strip_prefix('<')?;
    let length = memchr::memchr(b'>', inner.as_bytes())?;
    term::is_iri(&inner[..length]).then(|| text.split_at(length + 2))
}
