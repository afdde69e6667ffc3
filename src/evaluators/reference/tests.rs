//! Tests of what random programs seldom exercise: budgets, deep recursion, guards, and how much subqueries compute.

use crate::{Algorithm, Batch, Changes, Engine, Error, ErrorKind, Options};

const ALL: [Algorithm; 6] = [
    Algorithm::Naive,
    Algorithm::SemiNaive,
    Algorithm::Dred,
    Algorithm::Qsqr,
    Algorithm::VariantTabling,
    Algorithm::SubsumptiveTabling,
];

fn start(options: Options, program: &str) -> (Engine, Changes) {
    let mut engine = Engine::new(options).unwrap();
    let changes = engine.commit(Batch::program("p.dl", program).unwrap()).unwrap();
    (engine, changes)
}

fn with(algorithm: Algorithm) -> Options {
    Options { algorithm, ..Options::default() }
}

fn change(engine: &mut Engine, batch: &str) -> Result<Changes, Error> {
    engine.commit(Batch::parse("batch", batch).unwrap())
}

fn facts(engine: &mut Engine, atom: &str) -> String {
    let row = |row: Vec<_>| row.iter().map(ToString::to_string).collect::<Vec<_>>().join(",");
    engine.query(atom).unwrap().iter().map(row).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_runaway_rule_is_named_and_its_batch_undone() {
    let runaways = [
        "+p(x + 1) :- p(x).",
        "+p(x) :- n(y), x = range(0, 1000000000000).",
        r#"+p(strlen(x)) :- s(x). +s("ab"). +s(cat(x, x)) :- s(x)."#,
        "+p(x * 1000 + y) :- x = range(0, 900), y = range(0, 900).",
    ];
    for algorithm in ALL {
        let options = Options { max_rounds: 40, max_facts: 1000, ..with(algorithm) };
        let (mut engine, _) = start(options, "n(1). n(2). p(x) :- n(x). .output p");
        for runaway in runaways {
            let error = change(&mut engine, &format!("-n(1). +n(3).\n{runaway}")).unwrap_err();
            assert_eq!((error.kind(), error.line()), (ErrorKind::Limit, Some(2)), "{algorithm:?} {error}");
            assert_eq!(facts(&mut engine, "p(x)"), "1 2");
        }
        let changes = change(&mut engine, "-n(1). +n(3). +n(4).").unwrap();
        assert_eq!((changes.inserted, changes.retracted), (2, 1));
    }
}

#[test]
fn deep_recursion_needs_no_deep_stack() {
    let counting = "tick(40000). tick(n - 2) :- tick(n), n > 0. done() :- tick(0). .output done";
    let descending = "next(x, x + 1) :- x = range(0, 20000). ok(20000). ok(x) :- next(x, y), ok(y). ?- ok(0).";
    for algorithm in &ALL[1..] {
        let (mut engine, changes) = start(with(*algorithm), counting);
        assert_eq!(changes.visible, 1);
        assert_eq!(change(&mut engine, "-tick(40000). +tick(7).").unwrap().visible, 0);
        assert_eq!(start(with(*algorithm), descending).1.visible, 1);
    }
}

#[test]
fn guards_go_before_a_division() {
    for algorithm in ALL {
        for body in
            ["q = t / n, share(t, n), n != 0", "q = t / n, share(t, n), fine(n)", "share(t, n), q = t / n, !zero(n)"]
        {
            let program =
                format!("share(12, 4). fine(x) :- x = range(1, 5). zero(0). share(q, n - 2) :- {body}. .output share");
            let (mut engine, changes) = start(with(algorithm), &program);
            assert!(changes.warnings.is_empty(), "{algorithm:?} {body}");
            assert_eq!(facts(&mut engine, "share(t, n)"), "1,0 3,2 12,4");
            assert_eq!(change(&mut engine, "+ratio(t / n) :- share(t, n). +.output ratio").unwrap().warnings.len(), 1);
        }
    }
}

#[test]
fn nothing_is_computed_from_mere_demand() {
    let program = "n(1). n(2). p(3). p(x) :- y = x + 1, p(y), n(x). p(x) :- w = [x, 0], p(w), n(x). ?- p(1).";
    for algorithm in ALL {
        assert_eq!(start(Options { max_facts: 1000, ..with(algorithm) }, program).1.visible, 1);
    }
}

#[test]
fn aggregates_follow_their_groups() {
    let program = "shop(1). shop(2). sale(1, 1, 5). sale(1, 2, 5). sold(s, i, v) :- sale(s, i, v).
        sums(s, c, t) :- shop(s), c = count : { sold(s, _, _) }, t = sum v : { sold(s, _, v) }.
        low(s, m) :- shop(s), m = min v : { sold(s, _, v) }. .output sums .output low";
    for algorithm in ALL {
        let (mut engine, _) = start(with(algorithm), program);
        assert_eq!(facts(&mut engine, "sums(s, c, t)"), "1,2,10 2,0,0");
        change(&mut engine, "-sale(1, 1, 5). -sale(1, 2, 5). +sale(2, 1, 3).").unwrap();
        assert_eq!([facts(&mut engine, "sums(s, c, t)"), facts(&mut engine, "low(s, m)")], ["1,0,0 2,1,3", "2,3"]);
    }
}

#[test]
fn top_down_engines_store_only_what_is_asked() {
    let stored =
        |algorithm, rules: &str| start(with(algorithm), &format!("e(x, x + 1) :- x = range(0, 100). {rules}")).1.stored;
    for algorithm in &ALL[3..] {
        assert!(stored(*algorithm, "tc(x, y) :- e(x, y). tc(x, z) :- tc(x, y), e(y, z). ?- tc(95, y).") < 100);
    }
    let related = "r(x, y) :- e(x, y). r(x, y) :- e(u, v), r(u, x), r(v, y). .output r";
    assert!(stored(Algorithm::SubsumptiveTabling, related) < stored(Algorithm::VariantTabling, related));
}

#[test]
fn an_ordered_component_follows_its_inputs_and_rules() {
    let program = "e(1, 2, 5). e(1, 3, 1). e(3, 2, 1). e(2, 1, 1). far(1, 0).
        far(y, d + w) :- far(x, d), e(x, y, w), d < 6. far(x, d) <= far(x, c) :- c < d.
        near(x) :- far(x, d), d < 3. ?- near(2). .output far";
    for algorithm in ALL {
        let (mut engine, _) = start(Options { max_rounds: 40, ..with(algorithm) }, program);
        assert_eq!([facts(&mut engine, "far(x, d)"), facts(&mut engine, "near(2)")], ["1,0 2,2 3,1", "2"]);
        let changes = change(&mut engine, "-e(3, 2, 1).").unwrap();
        assert_eq!((changes.inserted, changes.retracted), (1, 2), "{algorithm:?}");
        assert_eq!(change(&mut engine, "+e(2, 2, -1).").unwrap_err().kind(), ErrorKind::Limit);
        assert_eq!(facts(&mut engine, "far(x, d)"), "1,0 2,5 3,1");
        change(&mut engine, "-far(x, d) <= far(x, c) :- c < d.").unwrap();
        assert_eq!(facts(&mut engine, "far(x, d)"), "1,0 1,6 2,5 3,1");
    }
}
