//! Turtle, and TriG, which is Turtle with graphs.

use std::io;

use oxiri::Iri;
use oxrdf::{GraphName, Quad};
use oxttl::{TriGParser, TurtleParseError, TurtleParser};

use super::brief;
use super::document::Document;
use super::graph::{BadIri, Graph};
use crate::formats::doubts::advise;
use crate::formats::settings::RdfSyntax;
use crate::{Error, ErrorKind};

enum Fault {
    Parser(TurtleParseError),
    Iri(BadIri),
}

pub fn read(
    document: &mut Document,
    syntax: RdfSyntax,
    base: Option<&Iri<String>>,
    graph: &mut Graph,
) -> Result<(), Error> {
    const CHECKED: &str = "the base is an IRI";
    let mut add = |quad: Result<Quad, _>| graph.add(quad.map_err(Fault::Parser)?).map_err(Fault::Iri);
    let outcome = if syntax == RdfSyntax::TriG {
        let parser = base.into_iter().try_fold(TriGParser::new(), |parser, base| parser.with_base_iri(base.as_str()));
        parser.expect(CHECKED).lenient().for_reader(&mut *document).try_for_each(add)
    } else {
        let parser = base.into_iter().try_fold(TurtleParser::new(), |parser, base| parser.with_base_iri(base.as_str()));
        let mut triples = parser.expect(CHECKED).lenient().for_reader(&mut *document);
        triples.try_for_each(|triple| add(triple.map(|triple| triple.in_graph(GraphName::DefaultGraph))))
    };
    outcome.map_err(|fault| explain(fault, document))
}

fn explain(fault: Fault, document: &mut Document) -> Error {
    match fault {
        Fault::Parser(TurtleParseError::Syntax(error)) => {
            let (place, cause) = (error.location(), brief(error.message()));
            let span = place.start.offset as usize..place.end.offset as usize;
            let error = match document.holds(span.start) {
                true => document.fault(ErrorKind::Data, span, cause),
                false => document.error_on_line(place.start.line as usize, cause),
            };
            if cause.contains("No scheme found") {
                return advise(error, "base=\"http://example.org/\" gives relative IRIs something to start from");
            }
            error
        }
        Fault::Parser(TurtleParseError::Io(error)) if error.kind() == io::ErrorKind::OutOfMemory => {
            let cause = "a term that reaches this far is longer than the limit of 16 MiB, or its quote is never closed";
            document.fault_here(ErrorKind::Limit, cause)
        }
        Fault::Parser(TurtleParseError::Io(error)) => document.failure(&error),
        Fault::Iri(iri) => {
            // A base may have been put before what the file says, so the search starts at the word that is at fault.
            let flaw = iri.0.find([' ', '"', '\\', '<', '>', '\n', '\r', '\t']).unwrap_or(0);
            let word = iri.0[..flaw].rfind(['/', '#']).map_or(0, |at| at + 1);
            let found = document.find(brief(&iri.0)).or_else(|| document.find(brief(&iri.0[word..])));
            match found {
                Some(span) => document.fault(ErrorKind::Data, span, iri.cause()),
                None => document.fault_here(ErrorKind::Data, iri.cause()),
            }
        }
    }
}
