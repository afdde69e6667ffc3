//! What the OWL 2 RL rules conclude, and what that costs.

use tidelog::Engine;

use crate::{answers, commit, start};

/// Turns lines such as `a p b, b rdf:type C` into facts of `triple`. A bare name is in `ex:`, and `a` as a property is
/// `rdf:type`. `list x y` stands for the cells of an RDF list that starts at `ex:list`.
pub fn triples(text: &str) -> Vec<String> {
    let term = |word: &str| if word.contains([':', '"']) { word.to_owned() } else { format!("ex:{word}") };
    let triple = |s: &str, p: &str, o: &str| {
        format!("triple({}, {}, {})", term(s), if p == "a" { "rdf:type".into() } else { term(p) }, term(o))
    };
    let mut facts = Vec::new();
    for words in text.split(',').map(|line| Vec::from_iter(line.split_whitespace())) {
        match words[..] {
            ["list", ref members @ ..] => {
                let cell =
                    |at: usize| if at == members.len() { "rdf:nil".into() } else { format!("list{}", "_".repeat(at)) };
                for (at, member) in members.iter().enumerate() {
                    facts
                        .extend([triple(&cell(at), "rdf:first", member), triple(&cell(at), "rdf:rest", &cell(at + 1))]);
                }
            }
            [s, p, o] => facts.push(triple(s, p, o)),
            _ => panic!("{words:?} is no triple"),
        }
    }
    facts
}

pub fn signed(sign: &str, text: &str) -> String {
    triples(text).iter().map(|fact| format!("{sign}{fact}.\n")).collect()
}

fn holds(engine: &mut Engine, triple: &str) -> bool {
    !engine.query(&triples(triple)[0]).unwrap().is_empty()
}

