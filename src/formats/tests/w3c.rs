//! W3C's syntax tests for RDF 1.1, from a copy of the repository `w3c/rdf-tests`:
//! `RDF_TESTS=rdf-tests/rdf/rdf11 cargo test --lib w3c -- --ignored --nocapture`.

use oxrdf::dataset::CanonicalizationAlgorithm;
use oxrdf::{Dataset, LiteralRef};

use super::*;
use crate::Value;

const SUITES: [&str; 5] = ["rdf-n-triples", "rdf-n-quads", "rdf-turtle", "rdf-trig", "rdf-xml"];

fn canonical(quads: &[u8]) -> Dataset {
    let mut dataset: Dataset = oxttl::NQuadsParser::new().lenient().for_slice(quads).map(Result::unwrap).collect();
    dataset.canonicalize(CanonicalizationAlgorithm::Unstable);
    dataset
}

fn as_quads(facts: &Facts) -> String {
    let term = |(column, value): (usize, &Value)| match value {
        Value::Symbol(_) if column == 3 => String::new(),
        Value::Symbol(text) => format!("{} ", LiteralRef::new_simple_literal(text)),
        Value::Rdf(spelling) => format!("{spelling} "),
        other => panic!("{other} is no term"),
    };
    facts.iter().map(|fact| fact.iter().enumerate().map(term).collect::<String>() + ".\n").collect()
}

/// For each test of a manifest, the last part of the IRI of each property, with its value.
fn properties(manifest: &Facts) -> BTreeMap<(String, String), String> {
    let property = |fact: Vec<Value>| {
        let [test, property, value] = [0, 1, 2].map(|at| fact[at].to_string().trim_matches(['<', '>']).to_owned());
        ((test, property.rsplit('#').next().unwrap().to_owned()), value)
    };
    manifest.iter().map(property).collect()
}

#[test]
#[ignore = "needs the folder that RDF_TESTS names"]
fn each_valid_file_loads_as_its_expected_graph() {
    let root = PathBuf::from(std::env::var_os("RDF_TESTS").expect("RDF_TESTS names a folder"));
    let mut failed = Vec::new();
    for suite in SUITES {
        let base = format!("https://w3c.github.io/rdf-tests/rdf/rdf11/{suite}/");
        let path = |iri: &str| root.join(suite).join(iri.strip_prefix(&base).unwrap());
        let load = |iri: &str| read(&path(iri), &options(&format!("base={iri}")), None, &Options::default());
        let manifest = properties(&load(&format!("{base}manifest.ttl")).unwrap().facts);
        let (mut valid, mut invalid, mut accepted) = (0, 0, Vec::new());
        for ((test, _), action) in manifest.iter().filter(|((_, property), _)| property == "action") {
            let get = |property: &str| manifest.get(&(test.clone(), property.to_owned()));
            if get("type").unwrap().contains("Negative") {
                invalid += 1;
                accepted.extend(load(action).ok().map(|_| &action[base.len()..]));
                continue;
            }
            valid += 1;
            let expected = get("result").map(|result| canonical(&std::fs::read(path(result)).unwrap()));
            match load(action).map(|loaded| as_quads(&loaded.facts)) {
                Ok(quads) if expected.is_none_or(|expected| expected == canonical(quads.as_bytes())) => {}
                Ok(quads) => failed.push(format!("{action} gave\n{quads}")),
                Err(error) => failed.push(error.to_string()),
            }
        }
        println!("{suite}: {valid} valid files; of {invalid} invalid ones, {} load: {accepted:?}", accepted.len());
        assert!(valid > 40, "{suite} has only {valid} valid files");
    }
    assert!(failed.is_empty(), "{} files fail:\n{}", failed.len(), failed.join("\n"));
}
