//! Costs that can be counted: stored facts and derivations.

use tidelog::{Batch, Demand};

use crate::{CLOSURES, EXIT, commit, derivations, engine, load, pairs};

fn path(nodes: i64) -> impl Iterator<Item = (i64, i64)> {
    (1..nodes).map(|node| (node - 1, node))
}

#[test]
fn a_query_on_a_closure_stores_only_what_it_reaches() {
    for closure in CLOSURES {
        for (query, answers) in [("tc(0, y)", 299), ("tc(x, 299)", 299), ("tc(0, 299)", 1)] {
            let changes = load(&mut engine(|_| {}), &format!("{EXIT} {closure} ?- {query}."), path(300));
            assert_eq!(changes.visible, answers);
            assert!(changes.stored <= 4 * 300 + 2, "{closure} {query} stores {}", changes.stored);
        }
    }
}

#[test]
fn factoring_is_given_up_when_a_new_rule_makes_it_unsound() {
    let mut engine = engine(|_| {});
    assert_eq!(load(&mut engine, &format!("{EXIT} {} ?- tc(0, y).", CLOSURES[0]), path(4).chain([(9, 3)])).visible, 3);
    let changes = commit(&mut engine, "+tc(x, y) :- tc(y, x).");
    assert_eq!(changes.relations[0].inserted, pairs([(0, 0), (0, 9)]));
    assert_eq!(commit(&mut engine, "-tc(a, b) :- tc(b, a).").visible, 3);
}

#[test]
fn another_query_of_a_pattern_leaves_the_rules_at_rest_and_dropping_it_frees_its_facts() {
    for demand in [Demand::Auto, Demand::Magic, Demand::Subsumptive] {
        let mut engine = engine(|options| options.demand = demand);
        let two_paths = path(20).chain(path(20).map(|(a, b)| (a + 100, b + 100)));
        let first = load(&mut engine, &format!("{EXIT} {} ?- tc(0, y).", CLOSURES[1]), two_paths);
        let before = derivations(&mut engine, CLOSURES[1]);
        commit(&mut engine, "+?- tc(500, y).");
        assert_eq!(derivations(&mut engine, CLOSURES[1]), before);
        assert_eq!(commit(&mut engine, "+?- tc(100, y).").inserted, 19);
        assert_eq!(commit(&mut engine, "-?- tc(100, y). -?- tc(500, y).").stored, first.stored);
        assert_eq!(commit(&mut engine, "-?- tc(0, y).").stored, 38);
    }
}

#[test]
fn a_rule_that_moves_strata_recomputes_nothing_of_other_rules() {
    let mut engine = engine(|_| {});
    load(&mut engine, &format!("{EXIT} {} .output tc\nnever(0). shut(0).", CLOSURES[0]), path(50));
    let before = derivations(&mut engine, CLOSURES[0]);
    let rules = "edge(x, x) :- never(x), !blocked(x).\n§blocked(x) :- shut(x).";
    for sign in ["+", "-"] {
        assert_eq!(commit(&mut engine, &format!("{sign}{}", rules.replace('§', sign))).inserted, 0);
        assert_eq!(derivations(&mut engine, CLOSURES[0]), before);
    }
}

#[test]
fn a_retraction_takes_as_many_derivations_as_its_insertion() {
    let mut engine = engine(|_| {});
    load(&mut engine, &format!("{EXIT} {} .output tc", CLOSURES[0]), path(30).chain([(29, 0)]));
    let mut counts = vec![derivations(&mut engine, CLOSURES[0])];
    for shortcut in ["+edge(3, 20).", "-edge(3, 20)."] {
        assert_eq!(commit(&mut engine, shortcut).visible, 900);
        counts.push(derivations(&mut engine, CLOSURES[0]));
    }
    let (insertion, retraction) = (counts[1] - counts[0], counts[2] - counts[1]);
    assert!(insertion > 0 && retraction.abs_diff(insertion) * 10 <= insertion, "{insertion} and {retraction}");
}