/// Each conclusion must hold with all its premises, and go when the first of them is retracted.
#[test]
fn conclusions_come_and_go_with_their_premises() {
    let (mut engine, _) = start(".rules owl2rl");
    let empty = answers(&mut engine, "triple(s, p, o)");
    for (premises, conclusion) in [
        ("x owl:sameAs y, y owl:sameAs z", "z owl:sameAs x"),
        ("x owl:sameAs y, p owl:sameAs q, x p x", "y q y"),
        ("x p y, p a owl:FunctionalProperty, x p z, y q v", "z q v"),
        (r#"x p "1"^^xsd:int, p a owl:InverseFunctionalProperty, y p "1.0"^^xsd:decimal"#, "x owl:sameAs y"),
        ("y r z, u owl:propertyChainAxiom list, list p q r, w p x, x q y", "w u z"),
        ("x q v, C owl:hasKey list, list p q, x a C, y a C, x p u, y p u, y q v", "x owl:sameAs y"),
        ("x a B, C owl:intersectionOf list, list A B, x a A", "x a C"),
        ("x a B, C owl:unionOf list, list A B", "x a C"),
        (r#"x p "5"^^xsd:byte, R owl:someValuesFrom xsd:integer, R owl:onProperty p"#, "x a R"),
        (r#"x p "05"^^xsd:byte, R owl:hasValue "5"^^xsd:integer, R owl:onProperty p"#, "x a R"),
        (r#"x a R, R owl:maxCardinality "1"^^xsd:int, R owl:onProperty p, x p y, x p z"#, "y owl:sameAs z"),
        (r#"x owl:sameAs "01"^^xsd:int, y owl:sameAs "1"^^xsd:long"#, "x owl:sameAs y"),
        (r#"x owl:sameAs "a", y owl:sameAs "b""#, "x owl:differentFrom y"),
    ] {
        assert!(commit(&mut engine, &signed("+", premises)).warnings.is_empty());
        assert!(holds(&mut engine, conclusion), "{premises}");
        assert_eq!(answers(&mut engine, "inconsistent(r, s, p, o)"), "", "{premises}");
        assert!(engine.why(&triples(conclusion)[0]).unwrap().holds(), "{premises}");
        commit(&mut engine, &format!("-{}.", triples(premises)[0]));
        assert!(!holds(&mut engine, conclusion), "{premises}");
        commit(&mut engine, &signed("-", premises));
        assert_eq!(answers(&mut engine, "triple(s, p, o)"), empty, "{premises}");
    }
}

#[test]
fn each_violation_names_its_rule() {
    let (mut engine, _) = start(".rules owl2rl broken(rule) :- inconsistent(rule, _, _, _).");
    for (premises, rule) in [
        ("x owl:sameAs y, y owl:differentFrom x", "eq-diff1"),
        ("d a owl:AllDifferent, d owl:members list, list x y z, x owl:sameAs z", "eq-diff2"),
        ("A owl:disjointWith B, x a A, x a B", "cax-dw"),
        ("d a owl:AllDisjointClasses, d owl:members list, list A B C, x a A, x a C", "cax-adc"),
        ("d a owl:AllDisjointProperties, d owl:members list, list p q, x p y, x q y", "prp-adp"),
        (r#"p owl:propertyDisjointWith q, x p "1"^^xsd:int, x q "01"^^xsd:int"#, "prp-pdw"),
        (r#"p a owl:FunctionalProperty, x p "a", x p "b""#, "dt-diff"),
        (r#"p rdfs:range xsd:byte, x p "300"^^xsd:integer"#, "dt-not-type"),
        (r#"x p "2021-02-29"^^xsd:date"#, "dt-not-type"),
    ] {
        commit(&mut engine, &signed("+", premises));
        assert_eq!(answers(&mut engine, "broken(rule)"), format!("{rule:?}"), "{premises}");
        commit(&mut engine, &signed("-", premises));
    }
    commit(
        &mut engine,
        &signed("+", r#"p a owl:FunctionalProperty, x p "1"^^xsd:int, x p "1.0"^^xsd:decimal, y q "1"^^xsd:int"#),
    );
    assert_eq!(answers(&mut engine, "broken(rule)"), "");
    assert_eq!(answers(&mut engine, "triple(ex:y, ex:q, o)"), r#"ex:y ex:q "1"^^xsd:int"#);
}

/// The rows that all rules joined, which is the third column of the profile.
fn joined_rows(engine: &mut Engine) -> u64 {
    let profile = engine.profile().unwrap();
    let rules = profile.lines().filter(|line| line.contains(":-"));
    rules.filter_map(|line| line.split_whitespace().nth(2)?.parse::<u64>().ok()).sum()
}

#[test]
fn large_classes_and_many_literals_cost_their_size() {
    let shapes: [fn(usize) -> String; 5] = [
        |at| format!("x0 owl:sameAs x{at}"),
        |at| format!("x{at} owl:sameAs x{}", at / 2),
        |at| format!("key a owl:InverseFunctionalProperty, x{at} key v"),
        |at| format!(r#"one a owl:FunctionalProperty, x0 one "{at}"^^xsd:integer"#),
        |at| format!(r#"x{at} owl:sameAs "{at}"^^xsd:integer"#),
    ];
    for shape in shapes {
        let [small, large] = [300, 1200].map(|size| {
            let (mut engine, _) = start(".rules owl2rl triple(ex:x0, ex:p, ex:o).");
            let changes = commit(&mut engine, &String::from_iter((0..size).map(|at| signed("+", &shape(at)))));
            (changes.stored, joined_rows(&mut engine))
        });
        assert!(large.0 < 6 * small.0 && large.1 < 7 * small.1, "{}: {small:?}, {large:?}", shape(1));
    }
}

#[test]
fn a_large_class_shows_its_least_member_and_rules_see_every_pair() {
    let (mut engine, _) = start(".rules owl2rl triple(ex:x7, ex:p, ex:o). twin(y) :- triple(ex:x7, owl:sameAs, y).");
    commit(&mut engine, &String::from_iter((1..100).map(|at| signed("+", &format!("x{at} owl:sameAs x{}", at - 1)))));
    assert_eq!(engine.query("triple(ex:x7, owl:sameAs, y)").unwrap().len(), 100);
    commit(&mut engine, &signed("+", "x100 owl:sameAs x0"));
    let shown = "ex:x7 owl:sameAs ex:x0; ex:x7 owl:sameAs ex:x6; ex:x7 owl:sameAs ex:x7";
    assert_eq!(answers(&mut engine, "triple(ex:x7, owl:sameAs, y)"), shown);
    for query in ["twin(y)", "owl2rl.sameAs(ex:x7, y)", "triple(x, ex:p, ex:o)"] {
        assert_eq!(engine.query(query).unwrap().len(), 101, "{query}");
    }
}

#[test]
fn a_list_that_is_a_cycle_ends() {
    let cycle =
        "l rdf:first p, l rdf:rest l, C owl:hasKey l, q owl:propertyChainAxiom l, D owl:unionOf l, x a C, x p y";
    let (mut engine, _) = start(&format!(".rules owl2rl {}", signed("", cycle)));
    assert!(holds(&mut engine, "p rdfs:subClassOf D") && !holds(&mut engine, "x q y"));
}
