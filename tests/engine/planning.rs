//! Plans and rewrites that follow the data: what they store, and that they stay right on lists too long for the property
//! test.

use tidelog::{Algorithm, Batch, Changes, Engine, Facts};

use crate::{CLOSURES, EXIT, commit, derivations, engine, load};

fn facts<const ARITY: usize>(rows: impl IntoIterator<Item = [i64; ARITY]>) -> Facts {
    let mut facts = Facts::new(ARITY);
    rows.into_iter().for_each(|row| facts.push(&row.map(Into::into)));
    facts
}

fn insert<const N: usize>(engine: &mut Engine, program: &str, relations: [(&str, Facts); N]) -> Changes {
    let mut batch = Batch::program("program.dl", program).unwrap();
    relations.into_iter().for_each(|(relation, facts)| batch.insert_all(relation, facts));
    engine.commit(batch).unwrap()
}

#[test]
fn a_query_does_not_join_base_atoms_on_a_column_of_few_values_even_if_the_data_comes_later() {
    let program = "callee(call, method) :- calls(call, method).
                   points(0, 7).
                   points(to, heap) :- callee(call, method), formal(method, n, to), actual(call, n, from), points(from, heap).
                   ?- points(2000, heap).";
    let data = || {
        let calls = ("calls", facts((1..=2000).map(|at| [at, at])));
        [
            calls,
            ("formal", facts((1..=2000).map(|at| [at, 0, at]))),
            ("actual", facts((1..=2000).map(|at| [at, 0, at - 1]))),
        ]
    };
    let mut later = engine(|_| {});
    insert(&mut later, program, []);
    for changes in [insert(&mut engine(|_| {}), program, data()), insert(&mut later, "", data())] {
        assert!(changes.visible == 1 && changes.stored < 20 * 2000, "{} stored", changes.stored);
    }
    assert!(later.why("points(2000, 7)").unwrap().holds());
}

#[test]
fn a_closure_is_followed_from_the_few_points_that_a_rule_gives_it() {
    for (rule, query, answers) in [
        ("o(y) :- tc(5, y).", "o(y)", 994),
        ("from(5). o(y) :- from(x), tc(x, y).", "o(y)", 994),
        ("o(x, z) :- edge(x, y), tc(y, z).", "o(5, z)", 993),
        ("o(x, n) :- edge(x, _), n = count : tc(x, _).", "o(5, 994)", 1),
    ] {
        let path = (1..1000).map(|node| (node - 1, node));
        let changes = load(&mut engine(|_| {}), &format!("{EXIT} {} {rule} ?- {query}.", CLOSURES[0]), path);
        assert!(changes.visible == answers && changes.stored < 6000, "{rule} stores {}", changes.stored);
    }
}

#[test]
fn an_aggregate_over_a_join_covers_only_the_keys_of_its_rule() {
    let rule = "pair(1, 2). common(a, b, n) :- pair(a, b), n = count : { edge(a, x), edge(b, x) }. ?- common(1, 2, 1).";
    let changes = load(&mut engine(|options| options.demand = tidelog::Demand::Off), rule, (0..1000).map(|at| (at, 0)));
    assert!(changes.visible == 1 && changes.stored < 3000, "{} stored", changes.stored);
}

#[test]
fn a_wide_range_only_tests_what_a_join_gives() {
    let program = "block(1, 0, 4000000000). edge(1, -1). hit(ip) :- block(n, lo, hi), edge(n, ip), ip = range(lo, hi). .output hit";
    assert_eq!(load(&mut engine(|_| {}), program, [(1, 5), (1, 7), (2, 9)]).visible, 2);
}

