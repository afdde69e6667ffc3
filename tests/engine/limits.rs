//! Inputs that are deep, wide, endless or long-lived.

use tidelog::{Algorithm, Batch, ErrorKind, Value};

use crate::{CLOSURES, EXIT, commit, engine, load, pairs};

#[test]
fn a_chain_of_100_000_rounds_is_derived_and_retracted() {
    let mut engine = engine(|options| (options.workers, options.list_changes) = (1, false));
    let program = "seen(0). seen(y) :- seen(x), edge(x, y). .output seen";
    assert_eq!(load(&mut engine, program, (0..100_000).map(|node| (node, node + 1))).visible, 100_001);
    assert_eq!(commit(&mut engine, "-edge(10, 11).").visible, 11);
}

#[test]
fn counts_beyond_the_window_of_a_history_are_kept() {
    // Each node reaches the sink a round later than the one before, and through 300 parallel routes.
    let mut engine = engine(|_| {});
    let routes = (0..40).flat_map(|node| {
        (0..300).flat_map(move |route| [(node, 1000 * (node + 1) + route), (1000 * (node + 1) + route, -1)])
    });
    let edges: Vec<_> = (0..39).map(|node| (node, node + 1)).chain(routes).collect();
    load(&mut engine, "seen(0). seen(y) :- seen(x), edge(x, y). sunk() :- seen(-1). .output sunk", edges.clone());
    let into_sink: Vec<_> = edges.into_iter().filter(|edge| edge.1 == -1).collect();
    for (at, some) in into_sink.chunks(700).enumerate() {
        let mut batch = Batch::new();
        batch.retract_all("edge", pairs(some.iter().copied()));
        assert_eq!(engine.commit(batch).unwrap().visible, u64::from((at + 1) * 700 < into_sink.len()));
    }
}

#[test]
fn relations_of_64_columns_join_on_all_of_them() {
    let list = |item: &dyn Fn(usize) -> String| (0..64).map(item).collect::<Vec<_>>().join(", ");
    let (forward, backward) = (list(&|at| format!("x{at}")), list(&|at| format!("x{}", 63 - at)));
    let (up, down) = (list(&|at| at.to_string()), list(&|at| (63 - at).to_string()));
    let mut engine = engine(|_| {});
    let rule = format!("+both({forward}) :- wide({forward}), wide({backward}).\n+.output both\n+wide({up}).");
    assert_eq!(commit(&mut engine, &rule).visible, 0);
    assert_eq!(commit(&mut engine, &format!("+wide({down}).")).visible, 2);
    assert_eq!(commit(&mut engine, &format!("-wide({up}).")).visible, 0);
}

#[test]
fn a_runaway_batch_is_named_and_undone_with_its_facts() {
    let runaways = [
        "+n(x + 1) :- n(x).",
        "+n(y) :- n(x), y = range(0, 1000000000000).",
        "+n(2 * x + y) :- n(x), y = range(0, 2).",
        "+n(cat(to_string(x), to_string(x))) :- n(x).",
        "+n([x]) :- n(x).",
    ];
    let mut engine = engine(|options| (options.max_rounds, options.max_facts) = (500, 20_000));
    let stored = load(&mut engine, &format!("{EXIT} {} .output tc", CLOSURES[0]), [(1, 2), (2, 3)]).stored;
    for rule in runaways {
        let text = format!("-edge(1, 2). +edge(3, 4). +edge(2, 3). +n(1). +.output n\n{rule}");
        let error = engine.commit(Batch::parse("batch", &text).unwrap()).unwrap_err();
        assert_eq!((error.kind(), error.line()), (ErrorKind::Limit, Some(2)), "{error}");
        assert_eq!(engine.read("tc").unwrap(), pairs([(1, 2), (1, 3), (2, 3)]));
        assert_eq!(commit(&mut engine, "").stored, stored);
    }
}

#[test]
fn a_range_that_only_feeds_a_join_stores_nothing() {
    let mut engine = engine(|options| options.max_facts = 20_000);
    let stored = load(&mut engine, "late(9999, 9999). .output hit", (0..100).map(|node| (node, 10_000))).stored;
    let changes = commit(&mut engine, "+hit(x, z) :- edge(x, n), y = range(0, n), late(y, z), late(z, _).");
    assert_eq!((changes.visible, changes.stored), (100, stored + 100 + 1));
}

