//! RDF terms by value, and the built-in rule sets.

mod functors;
mod owl;
mod public;
mod rule_sets;
mod values;

use tidelog::{Batch, Changes, Engine, Options};

const NAMESPACES: [(&str, &str); 5] = [
    ("ex", "http://example.org/"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("owl", "http://www.w3.org/2002/07/owl#"),
];

fn options() -> Options {
    let mut options = Options::default();
    options.workers = 1;
    options
}

fn program(text: &str) -> Batch {
    Batch::program("program.dl", &format!(".prefix ex: <http://example.org/> {text}"))
        .unwrap_or_else(|error| panic!("{error}"))
}

/// An engine that has run `text`, and the warnings that it gave.
fn start(text: &str) -> (Engine, String) {
    let mut engine = Engine::new(options()).unwrap();
    let changes = engine.commit(program(text)).unwrap_or_else(|error| panic!("{error}"));
    (engine, warnings(&changes))
}

fn warnings(changes: &Changes) -> String {
    changes.warnings.iter().map(ToString::to_string).collect()
}

fn commit(engine: &mut Engine, text: &str) -> Changes {
    engine.commit(Batch::parse("batch", text).unwrap()).unwrap_or_else(|error| panic!("{error}"))
}

/// The answers to a query, with prefixed names, spaces between the values, and `; ` between the facts.
fn answers(engine: &mut Engine, query: &str) -> String {
    let shorten = |text: String| {
        let prefixed = NAMESPACES.iter().find_map(|(prefix, iri)| {
            let (before, local) = text.strip_suffix('>')?.split_once(&format!("<{iri}"))?;
            Some(format!("{before}{prefix}:{local}"))
        });
        prefixed.unwrap_or(text)
    };
    let facts = engine.query(query).unwrap_or_else(|error| panic!("{error}"));
    let facts = facts.iter().map(|fact| Vec::from_iter(fact.iter().map(|value| shorten(value.to_string()))).join(" "));
    Vec::from_iter(facts).join("; ")
}