#[test]
fn joins_on_inequalities_agree_with_recomputation() {
    let program = "near(x, y) :- n(_, x), n(_, y), x < y, y <= x + 3.
                   inside(k, x, a) :- n(k, x), span(k, a, b), a <= x, x < b.
                   ranged(x, a) :- n(k, x), span(k, a, b), x = range(b, a).
                   scaled(x, a) :- n(0, x), span(_, a, b), to_float(a) / 2.0 > to_float(x), x * 2 + 9 > b.
                   hop(x) :- n(0, x), x < 20.
                   hop(y) :- hop(x), n(1, y), x < y, y < x + 12.
                   .output near, inside, ranged, scaled, hop";
    let mut rng = fastrand::Rng::with_seed(1);
    let mut engines = [1, 3].map(|workers| engine(|options| options.workers = workers));
    let mut plain = engine(|options| options.live = false);
    let mut recomputing = engine(|options| options.algorithm = Algorithm::SemiNaive);
    let mut present: Vec<String> = Vec::new();
    for epoch in 0..12 {
        rng.shuffle(&mut present);
        let gone = present.split_off(present.len() - if epoch % 3 == 2 { 40 } else { 0 });
        let new = (0..if epoch == 0 { 500 } else { 60 }).map(|_| match (rng.i64(0..2), rng.i64(-50..600)) {
            (key, at) if rng.bool() => format!("n({key}, {at})."),
            (key, at) => format!("span({key}, {at}, {}).", at + rng.i64(-5..15)),
        });
        let new = Vec::from_iter(new);
        let signed =
            |sign: &str, facts: &[String]| String::from_iter(facts.iter().map(|fact| format!("{sign}{fact}\n")));
        let run = |engine: &mut Engine| match epoch {
            0 => insert(engine, &format!("{}{program}", signed("", &new)), []).relations,
            _ => commit(engine, &(signed("-", &gone) + &signed("+", &new))).relations,
        };
        let expected = run(&mut recomputing);
        assert!(expected.len() >= 4, "epoch {epoch}");
        for engine in engines.iter_mut().chain((epoch == 0).then_some(&mut plain)) {
            assert_eq!(run(engine), expected, "epoch {epoch}");
        }
        present.extend(new);
    }
}

#[test]
fn a_recursion_of_unknown_size_is_not_put_off_for_a_product_of_other_atoms() {
    let program = "points(v, h) :- alloc(v, h).
                   points(to, h) :- points(from, h), cast(kind, to, from), kind_of(h, own), below(own, kind).
                   .output points";
    let changes = insert(
        &mut engine(|_| {}),
        program,
        [
            ("alloc", facts((0..1000).map(|at| [at, at]))),
            ("cast", facts((0..1000).map(|at| [0, 1000 + at, at]))),
            ("kind_of", facts((0..1000).map(|at| [at, at]))),
            ("below", facts((0..1000).map(|at| [at, 0]))),
        ],
    );
    assert!(changes.visible == 2000 && changes.stored < 10_000, "{} stored", changes.stored);
}

#[test]
fn a_test_for_any_smaller_or_other_value_pairs_no_values() {
    for (rule, answers) in [
        ("o(k, x) :- edge(k, x), edge(k, y), y < x.", 2990),
        ("o(k, x) :- edge(k, x), edge(_, y), x + 10 <= y.", 2990),
        ("o(k, x) :- edge(k, x), edge(k, y), x != y.", 3000),
        ("o(k, x) :- edge(k, x), edge(k, y), x != y, y > x.", 2990),
    ] {
        let mut engine = engine(|_| {});
        assert_eq!(load(&mut engine, &format!("{rule} .output o"), (0..3000).map(|at| (at % 10, at))).visible, answers);
        assert!(derivations(&mut engine, rule) < 6 * 3000, "{rule}");
    }
}

#[test]
fn values_of_all_kinds_have_their_own_extremes() {
    let program = r#"v(1). v(2.5). v(3). v("a"). v("b"). v(to_float("nan")).
                     above(x) :- v(x), v(y), y < x.  below(x) :- v(x), v(y), x < y.  .output above, below"#;
    let mut engine = engine(|_| {});
    insert(&mut engine, program, []);
    for (relation, values) in
        [("above", [3.into(), 2.5.into(), "b".into()]), ("below", [1.into(), 2.5.into(), "a".into()])]
    {
        assert_eq!(Vec::from_iter(engine.read(relation).unwrap().iter().flatten()), values);
    }
}