#[test]
fn triangles_through_a_hub_store_no_pairs_of_spokes() {
    let spokes = (1..=2000).flat_map(|spoke| [(0, spoke), (spoke, 0)]);
    let rule = "triangle(x, y, z) :- edge(x, y), edge(y, z), edge(z, x). .output triangle";
    let changes = load(&mut engine(|_| {}), rule, spokes.chain([(1, 2)]));
    assert_eq!((changes.visible, changes.stored), (3, 4001 + 3));
}

#[test]
fn a_body_written_with_a_cross_product_first_is_joined_without_one() {
    let rule = "far(a, d) :- edge(a, b), edge(c, d), edge(b, c). .output far";
    let changes = load(&mut engine(|_| {}), rule, path(1001));
    assert_eq!((changes.visible, changes.stored), (998, 1000 + 998));
}

#[test]
fn an_order_chosen_without_data_is_chosen_again_when_data_comes() {
    let mut engine = engine(|_| {});
    let program = "edge(0, 1). rare(1, 1). hit(a, d) :- edge(a, b), edge(b, c), rare(c, d). .output hit";
    engine.commit(Batch::program("program.dl", program).unwrap()).unwrap();
    let mut batch = Batch::new();
    batch.insert_all("edge", pairs((2..=1001).flat_map(|spoke| [(0, spoke), (spoke, 0)])));
    let changes = engine.commit(batch).unwrap();
    assert!(changes.visible == 1000 && changes.stored < 4000, "{} stored", changes.stored);
}

#[test]
fn an_equivalence_of_base_facts_costs_its_pairs_and_not_their_cube() {
    let mut engine = engine(|_| {});
    assert_eq!(load(&mut engine, ".decl edge(a: number, b: number) eqrel .output edge", path(200)).visible, 200 * 200);
    let profile = engine.profile().unwrap();
    let counts = profile.lines().filter_map(|line| line.split_whitespace().next()?.parse::<u64>().ok());
    assert!((200 * 200..3 * 200 * 200).contains(&counts.max().unwrap()), "{profile}");
    assert_eq!(commit(&mut engine, "-edge(99, 100).").visible, 2 * 100 * 100);
    assert_eq!(commit(&mut engine, "-.decl edge(a: number, b: number) eqrel\n-edge(0, 1).").visible, 197);
}

#[test]
fn a_subsumptive_relation_takes_any_number_of_base_facts_and_dumps_them_all() {
    let (mut engine, mut copy) = (engine(|_| {}), engine(|_| {}));
    let program = "edge(a, b) <= edge(a, c) :- c < b. .output edge";
    assert_eq!(load(&mut engine, program, (0..5000).map(|cost| (cost % 1000, cost))).visible, 1000);
    let mut dump = Vec::new();
    engine.dump(&mut dump).unwrap();
    copy.commit(Batch::program("dump", str::from_utf8(&dump).unwrap()).unwrap()).unwrap();
    assert_eq!(commit(&mut copy, "-edge(7, 7).").relations[0].inserted, pairs([(7, 1007)]));
}

#[test]
fn the_indexes_of_a_past_query_stay_for_the_next_but_none_of_its_facts() {
    let mut engine = engine(|_| {});
    let program = format!("{EXIT} {} n(x + 1) :- n(x). .pragma \"dynamic\" \"n\"", CLOSURES[1]);
    let stored = load(&mut engine, &program, path(20)).stored;
    let indexed = |engine: &mut tidelog::Engine| {
        let profile = engine.profile().unwrap();
        profile.lines().find(|line| line.ends_with(" edge")).unwrap().split_whitespace().nth(1).unwrap() != "0"
    };
    assert_eq!(engine.query("tc(15, y)").unwrap().len(), 4);
    assert!(engine.query("n(x)").unwrap().is_empty() && indexed(&mut engine));
    assert_eq!(commit(&mut engine, "+edge(19, 20).").stored, stored + 1);
    assert_eq!(engine.query("tc(18, y)").unwrap(), pairs([(18, 19), (18, 20)]));
    assert_eq!(commit(&mut engine, "+n(0).").stored, stored + 2);
    commit(&mut engine, &format!("-{}", CLOSURES[1]));
    assert!(!indexed(&mut engine));
    assert_eq!(engine.query("tc(18, y)").unwrap(), pairs([(18, 19)]));
}
