//! Rule sets as a part of a program: added, dropped, extended, stored and cited.

use tidelog::{Algorithm, Batch, Engine};

use crate::owl::signed;
use crate::{answers, commit, options, program, start};

const PETS: &str = "Cat rdfs:subClassOf Pet, tom a Cat";
const TOM: &str = "triple(ex:tom, rdf:type, ex:Pet)";

#[test]
fn rdfs_has_its_patterns_its_axioms_and_its_violations() {
    let facts = signed("", r#"owns rdfs:range Cat, keeps rdfs:subPropertyOf owns, al keeps kit, bag rdf:_7 kit"#);
    let (mut engine, warned) = start(&format!(".rules rdfs {} {facts}", signed("", PETS)));
    assert_eq!(answers(&mut engine, "triple(x, rdf:type, ex:Pet)"), "ex:kit rdf:type ex:Pet; ex:tom rdf:type ex:Pet");
    assert_eq!(answers(&mut engine, "triple(x, rdfs:member, y)"), "ex:bag rdfs:member ex:kit");
    assert_eq!([warned, answers(&mut engine, "inconsistent(r, s, p, o)")], ["", ""]);
    commit(&mut engine, &signed("+", r#"age rdfs:range xsd:integer, tom age "old""#));
    assert_eq!(answers(&mut engine, "inconsistent(r, s, p, o)"), r#""datatype-clash" "old" rdf:type xsd:integer"#);
}

#[test]
fn a_batch_that_may_use_no_file_adds_and_drops_a_set() {
    let (mut engine, _) = start(&signed("", PETS));
    for (batch, holds) in
        [("+.rules owl2rl", true), ("+.rules rdfs", true), ("-.rules owl2rl", true), ("-.rules rdfs", false)]
    {
        engine.commit(Batch::parse_untrusted("batch", batch).unwrap()).unwrap();
        assert_eq!(engine.query(TOM).unwrap().len(), usize::from(holds), "{batch}");
    }
    assert_eq!(engine.query("triple(s, p, o)").unwrap().len(), 2);
    let error = Batch::parse("batch", "+.rules owl2").unwrap_err().to_string();
    assert!(error.contains("no rule set `owl2`") && error.contains("owl2rl"), "{error}");
}

#[test]
fn a_program_feeds_the_rules_reads_them_and_keeps_its_own_names() {
    let text = format!(
        r#".prefix rdfs: <http://example.org/other#>
        .decl triple(a: symbol, b: symbol, c: symbol)
        .rules owl2rl
        triple(ex:Adult, <http://www.w3.org/2000/01/rdf-schema#subClassOf>, ex:Voter).
        {}
        triple(x, rdf:type, ex:Adult) :- triple(x, ex:age, a), a >= 18.
        triple(x, ex:alias, y) :- triple(x, owl:sameAs, y), x != y.
        member(x) :- triple(x, ex:age, _), !triple(x, rdf:type, ex:Voter)."#,
        signed(
            "",
            r#"al age "30"^^xsd:int, bo age "9"^^xsd:int, id a owl:InverseFunctionalProperty, al id n, cy id n"#
        )
    );
    for algorithm in [Algorithm::Dataflow, Algorithm::SemiNaive, Algorithm::Dred] {
        let mut options = options();
        options.algorithm = algorithm;
        let mut engine = Engine::new(options).unwrap();
        engine.commit(program(&text)).unwrap();
        assert_eq!(
            answers(&mut engine, "triple(x, rdf:type, ex:Voter)"),
            "ex:al rdf:type ex:Voter; ex:cy rdf:type ex:Voter"
        );
        assert_eq!(engine.query("triple(ex:al, ex:alias, ex:cy)").unwrap().len(), 1);
        assert_eq!(answers(&mut engine, "member(x)"), "ex:bo");
    }
}

#[cfg(feature = "data-dir")]
#[test]
fn a_data_folder_keeps_the_set_and_proofs_name_its_rules() {
    for (set, rule) in [("owl2rl", "cax-sco: triple("), ("rdfs", "rdfs9: triple(")] {
        let (folder, mut options) = (tempfile::tempdir().unwrap(), options());
        options.data_dir = Some(folder.path().join("data"));
        let first = || program(&format!(".rules {set} {}", signed("", PETS)));
        for given in [first(), first(), Batch::new()] {
            let mut engine = Engine::new(options.clone()).unwrap();
            engine.start(given).unwrap();
            let proof = engine.why(TOM).unwrap().to_string();
            assert!(
                proof.contains(rule) && proof.contains(&format!("[<{set}>:")) && !proof.contains("#core"),
                "{proof}"
            );
        }
    }
}
