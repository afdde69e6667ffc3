//! The default demand beside the modes that a user could pick: it stores about what the best of them does.

use tidelog::{Batch, Changes, Demand, Engine};

use crate::{CLOSURES, EXIT, commit, engine, load, pairs};

fn with(demand: Demand) -> Engine {
    engine(|options| (options.demand, options.workers) = (demand, 1))
}

fn random_edges(seed: u64, nodes: i64, edges: usize) -> Vec<(i64, i64)> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..edges).map(|_| (rng.i64(0..nodes), rng.i64(0..nodes))).collect()
}

fn insert(engine: &mut Engine, edges: impl IntoIterator<Item = (i64, i64)>) -> Changes {
    let mut batch = Batch::new();
    batch.insert_all("edge", pairs(edges));
    engine.commit(batch).unwrap()
}

/// Asked with its first column bound, it stores every path of two steps to ask about pairs of nodes. In full it is no
/// larger than `edge`.
const WASTEFUL: &str = "near(x, y) :- edge(x, y), x < 3.
                        near(x, y) :- edge(x, y), edge(y, z), edge(z, w), near(w, y), near(z, x).";

#[test]
fn demand_that_costs_more_than_the_whole_relation_gives_way_to_it() {
    let [auto, off, subsumptive] = [Demand::Auto, Demand::Off, Demand::Subsumptive]
        .map(|demand| load(&mut with(demand), &format!("{WASTEFUL} ?- near(1, y)."), random_edges(1, 300, 4000)));
    assert!(subsumptive.stored > 10 * off.stored, "{} and {}", subsumptive.stored, off.stored);
    assert_eq!((auto.relations, auto.stored), (off.relations, off.stored));
}

#[test]
fn a_batch_is_within_its_budget_if_it_would_be_without_demand() {
    let mut engine = engine(|options| options.max_facts = 3000);
    let changes = load(&mut engine, &format!("{WASTEFUL} ?- near(1, y)."), random_edges(1, 300, 4000));
    assert!(changes.visible > 0 && changes.stored < 5000, "{} stored", changes.stored);
}

#[test]
fn a_query_that_is_asked_once_leaves_no_widened_relation_behind() {
    let mut engine = with(Demand::Auto);
    let stored = load(&mut engine, WASTEFUL, random_edges(1, 300, 4000)).stored;
    for node in [1, 2] {
        assert!(!engine.query(&format!("near({node}, y)")).unwrap().is_empty());
        assert_eq!(commit(&mut engine, "").stored, stored);
    }
}

const SAME_GENERATION: &str = "sg(x, y) :- edge(p, x), edge(p, y). sg(x, y) :- edge(a, x), sg(a, b), edge(b, y).";

/// Each node from 1 has a parent, and `width` nodes share one.
fn tree(nodes: std::ops::Range<i64>, width: i64) -> impl Iterator<Item = (i64, i64)> {
    nodes.map(move |node| ((node - 1) / width, node))
}

#[test]
fn costly_demand_stays_if_the_whole_relation_costs_more() {
    let queries = String::from_iter((0..8).map(|at| format!("?- sg({}, y). ", 20_000 + 1000 * at)));
    let program = format!("{SAME_GENERATION} {queries}");
    let [auto, subsumptive] =
        [Demand::Auto, Demand::Subsumptive].map(|demand| load(&mut with(demand), &program, tree(1..30_000, 4)));
    assert_eq!((auto.visible, auto.stored), (subsumptive.visible, subsumptive.stored));
}

#[test]
fn widening_follows_the_queries_as_they_come_and_go_without_flapping() {
    let [mut auto, mut off] = [Demand::Auto, Demand::Off].map(with);
    let edges = random_edges(2, 3000, 6000);
    let program = "two(x, z) :- edge(x, y), edge(y, z), x < 50.
                   two(x, z) :- edge(x, y), edge(u, y), edge(u, v), edge(w, v), edge(w, z), two(w, x), x < u.";
    _ = [&mut auto, &mut off].map(|engine| load(engine, program, edges.clone()));
    let (mut was_whole, mut switches) = (false, 0);
    for (sign, turn) in (0..100).map(|turn| ("+", turn)).chain((1..100).map(|turn| ("-", turn))) {
        let batch = String::from_iter((30 * turn..30 * turn + 30).map(|node| format!("{sign}?- two({node}, z).\n")));
        let [own, whole] = [&mut auto, &mut off].map(|engine| commit(engine, &batch));
        assert_eq!(own.relations, whole.relations);
        assert!(own.stored < 4 * whole.stored, "{} beside {}", own.stored, whole.stored);
        switches += usize::from(std::mem::replace(&mut was_whole, own.stored == whole.stored) != was_whole);
    }
    assert!((1..=2).contains(&switches), "{switches} changes of plan");
}

#[test]
fn a_widened_relation_goes_back_to_demand_when_new_facts_make_it_huge() {
    let mut engine = with(Demand::Auto);
    let program = format!("{WASTEFUL} near(x, y) :- edge(-1, x), edge(-1, y). ?- near(1, y).");
    let first = load(&mut engine, &program, random_edges(1, 300, 4000));
    assert!(first.stored < 5000);
    let changes = insert(&mut engine, (10_000..40_000).map(|node| (-1, node)));
    assert_eq!((changes.visible, changes.inserted, changes.retracted), (first.visible, 0, 0));
    assert!(changes.stored < 1_000_000, "{} stored", changes.stored);
}

