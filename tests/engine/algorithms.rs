//! Best values, thresholds, equivalences and rankings: their answers, their errors, and that their cost is not quadratic.

use tidelog::{Batch, Engine, ErrorKind};

use crate::{commit, derivations, engine, load, pairs};

fn rows(engine: &mut Engine, query: &str) -> String {
    let row = |fact: Vec<tidelog::Value>| Vec::from_iter(fact.iter().map(ToString::to_string)).join(",");
    Vec::from_iter(engine.query(query).unwrap().iter().map(row)).join(" ")
}

fn start(program: &str) -> Engine {
    let mut engine = engine(|_| {});
    engine.commit(Batch::program("program.dl", program).unwrap()).unwrap();
    engine
}

fn chain(nodes: i64) -> impl Iterator<Item = (i64, i64)> {
    (1..nodes).map(|node| (node - 1, node))
}

const PATHS: &str = "d(y, min(c + w)) :- d(x, c), e(x, y, w).";

#[test]
fn a_negative_cycle_is_named_and_its_batch_undone() {
    let mut engine = start(&format!("d(1, 0). e(1, 2, 4). e(2, 3, -1). e(3, 4, 1).\n{PATHS} .output d"));
    let error = engine.commit(Batch::parse("batch", "+e(3, 3, -1).").unwrap()).unwrap_err();
    let message = "a rule for `d` was stopped: a negative cycle through the key (3) lowers its values without end";
    assert_eq!((error.kind(), error.message(), error.line()), (ErrorKind::Limit, message, Some(2)));
    assert_eq!(rows(&mut engine, "d(x, c)"), "1,0 2,4 3,3 4,4");
}

#[test]
fn a_proof_gives_the_shortest_path() {
    let mut engine = start(&format!("d(1, 0). e(1, 2, 4). e(2, 3, 1). e(1, 3, 9). {PATHS}"));
    let proof = engine.why("d(3, 5)").unwrap().to_string();
    assert!(proof.contains("e(1, 2, 4)") && proof.contains("e(2, 3, 1)") && !proof.contains("e(1, 3, 9)"), "{proof}");
    assert!(engine.why("d(3, 9)").unwrap().to_string().contains("nothing subsumes d(3, 9)"));
}

#[test]
fn a_change_costs_only_the_paths_that_it_changes() {
    let (mut engine, rule) = (engine(|_| {}), "d(y, min(c + 1)) :- d(x, c), edge(x, y).");
    load(&mut engine, &format!("d(0, 0). {rule} .output d"), chain(2000).chain([(1990, 1999)]));
    let before = derivations(&mut engine, rule);
    let changes = commit(&mut engine, "-edge(1990, 1999).");
    assert_eq!((changes.inserted, changes.retracted, derivations(&mut engine, rule) - before), (1, 1, 1));
}

#[test]
fn labels_spread_best_first_whatever_their_type() {
    let (mut engine, rule) = (engine(|_| {}), "label(y, min(c)) :- label(x, c), edge(x, y).");
    let program = format!("label(x, cat(\"node \", to_string(100000 + x))) :- edge(x, _). {rule} .output label");
    load(&mut engine, &program, chain(2000));
    assert_eq!(rows(&mut engine, "label(1999, c)"), "1999,\"node 100000\"");
    assert!(derivations(&mut engine, rule) < 5 * 2000);
}

#[test]
fn levels_that_all_start_at_zero_are_not_raised_one_by_one() {
    let (mut engine, rule) = (engine(|_| {}), "level(y, max(n + 1)) :- level(x, n), edge(x, y).");
    load(&mut engine, &format!("level(x, 0) :- edge(x, _). {rule} .output level"), chain(1000));
    assert_eq!(rows(&mut engine, "level(999, n)"), "999,999");
    commit(&mut engine, "-edge(499, 500).");
    assert_eq!(rows(&mut engine, "level(999, n)"), "999,499");
    assert!(derivations(&mut engine, rule) < 20 * 1000);
}

