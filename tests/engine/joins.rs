//! Joins whose obvious plan is quadratic, or worse. Four times the input may take them six times the rows.

use tidelog::{Batch, Engine, Facts, Value};

use crate::engine;

type Data = Vec<(&'static str, Vec<Vec<Value>>)>;

/// Summed over the rules of the profile.
fn rows_joined(engine: &mut Engine) -> u64 {
    let profile = engine.profile().unwrap();
    let rules = profile.lines().skip(1).map_while(|line| line.split_whitespace().nth(2)?.parse::<u64>().ok());
    rules.sum()
}

fn batch(mut batch: Batch, data: &Data, takes: impl Fn(usize) -> bool) -> Batch {
    for (relation, rows) in data {
        let mut facts = Facts::new(rows[0].len());
        rows.iter().enumerate().filter(|&(at, _)| takes(at)).for_each(|(_, row)| facts.push(row));
        batch.insert_all(relation, facts);
    }
    batch
}

/// In one batch, and in two halves. `answers` gives the size of `o`.
#[track_caller]
fn grows_gently(rules: &str, data: impl Fn(i64) -> Data, answers: impl Fn(i64) -> i64) {
    for live in [false, true] {
        let [small, large] = [2000, 8000].map(|size| {
            let (mut engine, data) =
                (engine(|options| (options.live, options.list_changes) = (live, false)), data(size));
            let program = Batch::program("program.dl", &format!("{rules} .output o")).unwrap();
            let mut changes = engine.commit(batch(program, &data, |at| !live || at % 2 == 0)).unwrap();
            if live {
                changes = engine.commit(batch(Batch::new(), &data, |at| at % 2 == 1)).unwrap();
            }
            assert_eq!(changes.visible as i64, answers(size), "{rules}");
            (rows_joined(&mut engine), changes.stored)
        });
        assert!(large.0 <= 6 * small.0 && large.1 <= 5 * small.1, "{rules}, live: {live}: {small:?} grew to {large:?}");
    }
}

fn column(size: i64, value: impl Fn(i64) -> Value) -> Vec<Vec<Value>> {
    (0..size).map(|at| vec![value(at)]).collect()
}

fn table(rows: impl IntoIterator<Item = (i64, i64)>) -> Vec<Vec<Value>> {
    rows.into_iter().map(|(a, b)| vec![a.into(), b.into()]).collect()
}

#[test]
fn an_equality_between_computed_values_is_a_key() {
    let numbers = |size| vec![("a", column(size, Value::from)), ("b", column(size, Value::from))];
    for test in
        ["y = x + 8", "y - x = 8", "x * 3 + 24 = 3 * y", "to_string(x + 8) = to_string(y)", "[x + 8, 1] = [y, 1]"]
    {
        grows_gently(&format!("o(x, y) :- a(x), b(y), {test}."), numbers, |size| size - 8);
    }
    let words = |size| ["a", "b"].map(|name| (name, column(size, |at| format!("{at:08}{name}").into()))).into();
    grows_gently("o(x, y) :- a(x), b(y), substr(x, 0, 8) = substr(y, 0, 8).", words, |size| size);
    grows_gently("r([x, 1]) :- a(x). o(x) :- b(x), r([x, _]).", numbers, |size| size);
    let grouped = |size| ["a", "b"].map(|name| (name, table((0..size).map(|at| (at % 2, at))))).into();
    grows_gently("o(x, y) :- a(g, x), b(g, y), to_float(x) = to_float(y) + 2.0.", grouped, |size| size - 2);
}

#[test]
fn a_band_is_searched_however_it_is_arranged() {
    let kinds: [fn(i64) -> Value; 4] = [
        |at| (10 * at).into(),
        |at| (1_700_000_000_000 + 10 * at).into(),
        |at| Value::Unsigned(100 + 10 * at as u64),
        |at| (10.0 * at as f64).into(),
    ];
    let bands = [
        "x < y, y <= x + 15",
        "x < y, y - x <= 15",
        "15 + x >= y, y > x",
        "x < y, 2 * (y - x) < 31",
        "x < y, (y - x) / 4 < 4",
        "x + 1 <= y, max(x, y - 15) <= x",
    ];
    for (kind, band) in kinds.into_iter().flat_map(|kind| bands.map(|band| (kind, band))) {
        grows_gently(
            &format!("o(x, y) :- p(x), p(y), {band}."),
            |size| vec![("p", column(size, kind))],
            |size| size - 1,
        );
    }
}

#[test]
fn intervals_of_symbols_are_searched() {
    let word = |at: i64| Value::from(format!("http://example.org/a/long/prefix/{at:08}"));
    let data = |size| {
        let spans = (0..size).map(|at| vec![word(3 * at), word(3 * at + 2)]).collect();
        vec![("span", spans), ("p", column(size, |at| word(3 * at + 1)))]
    };
    grows_gently("o(x, a) :- p(x), span(a, b), a <= x, x < b.", data, |size| size);
}

#[test]
fn an_unsigned_difference_that_wraps_is_not_taken_for_a_negative_one() {
    let mut engine = engine(|_| {});
    let program = Batch::program("program.dl", "o(x, y) :- p(x), p(y), y - x > 1000u. .output o").unwrap();
    let data = vec![("p", column(300, |at| Value::Unsigned(at as u64)))];
    assert_eq!(engine.commit(batch(program, &data, |_| true)).unwrap().visible, 300 * 299 / 2);
}

#[test]
fn a_cycle_through_a_hub_costs_no_pairs_of_spokes() {
    // Spokes lead into the hub and others out of it, and one ring lies beside them.
    for length in 3..=6 {
        let atoms = Vec::from_iter((0..length).map(|at| format!("e(v{at}, v{})", (at + 1) % length)));
        let data = |size| {
            let ring = (0..length).map(|at| (-1 - at, -1 - (at + 1) % length));
            vec![("e", table((1..size).flat_map(|at| [(at, 0), (0, size + at)]).chain(ring)))]
        };
        grows_gently(&format!("o(v0, v1) :- {}.", atoms.join(", ")), data, |_| length);
    }
}

#[test]
fn columns_that_nothing_needs_multiply_nothing() {
    let hot = |size| vec![("a", table((0..size).map(|at| (0, at)))), ("b", table((0..size).map(|at| (0, at))))];
    grows_gently("o(y) :- a(x, y), b(x, _).", hot, |size| size);
    grows_gently("o(y) :- a(_, y), b(_, z), a(_, z).", hot, |size| size);
    grows_gently("c(x, z % 3, z) :- b(x, z). o(y, r) :- a(x, y), c(x, r, _).", hot, |size| 3 * size);
}

#[test]
fn the_paths_of_a_long_body_are_not_listed_when_only_their_ends_count() {
    let complete = table((0..40).flat_map(|from| (0..40).map(move |to| (from, to))));
    let rule = "o(a, h) :- e(a, b), e(b, c), e(c, d), e(d, f), e(f, g), e(g, i), e(i, j), e(j, h). .output o";
    for live in [false, true] {
        let mut engine = engine(|options| options.live = live);
        let program = batch(Batch::program("program.dl", rule).unwrap(), &vec![("e", complete.clone())], |_| true);
        assert_eq!(engine.commit(program).unwrap().visible, 1600);
        assert!(rows_joined(&mut engine) < 50_000_000, "{}", engine.profile().unwrap());
        if live {
            let all_into_zero = String::from_iter((0..40).map(|from| format!("-e({from}, 0). ")));
            assert_eq!(engine.commit(Batch::parse("batch", &all_into_zero).unwrap()).unwrap().retracted, 40);
        }
    }
}

#[test]
fn a_change_that_derives_nothing_in_an_ordered_stratum_leaves_it_alone() {
    let mut engine = engine(|_| {});
    let program = "far(0, 0). far(y, d + 1) :- far(x, d), e(x, y). far(x, d) <= far(x, less) :- less < d. .output far";
    let path = vec![("e", table((0..1000).map(|at| (at, at + 1))))];
    engine.commit(batch(Batch::program("program.dl", program).unwrap(), &path, |_| true)).unwrap();
    let before = rows_joined(&mut engine);
    assert_eq!(crate::commit(&mut engine, "+e(5000, 7).").inserted, 0);
    assert!(rows_joined(&mut engine) < before + 200);
    assert_eq!(crate::commit(&mut engine, "+e(0, 5000).").inserted, 1 + 994);
}