#[test]
fn the_default_budgets_allow_a_recursion_of_millions_of_rounds() {
    let mut engine = engine(|options| (options.live, options.list_changes) = (false, false));
    assert_eq!(load(&mut engine, "n(1). n(x + 1) :- n(x), x < 2100000. .output n", []).visible, 2_100_000);
}

#[test]
fn a_query_that_is_asked_once_leaves_nothing_behind_however_much_it_displaced() {
    let mut engine = engine(|options| options.max_facts = 1200);
    let program = format!("{EXIT} {} q(x, y) :- a(x, y), tc(_, _). a(1, 10). a(2, 20).", CLOSURES[0]);
    load(&mut engine, &program, (0..40).map(|node| (node, node + 1)));
    (0..40).for_each(|node| _ = commit(&mut engine, &format!("+?- tc({node}, y).")));
    assert_eq!(engine.query("q(1, y)").unwrap(), pairs([(1, 10)]));
    assert_eq!(engine.query("q(2, y)").unwrap(), pairs([(2, 20)]));
}

#[test]
fn a_rejected_batch_does_not_change_the_order_of_joins() {
    let mut engine = engine(|options| options.max_facts = 100_000);
    let program = "a(1, -1). r(x, i, w) :- a(x, y), edge(i, y), edge(y, w). .output r";
    let stored = load(&mut engine, program, (1..=1000).flat_map(|at| [(at, 0), (0, at)])).stored;
    let mut batch = Batch::new();
    batch.insert_all("a", pairs((0..20_000).map(|at| (at, 0))));
    assert_eq!(engine.commit(batch).unwrap_err().kind(), ErrorKind::Limit);
    assert_eq!(commit(&mut engine, "").stored, stored);
}

#[test]
fn a_new_fact_is_not_paired_with_one_that_its_batch_retracts() {
    for algorithm in [Algorithm::Dataflow, Algorithm::Differential] {
        let mut engine = engine(|options| options.algorithm = algorithm);
        let rules = "slot(t) :- lo(a), hi(b), t = range(a, b). step(6 / (b - a)) :- lo(a), hi(b).";
        engine
            .commit(Batch::program("program.dl", &format!("lo(0). hi(3). {rules} .output slot, step")).unwrap())
            .unwrap();
        let mut old = 0;
        for new in [1_700_000_000, 1_700_000_003, 1_700_000_000] {
            let changes = commit(&mut engine, &format!("-lo({old}). -hi({}). +lo({new}). +hi({}).", old + 3, new + 3));
            assert_eq!((changes.inserted, changes.retracted, changes.warnings.len()), (3, 3, 0));
            old = new;
        }
    }
}

#[test]
fn the_rules_of_a_past_query_cost_neither_a_batch_nor_a_watch() {
    let mut engine = engine(|options| options.max_facts = 1000);
    let program =
        format!("{EXIT} q(x, n) :- edge(x, _), n = count : {{ b(y), b(z), y < z }}. .pragma \"dynamic\" \"b\"");
    load(&mut engine, &program, [(1, 2)]);
    engine.watch("tc(1, y)").unwrap();
    assert_eq!(engine.query("q(1, n)").unwrap(), pairs([(1, 0)]));
    let changes =
        commit(&mut engine, &String::from_iter((0..80).map(|at| format!("+b({at}). ")).chain(["+edge(1, 3).".into()])));
    assert_eq!((changes.watched.len(), changes.ended.len()), (1, 0));
}

#[test]
fn values_that_only_a_rule_or_an_index_holds_survive_while_others_are_freed() {
    let mut engine = engine(|_| {});
    commit(
        &mut engine,
        "+tag(\"kept\"). +met(y) :- tag(x), note(cat(x, \"!\"), y), y != \"never\". +.output met\n+note(\"\", \"\").",
    );
    let filler = "x".repeat(2000);
    for turn in 0..600 {
        commit(
            &mut engine,
            &format!("+note(\"{turn}\", \"{filler}{turn}\"). -note(\"{}\", \"{filler}{0}\").", turn - 1),
        );
    }
    let changes = commit(&mut engine, "+note(\"kept!\", \"found\"). +note(\"kept!\", \"never\").");
    assert_eq!(changes.relations[0].inserted.iter().collect::<Vec<_>>(), [[Value::from("found")]]);
    assert_eq!(engine.query("note(\"599\", y)").unwrap().iter().next().unwrap()[1], Value::from(filler + "599"));
}