#[test]
fn ties_keep_every_predecessor_and_values_of_other_kinds_do_not_compete() {
    let rules = "d(y, c + w, x) :- d(x, c, _), e(x, y, w). d(x, c, _) <= d(x, b, _) :- b < c. .output d";
    let mut engine =
        start(&format!("d(1, 0, 1). d(4, \"far\", 1). e(1, 2, 1). e(1, 3, 1.0). e(2, 4, 2). e(3, 4, 2). {rules}"));
    assert_eq!(rows(&mut engine, "d(4, c, p)"), "4,3,2 4,3.0,3 4,\"far\",1");
    commit(&mut engine, "-e(2, 4, 2). +e(1, 4, 3).");
    assert_eq!(rows(&mut engine, "d(4, c, p)"), "4,3,1 4,3.0,3 4,\"far\",1");
}

#[test]
fn explain_says_whether_a_best_value_is_kept_step_by_step() {
    let explain = |rule: &str| {
        let program = Batch::program("program.dl", &format!("d(1, 0). e(1, 2, 3). {rule}")).unwrap();
        tidelog::explain(program, &Default::default(), false).unwrap().contains("step by step")
    };
    assert!(explain(PATHS) && explain("d(y, max(min(c, w))) :- d(x, c), e(x, y, w), c > 0."));
    assert!(!explain("d(y, min(w - c)) :- d(x, c), e(x, y, w)."));
    assert!(!explain("d(y, min(c + w)) :- d(x, c), e(x, y, w), c > 0."));
    assert!(!explain("d(y, min(w)) :- d(x, _), e(x, y, w)."));
}

#[test]
fn a_threshold_does_not_keep_itself_alive() {
    let rules = "on(x) :- seed(x). on(x) :- e(x, _), 2 * count : { e(x, y), on(y) } >= count : e(x, _). .output on";
    let mut engine = start(&format!("seed(1). e(2, 1). e(2, 3). e(3, 2). e(3, 4). e(4, 5). {rules}"));
    assert_eq!(rows(&mut engine, "on(x)"), "1 2 3");
    assert_eq!(commit(&mut engine, "-seed(1).").visible, 0);
}

#[test]
fn a_negative_member_of_a_sum_within_a_recursion_names_its_rule() {
    let mut engine =
        start("o(1). own(1, 2, 0.75).\no(c) :- own(_, c, _), sum p : { o(b), own(b, c, p) } > 0.5. .output o");
    let error = engine.commit(Batch::parse("batch", "+own(2, 3, -0.25).").unwrap()).unwrap_err();
    assert!(error.line() == Some(2) && error.message().ends_with("it has the member -0.25"), "{error}");
    assert_eq!(rows(&mut engine, "o(x)"), "1 2");
}

#[test]
fn an_equivalence_is_stored_as_classes_by_all_its_readers() {
    let readers = "same(x, y) :- edge(x, y). pick(5). pick(9000).
        first(x, m) :- edge(x, _), m = min y : same(x, y).
        size(x, n) :- pick(x), n = count : same(x, _).
        near(y) :- edge(x, _), same(x, y).
        apart(x) :- edge(x, _), !same(x, 0).
        all(n) :- n = count : same(_, _).
        .output first, size, near, apart, all .printsize same ?- same(7, y).";
    let written = "same(x, y) :- same(y, x). same(x, z) :- same(x, y), same(y, z). same(0, 1).";
    let recursive =
        ".decl same(x: number, y: number) eqrel same(x, y) :- same(a, b), f(a, x), f(b, y). f(3, 4). f(8, 9).";
    for closure in [".decl same(x: number, y: number) eqrel", written, recursive] {
        let mut engine = engine(|options| options.max_facts = 200_000);
        assert!(load(&mut engine, &format!("{closure} {readers}"), chain(1000)).stored < 50_000);
        assert_eq!(rows(&mut engine, "size(x, n)"), "5,1000 9000,0");
        commit(&mut engine, "-edge(599, 600).");
        assert_eq!([rows(&mut engine, "first(700, m)"), rows(&mut engine, "all(n)")], ["700,600", "520000"]);
        assert_eq!([engine.query("apart(x)").unwrap().len(), engine.query("same(7, y)").unwrap().len()], [399, 600]);
        let mut sizes = Vec::new();
        engine.write_sizes(&mut sizes).unwrap();
        assert_eq!(sizes, b"same\t520000\n");
    }
}