#[test]
fn a_closure_is_followed_from_any_number_of_points_without_a_query() {
    let closures = [
        "tc(x, z) :- tc(y, z), edge(x, y), !stop(y).",
        "tc(x, z) :- tc(x, y), !stop(y), edge(y, z).",
        "tc(x, z) :- edge(x, y), tc(y, z), y % 500 != 0.",
    ];
    for closure in closures {
        for reader in ["o(x, y) :- stop(x), tc(x, y), stop(y).", "o(x, n) :- stop(x), n = count : tc(x, _)."] {
            let program = format!("stop(x) :- edge(x, _), x % 500 = 0. {EXIT} {closure} {reader} .output o");
            let path = || (0..2000).map(|node| (node, node + 1));
            let [mut auto, mut off] = [Demand::Auto, Demand::Off].map(with);
            let [own, whole] = [&mut auto, &mut off].map(|engine| load(engine, &program, path()));
            assert!(own.relations == whole.relations && own.visible >= 3, "{closure} {reader}");
            assert!(own.stored < 3 * 2000 && whole.stored > 100 * 2000, "{closure} {reader} stores {}", own.stored);
            for batch in
                ["-edge(700, 701).", "+edge(3, 1400). -edge(1000, 1001).", "+o(x, x) :- tc(x, x). +edge(9, 2)."]
            {
                assert_eq!(commit(&mut auto, batch).relations, commit(&mut off, batch).relations, "{closure} {batch}");
            }
        }
    }
}

#[test]
fn a_closure_that_is_read_both_ways_is_followed_from_the_fewer_points() {
    for closure in CLOSURES {
        for reader in ["few(x), tc(x, y), edge(y, _)", "edge(x, _), tc(x, y), few(y)"] {
            let program = format!("few(500). {EXIT} {closure} o(x, y) :- {reader}. .output o");
            let changes = load(&mut with(Demand::Auto), &program, (0..1000).map(|node| (node, node + 1)));
            assert!(changes.visible >= 499 && changes.stored < 3100, "{closure} {reader} stores {}", changes.stored);
        }
    }
}

#[test]
fn a_plain_program_gets_demand_for_a_large_relation_of_which_it_reads_little() {
    let program = format!("{SAME_GENERATION} o(y) :- sg(20000, y). .output o");
    let changes = load(&mut with(Demand::Auto), &program, tree(1..30_000, 4));
    assert!(changes.visible == 16_384 && changes.stored < 200_000, "{} of {}", changes.visible, changes.stored);
}

/// Rules over two base and four derived relations of two columns.
fn random_program(rng: &mut fastrand::Rng) -> String {
    let mut text = String::new();
    for head in (0..4).flat_map(|head| [head; 3]) {
        let mut atoms = Vec::new();
        let length = rng.usize(1..=4);
        for at in 0..length {
            let relation = if rng.bool() { format!("r{}", rng.usize(..4)) } else { format!("b{}", rng.usize(..2)) };
            let (from, to) = (if rng.u8(..4) == 0 { rng.usize(..=at) } else { at }, at + 1);
            atoms.push(if rng.u8(..3) == 0 {
                format!("{relation}(v{to}, v{from})")
            } else {
                format!("{relation}(v{from}, v{to})")
            });
        }
        if rng.u8(..3) == 0 {
            atoms.push(format!("b{}(v0, v{length})", rng.usize(..2)));
        }
        text += &format!("r{head}(v0, v{}) :- {}.\n", rng.usize(1..=length), atoms.join(", "));
    }
    for (relation, seed) in [("b0", rng.u64(..)), ("b1", rng.u64(..))] {
        text.extend(random_edges(seed, 100, rng.usize(60..200)).iter().map(|(a, b)| format!("{relation}({a}, {b}). ")));
    }
    let (relation, node) = (rng.usize(..4), rng.i64(0..100));
    text + &[
        format!("?- r{relation}({node}, y)."),
        format!("?- r{relation}(x, {node})."),
        format!("?- r{relation}({node}, 7)."),
    ][rng.usize(..3)]
}

#[test]
fn on_random_programs_it_stores_at_most_a_few_times_what_no_demand_does() {
    for seed in 0..200 {
        let program = Batch::program("program.dl", &random_program(&mut fastrand::Rng::with_seed(seed))).unwrap();
        let [auto, off] = [Demand::Auto, Demand::Off].map(|demand| {
            let mut engine = engine(|options| (options.demand, options.workers, options.live) = (demand, 1, false));
            engine.commit(program.clone()).unwrap()
        });
        assert_eq!(auto.relations, off.relations, "seed {seed}");
        // Below some thousands of facts nothing is worth a race.
        assert!(auto.stored <= 4 * off.stored + 3000, "seed {seed}: {} beside {}", auto.stored, off.stored);
    }
}