#[test]
fn senseless_numbers_of_workers_are_refused() {
    for arguments in ["-w 0", "-w many", "-n 2 -p 2", "--nonsense", "stray"] {
        let mut options = tidelog::Options::default();
        options.timely_arguments = arguments.split(' ').map(str::to_owned).collect();
        assert_eq!(
            tidelog::Engine::new(options).err().map(|error| error.kind()),
            Some(ErrorKind::Usage),
            "{arguments}"
        );
    }
}

/// The property test's domains are too small for splits by column, long index lists, or repacking.
#[test]
fn recursions_on_larger_graphs_agree_with_evaluation_from_scratch_under_heavy_churn() {
    let others = [
        "tc(x, z) :- tc(x, y), edge(y, z), !edge(z, x).",
        "tc(x, y + 1) :- tc(x, y), y < 6.",
        "tc(x + 1, y + 1) :- tc(x, y), edge(0, z), x + y < z.",
        "tc(x, z) :- tc(x, y), edge(y, z), edge(z, x).",
    ];
    for (seed, rule) in CLOSURES.into_iter().chain(others).enumerate() {
        let mut rng = fastrand::Rng::with_seed(seed as u64);
        let mut edges: Vec<(i64, i64)> = (0..330).map(|_| (rng.i64(0..300), rng.i64(0..300))).collect();
        let mut engines =
            [(Algorithm::SemiNaive, 1), (Algorithm::Dataflow, 1), (Algorithm::Dataflow, 2), (Algorithm::Dataflow, 3)]
                .map(|own| engine(|options| (options.algorithm, options.workers) = own));
        let mut batch = Batch::program("program.dl", &format!("{EXIT} {rule} .output tc")).unwrap();
        batch.insert_all("edge", pairs(edges.clone()));
        for epoch in 0..12 {
            let [expected, others @ ..] =
                engines.each_mut().map(|engine| engine.commit(batch.clone()).unwrap().relations);
            assert!(others.iter().all(|got| *got == expected), "{rule} in epoch {epoch}");
            let change = ["", "", "", &format!("-{rule}"), &format!("+{rule}"), &format!("+{}", CLOSURES[0])]
                [epoch % 6]
                .to_owned();
            batch = Batch::parse("batch", &change).unwrap();
            let gone = edges.split_off(if epoch % 4 == 1 { edges.len() / 8 } else { edges.len() - 10 });
            let new: Vec<_> = (edges.len()..if epoch % 4 == 1 { 60 } else { 330 })
                .map(|_| (rng.i64(0..300), rng.i64(0..300)))
                .collect();
            batch.retract_all("edge", pairs(gone));
            batch.insert_all("edge", pairs(new.clone()));
            edges.extend(new);
        }
    }
}

#[test]
fn undoing_a_batch_derives_nothing_again() {
    let mut engine = engine(|options| options.max_rounds = 1000);
    load(&mut engine, &format!("{EXIT} {} .output tc", CLOSURES[1]), (0..300).map(|node| (node, node + 1)));
    let before = crate::derivations(&mut engine, CLOSURES[1]);
    let runaway = "+edge(300, 301). -edge(0, 1). +far(0) :- tc(1, 301). +far(n + 1) :- far(n). +.output far";
    assert!(engine.commit(Batch::parse("batch", runaway).unwrap()).is_err());
    let redone = crate::derivations(&mut engine, CLOSURES[1]).checked_sub(before);
    assert!(redone.is_some_and(|derivations| derivations <= 600), "{redone:?}");
    let changes = commit(&mut engine, "-edge(299, 300).");
    assert_eq!((changes.inserted, changes.retracted, changes.stored), (0, 300, 299 + 299 * 300 / 2));
}