#[test]
fn a_rule_without_variables_reads_an_equivalence() {
    let mut engine = start(".decl same(x: number, y: number) eqrel same(1, 2). has(1) :- same(2, _). .output has");
    assert_eq!(rows(&mut engine, "has(x)"), "1");
}

#[test]
fn a_head_takes_the_best_value_of_a_class_without_its_pairs() {
    let program = ".decl same(x: number, y: number) eqrel same(x, y) :- edge(x, y).
        first(x, min(y)) :- same(x, y).
        last(x, max(2 * z)) :- same(x, y), edge(y, z).
        .output first, last";
    let mut engine = engine(|options| options.max_facts = 100_000);
    load(&mut engine, program, chain(1000));
    commit(&mut engine, "-edge(599, 600).");
    assert_eq!([rows(&mut engine, "first(700, m)"), rows(&mut engine, "last(7, m)")], ["700,600", "7,1198"]);
}

#[test]
fn the_witness_of_a_bounded_aggregate_is_found_from_its_result() {
    let rule = "before(t, u, w) :- edge(t, _), u = max v : { edge(v, w), v < t }.";
    let mut engine = engine(|_| {});
    load(&mut engine, &format!("{rule} .output before"), chain(2000));
    assert!(derivations(&mut engine, rule) < 20 * 2000);
    commit(&mut engine, "-edge(6, 7). +edge(5, 0).");
    assert_eq!(rows(&mut engine, "before(7, u, w)"), "7,5,0 7,5,6");
}

#[test]
fn a_bounded_aggregate_costs_its_results() {
    let rules = "next(t, u) :- edge(t, _), u = min v : { edge(v, _), v > t }.
        top(t) :- edge(t, _), count : { edge(u, _), u > t } < 3.
        window(t, s) :- edge(t, _), s = sum w : { edge(u, w), t - 20 < u, u <= t }.
        .output next, top, window";
    let mut engine = engine(|options| options.max_facts = 100_000);
    load(&mut engine, rules, (0..2000).map(|at| (10 * at, 1)));
    let reads = |engine: &mut Engine| derivations(engine, "count : { edge(u, _), u > t } < 3.");
    let before = reads(&mut engine);
    let changes = commit(&mut engine, "+edge(30000, 1). +edge(15, 5).");
    assert_eq!((changes.inserted, changes.retracted), (8, 4));
    assert!(reads(&mut engine) - before < 20);
    assert_eq!(engine.query("next(10, u)").unwrap(), pairs([(10, 15)]));
    assert_eq!(engine.query("window(20, s)").unwrap(), pairs([(20, 7)]));
}

#[test]
fn bounded_aggregates_take_symbols_floats_and_mixed_kinds() {
    let facts = "s(\"b\", 0.1). s(\"d\", 0.2). s(\"f\", 0.3). s(1, 4.0). s(2.5, 1e30). at(\"e\"). at(\"a\"). at(3).";
    let rules =
        "before(t, m) :- at(t), m = max u : { s(u, _), u < t }. total(t, n) :- at(t), n = sum w : { s(u, w), u <= t }.";
    let mut engine = start(&format!("{facts} {rules} .output before, total"));
    assert_eq!(rows(&mut engine, "before(t, m)"), "3,2.5 \"e\",\"d\"");
    commit(&mut engine, "-s(2.5, 1e30). +s(\"a\", 0.5).");
    assert_eq!(rows(&mut engine, "total(t, n)"), "3,4.0 \"a\",0.5 \"e\",0.8");
}
