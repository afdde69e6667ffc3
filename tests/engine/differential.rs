//! What the differential engine must do beyond the property test: budgets, refusals, long bodies, sweeps and restarts.

use tidelog::{Algorithm, Batch, Engine, ErrorKind, Options, Value};

use crate::{CLOSURES, EXIT, commit, load, pairs};

fn engine(change: impl FnOnce(&mut Options)) -> Engine {
    crate::engine(|options| {
        options.algorithm = Algorithm::Differential;
        change(options);
    })
}

#[test]
fn a_runaway_batch_is_named_and_undone_with_its_facts() {
    let runaways = [
        "+n(x + 1) :- n(x).",
        "+n(y) :- n(x), y = range(0, 1000000000000).",
        "+n(2 * x + y) :- n(x), y = range(0, 2).",
        "+n(cat(to_string(x), to_string(x))) :- n(x).",
        "+n([x]) :- n(x).",
        "+n([x, y]) :- big(x), big(y).",
    ];
    for workers in [1, 3] {
        let mut engine =
            engine(|options| (options.workers, options.max_rounds, options.max_facts) = (workers, 60, 5000));
        let program = format!("{EXIT} {} big(x) :- x = range(0, 1000). .output tc", CLOSURES[0]);
        let stored = load(&mut engine, &program, [(1, 2), (2, 3)]).stored;
        for rule in runaways {
            let text = format!("-edge(1, 2). +edge(3, 4). +edge(2, 3). +n(1). +.output n\n{rule}");
            let error = engine.commit(Batch::parse("batch", &text).unwrap()).unwrap_err();
            assert_eq!((error.kind(), error.line()), (ErrorKind::Limit, Some(2)), "{error}");
            assert_eq!(engine.read("tc").unwrap(), pairs([(1, 2), (1, 3), (2, 3)]));
            assert_eq!(commit(&mut engine, "").stored, stored);
        }
        assert_eq!(commit(&mut engine, "-edge(2, 3).").retracted, 2);
    }
}

#[test]
fn rounds_are_those_of_one_recursion_however_long_its_body() {
    let mut engine = engine(|options| options.max_rounds = 10);
    let rules = "a(0). a(y) :- a(x), edge(x, y), edge(y, z), y < z, !edge(z, x), 1 = count : { edge(x, _) }.
        b(0) :- a(_). b(y) :- b(x), a(y), edge(x, y). .output b";
    assert_eq!(load(&mut engine, rules, (0..9).map(|node| (node, node + 1))).visible, 9);
    let longer = Batch::parse("batch", "+edge(9, 10). +edge(10, 11). +edge(11, 12). +edge(12, 13).").unwrap();
    assert!(engine.commit(longer).unwrap_err().message().contains("after 10 rounds"));
}

#[test]
fn a_large_budget_is_kept_by_an_estimate() {
    let mut engine = engine(|options| (options.max_facts, options.list_changes) = (70_000, false));
    let square = |side: u32| format!("+n(x, y) :- x = range(0, {side}), y = range(0, {side}). +.output n");
    assert_eq!(engine.commit(Batch::parse("batch", &square(275)).unwrap()).unwrap_err().kind(), ErrorKind::Limit);
    assert_eq!(commit(&mut engine, &square(250)).visible, 62_500);
}

#[test]
fn what_depends_on_an_order_is_refused_by_name_and_leaves_no_trace() {
    let mut engine = engine(|_| {});
    let stored = load(&mut engine, &format!("{EXIT} .output tc"), [(1, 2)]).stored;
    let rules = "+edge(2, 3). +r(x, y) :- edge(x, y). +r(x, z) :- r(x, y), edge(y, z). +.output r";
    for (statement, feature) in [
        ("+.decl r(x: number, y: number) choice-domain x", "a choice domain"),
        ("+r(x, y) <= r(x, z) :- z < y.", "subsumption"),
        ("+.limitsize r(n=3)", "`.limitsize`"),
        ("+r(x, autoinc()) :- edge(x, _).", "`autoinc`"),
    ] {
        let error = engine.commit(Batch::parse("batch", &format!("{rules}\n{statement}")).unwrap()).unwrap_err();
        assert_eq!((error.kind(), error.line()), (ErrorKind::Unsupported, Some(2)), "{error}");
        assert!(error.message().contains(feature), "{error}");
        assert_eq!(commit(&mut engine, "").stored, stored);
    }
}

#[test]
fn a_fact_may_have_more_derivations_than_a_count_can_hold() {
    let mut engine = engine(|_| {});
    let body = String::from_iter((0..70).map(|at| format!(", edge(x, y{at})")));
    assert_eq!(load(&mut engine, &format!("p(x) :- edge(x, _){body}. .output p"), [(1, 2), (1, 3)]).visible, 1);
    assert_eq!(commit(&mut engine, "-edge(1, 2).").visible, 1);
    assert_eq!(commit(&mut engine, "-edge(1, 3).").visible, 0);
}

#[test]
fn an_aggregate_within_a_recursion_has_no_result_before_its_last_member() {
    let mut engine = engine(|_| {});
    // Were the count of a new group 0 for a moment, `seen(0)` would appear, and then keep itself alive.
    let rules = "seen(1). seen(x) :- seen(x), x = 0. .output seen
        seen(n) :- seen(x), x > 0, n = count : { edge(x, y), edge(y, _), 0 < count : { edge(y, z), edge(z, _) } }.";
    assert_eq!(load(&mut engine, rules, [(1, 1)]).visible, 1);
    assert_eq!(commit(&mut engine, "+edge(2, 1). +edge(2, 2). +edge(1, 2).").visible, 2);
    assert_eq!(commit(&mut engine, "-edge(1, 2).").visible, 1);
}

#[test]
fn values_that_only_a_rule_a_substitution_or_a_member_holds_survive_while_others_are_freed() {
    let mut engine = engine(|_| {});
    let rules =
        "+met(y) :- tag(x), note(cat(x, \"!\"), y), y != \"never\". +least(m) :- m = min cat(x, \"?\") : { tag(x) }.";
    commit(&mut engine, &format!("+tag(\"kept\"). +tag(\"first\"). {rules} +.output met, least\n+note(\"\", \"\")."));
    let filler = "x".repeat(20_000);
    for turn in 0..60 {
        let (new, old) = (format!("note(\"\", \"{filler}{turn}\")"), format!("note(\"\", \"{filler}{}\")", turn - 1));
        commit(&mut engine, &format!("+{new}. -{old}."));
    }
    let changes = commit(&mut engine, "+note(\"kept!\", \"found\"). +note(\"kept!\", \"never\"). -tag(\"first\").");
    let inserted = Vec::from_iter(changes.relations.iter().flat_map(|relation| relation.inserted.iter()));
    assert_eq!(inserted, [[Value::from("kept?")], [Value::from("found")]]);
}

#[test]
fn a_data_folder_is_recovered_and_its_facts_have_proofs() {
    let folder = tempfile::tempdir().unwrap();
    let start = || engine(|options| options.data_dir = Some(folder.path().into()));
    load(&mut start(), &format!("{EXIT} {} ?- tc(1, y).", CLOSURES[0]), [(1, 2), (2, 3), (7, 8)]);
    let mut engine = start();
    assert_eq!(commit(&mut engine, "+edge(3, 4).").visible, 3);
    assert!(engine.why("tc(1, 4)").unwrap().to_string().contains("edge(3, 4)  [base fact]"));
    assert_eq!(engine.query("tc(7, y)").unwrap(), pairs([(7, 8)]));
}