#[test]
fn a_body_starts_from_its_smallest_part() {
    let joined = "edge(y, group), edge(x, group)";
    for rules in [
        format!("top(y) :- score(y, s), s > 9995. o(x, y) :- top(y), {joined}, even(x)."),
        format!("o(x, y) :- score(y, s), 9995 < s, {joined}, even(x)."),
        format!("score(x, -1) :- even(x). o(x, y) :- score(x, -1), {joined}, score(y, 9998)."),
        format!("limit(2). o(x, y) :- {joined}, even(y), limit(most), y < most."),
    ] {
        let data = [
            ("edge", facts((0..10_000).map(|at| [at, at % 20]))),
            ("score", facts((0..10_000).map(|at| [at, at]))),
            ("even", facts((0..5000).map(|at| [2 * at]))),
        ];
        let changes = insert(&mut engine(|_| {}), &format!("{rules} .output o"), data);
        assert!(changes.visible >= 500 && changes.stored < 50_000, "{rules} stores {}", changes.stored);
    }
}

#[test]
fn a_comparison_with_an_extreme_still_warns_of_unlike_values() {
    let program = r#"age("ann", "twenty"). limit(17). adult(p) :- age(p, a), limit(l), a > l. .output adult"#;
    assert_eq!(insert(&mut engine(|_| {}), program, []).warnings.len(), 1);
}

#[test]
fn a_recursion_that_is_split_by_a_column_copies_the_other_side() {
    let seeds = String::from_iter((0..100).map(|at| format!("from({at}, {at}). ")));
    let mut program = Batch::program("p.dl", &format!("{seeds} from(x, z) :- from(x, y), edge(y, z).")).unwrap();
    program.insert_all("edge", facts((0..50_000).map(|at| [at, at + 100])));
    let mut options = tidelog::Options::default();
    options.timely_arguments = ["-w2", "-z"].map(str::to_owned).into();
    let plan = tidelog::explain(program, &options, false).unwrap();
    let copied = Vec::from_iter(plan.lines().filter(|line| line.ends_with("in every process")));
    assert!(
        copied.len() == 1 && copied[0].contains("edge") && plan.contains("from, recursive, split by column 1"),
        "{plan}"
    );
}

#[test]
fn no_demand_reaches_an_ordered_component_or_what_it_reads() {
    use tidelog::Demand::{Auto, Magic, Off, Subsumptive, SubsumptivePlain};
    let program = ".decl tree(a: number, b: number) choice-domain b  .decl link(a: number, b: number) magic
        e(1, 2). link(x, y) :- e(x, y). link(x, z) :- link(x, y), e(y, z).
        tree(x, y) :- link(x, y), e(_, w), w < x. tree(y, z) :- tree(_, y), link(y, z).
        above(x, z) :- tree(x, y), link(y, z). ?- above(1, z). ?- tree(1, y).";
    let rules = |demand| {
        let mut options = tidelog::Options::default();
        options.demand = demand;
        let text = tidelog::explain(tidelog::Batch::program("p.dl", program).unwrap(), &options, false).unwrap();
        let rules = text.lines().take_while(|line| !line.is_empty()).map(str::trim);
        let own = rules.filter(|rule| rule.starts_with("link") || rule.starts_with("tree("));
        own.map(str::to_owned).collect::<std::collections::BTreeSet<_>>()
    };
    let written = rules(Off);
    assert!(written.len() == 5 && written.iter().all(|rule| !rule.contains("extreme")), "{written:#?}");
    [Auto, Magic, Subsumptive, SubsumptivePlain].into_iter().for_each(|demand| assert_eq!(rules(demand), written));
}
