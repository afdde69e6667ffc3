//! The conformance cases of Schneider and Mainzer. They are no part of the project; docs/reference/rdf.md says where to get them.

use std::path::{Path, PathBuf};

use tidelog::{Batch, Engine, Value};

use crate::options;

/// The cases that fail, each by the end of its name. docs/reference/rdf.md gives the reasons.
const LEFT_OUT: [&str; 7] = [
    "anyuri-illtyped",
    "double-illtyped-hi",
    "double-illtyped-lo",
    "float-illtyped-hi",
    "float-illtyped-lo",
    "rdf-container-highval-axiom",
    "rdfs-container-highval-axiom",
];

fn file(case: &Path, ending: &str) -> PathBuf {
    case.join(format!("{}.{ending}", case.file_name().unwrap().display()))
}

fn loaded(program: &str, graph: &Path) -> Engine {
    let (mut engine, mut batch) = (Engine::new(options()).unwrap(), Batch::program("program", program).unwrap());
    batch.load("triple", graph);
    engine.commit(batch).unwrap_or_else(|error| panic!("{error}"));
    engine
}

/// Whether the closure has the graph, whose blank nodes may stand for any terms. It is looked for in a copy, so that only
/// what `triple` lists counts.
fn entails(engine: &mut Engine, graph: &Path) -> bool {
    let wanted = loaded(".decl triple(s: symbol, p: symbol, o: symbol)", graph).query("triple(s, p, o)").unwrap();
    let term = |value: &Value| match value.to_string() {
        label if label.starts_with("_:") => label.replace(|next: char| !next.is_alphanumeric(), "_"),
        constant => constant,
    };
    let atoms = wanted.iter().map(|triple| format!(", triple({})", Vec::from_iter(triple.iter().map(term)).join(", ")));
    let mut batch = Batch::program("conclusion", &format!("found() :- true{}.", String::from_iter(atoms))).unwrap();
    batch.insert_all("triple", engine.query("triple(s, p, o)").unwrap());
    let mut copy = Engine::new(options()).unwrap();
    copy.commit(batch).unwrap();
    !copy.query("found()").unwrap().is_empty()
}

fn passes(set: &str, case: &Path) -> bool {
    let about = std::fs::read_to_string(file(case, "metadata.properties")).unwrap();
    let is_entailment = about.contains("_ENTAILMENT<");
    let mut engine =
        loaded(&format!(".rules {set}"), &file(case, if is_entailment { "premisegraph.ttl" } else { "graph.ttl" }));
    let is_consistent = engine.query("inconsistent(r, s, p, o)").unwrap().is_empty();
    match is_entailment {
        true => {
            is_consistent && entails(&mut engine, &file(case, "conclusiongraph.ttl")) == about.contains(">POSITIVE_")
        }
        false => is_consistent != about.contains(">INCONSISTENCY<"),
    }
}

#[test]
#[ignore = "it needs the folder `subsuites` of the test suite in TIDELOG_OWL_TESTS"]
fn the_public_cases_pass() {
    let folder = PathBuf::from(std::env::var_os("TIDELOG_OWL_TESTS").expect("TIDELOG_OWL_TESTS names the folder"));
    let mut failed = Vec::new();
    for set in ["owl2rl", "rdfs"] {
        let cases = Vec::from_iter(folder.join(set).read_dir().unwrap().map(|entry| entry.unwrap().path()));
        let own = Vec::from_iter(cases.iter().filter(|case| !passes(set, case)).map(|case| case.display().to_string()));
        println!("{set}: {} of {} pass", cases.len() - own.len(), cases.len());
        failed.extend(own);
    }
    let is_expected = |case: &String| LEFT_OUT.iter().any(|ending| case.ends_with(ending));
    assert!(failed.len() == LEFT_OUT.len() && failed.iter().all(is_expected), "{failed:#?}");
}
