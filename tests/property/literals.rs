//! XSD literals under random changes, in the shapes of rules that are computed by sorting and searching.
//!
//! The oracle never parses a literal. Each is made from its value, in one of several spellings.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use fastrand::Rng;
use tidelog::{Algorithm, Batch, Engine};
use tidelog_dataflows::tuning;

use crate::model::list;

/// The classes within which `<` holds, in the order in which `min` prefers them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Number,
    Boolean,
    Instant,
    IllFormed,
    Text,
}

/// The fields are in the order in which `min` goes by them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Literal {
    class: Class,
    /// Quarters for a number, and hours since January 2020 began in UTC for an instant.
    size: i64,
    /// For a number: whether it is a decimal that is greater than `size` says, by less than a float can tell.
    is_above: bool,
    spelling: String,
    is_integer: bool,
    /// For an instant: the day of the month in its own time zone.
    day: i64,
}

fn literal(rng: &mut Rng) -> Literal {
    let (mut size, mut is_above, mut day) = (rng.i64(1..40), false, 0);
    let (class, text, name) = match rng.u8(..16) {
        0..3 => {
            size = (size - 12) / 4 * 4;
            let text = if rng.bool() { format!("{}", size / 4) } else { format!("{:+03}", size / 4) };
            (Class::Number, text, ["integer", "byte"][rng.usize(..2)])
        }
        3 | 4 => (Class::Number, format!("{:.2}", size as f64 / 4.0), "decimal"),
        5 => {
            is_above = true;
            (Class::Number, format!("{:.17}1", size as f64 / 4.0), "decimal")
        }
        6 | 7 => (Class::Number, format!("{}e-2", size * 25), "double"),
        8..12 => {
            size += 24;
            let zone = rng.i64(-2..3) * 6;
            day = (size + zone) / 24 + 1;
            let zone_text = if zone == 0 { ["", "Z"][rng.usize(..2)].into() } else { format!("{zone:+03}:00") };
            (Class::Instant, format!("2020-01-{day:02}T{:02}:00:00{zone_text}", (size + zone) % 24), "dateTime")
        }
        12 => {
            (size, day) = (size / 14 * 24, size / 14 + 1);
            (Class::Instant, format!("2020-01-{day:02}"), "date")
        }
        13 => {
            size %= 2;
            (Class::Boolean, [["0", "1"], ["false", "true"]][rng.usize(..2)][size as usize].into(), "boolean")
        }
        14 => (Class::IllFormed, format!("x{}", std::mem::take(&mut size) % 2), "integer"),
        _ => (Class::Text, format!("{size:02}"), "string"),
    };
    let datatype =
        if class == Class::Text { String::new() } else { format!("^^<http://www.w3.org/2001/XMLSchema#{name}>") };
    Literal {
        class,
        size,
        is_above,
        spelling: format!("{text:?}{datatype}"),
        is_integer: ["integer", "byte"].contains(&name),
        day,
    }
}

fn order(a: &Literal, b: &Literal) -> Option<Ordering> {
    (a.class == b.class && a.class != Class::IllFormed).then(|| (a.size, a.is_above).cmp(&(b.size, b.is_above)))
}

fn less(a: &Literal, b: &Literal) -> bool {
    order(a, b).is_some_and(Ordering::is_lt)
}

fn at_most(a: &Literal, b: &Literal) -> bool {
    order(a, b).is_some_and(Ordering::is_le)
}

const RULES: &str = r#"
    below(i, j) :- a(i, x), b(j, y), x < y.
    above(i, j) :- a(i, x), b(j, y), x >= y.
    under_both(i, j) :- a(i, x), b(j, y), a(0, z), x < min(y, z).
    soon(i, j) :- a(i, x), b(j, y), x < y, y <= x + "PT7H"^^xsd:duration.
    near(i, j) :- a(i, x), b(j, y), floor(x) - floor(y) > 2.
    beaten(i) :- a(i, x), b(_, y), y < x.
    rank(i, x, n) :- a(i, x), n = count : { b(_, y), y <= x }.
    next(i, m) :- a(i, x), m = min y : { b(_, y), y > x }.
    top(m) :- m = max x : a(_, x).
    total(s) :- s = sum x : { a(_, x), datatype(x) != xsd:decimal, is_numeric(x) = 1 }.
    on_day(i, day(x)) :- a(i, x).
    best(i, min(x)) :- a(i, x).
    best(j, min(x)) :- best(i, x), b(i, _), j = (i + 1) % 8, b(j, _).
    .output below, above, under_both, soon, near, beaten, rank, next, top, total, on_day, best"#;

type Facts = BTreeSet<(i64, Literal)>;

fn expected(a: &Facts, b: &Facts) -> BTreeSet<String> {
    let mut facts = BTreeSet::new();
    for (i, x) in a {
        for (j, y) in b {
            let are = |class| x.class == class && y.class == class;
            let pairs = [
                ("below", less(x, y)),
                ("above", at_most(y, x)),
                ("under_both", a.iter().any(|(key, z)| *key == 0 && less(x, y.min(z)))),
                ("soon", are(Class::Instant) && less(x, y) && y.size <= x.size + 7),
                ("near", are(Class::Number) && x.size.div_euclid(4) - y.size.div_euclid(4) > 2),
            ];
            facts.extend(pairs.iter().filter(|(_, holds)| *holds).map(|(name, _)| format!("{name}({i}, {j})")));
            facts.extend(less(y, x).then(|| format!("beaten({i})")));
        }
        let others = || b.iter().map(|(_, y)| y);
        facts.insert(format!("rank({i}, {}, {})", x.spelling, others().filter(|y| at_most(y, x)).count()));
        facts.extend(others().filter(|y| less(x, y)).min().map(|next| format!("next({i}, {})", next.spelling)));
        facts.extend((x.class == Class::Instant).then(|| format!("on_day({i}, {})", x.day)));
    }
    facts.extend(a.iter().map(|(_, x)| x).max().map(|top| format!("top({})", top.spelling)));

    let summed = Vec::from_iter(
        a.iter().map(|(_, x)| x).filter(|x| x.class == Class::Number && !x.spelling.contains("#decimal")),
    );
    let quarters: i64 = summed.iter().map(|x| x.size).sum();
    let is_whole = summed.iter().all(|x| x.is_integer);
    facts.insert(if is_whole {
        format!("total({})", quarters / 4)
    } else {
        format!("total({:?})", quarters as f64 / 4.0)
    });

    let (mut reached, is_linked) = (a.clone(), |key: i64| b.iter().any(|(own, _)| *own == key));
    for _ in 0..8 {
        let onward = reached.iter().filter(|(i, _)| is_linked(*i) && is_linked((i + 1) % 8));
        reached.extend(Vec::from_iter(onward.map(|(i, x)| ((i + 1) % 8, x.clone()))));
    }
    let best = reached.iter().filter(|(i, x)| !reached.iter().any(|(j, y)| i == j && less(y, x)));
    facts.extend(best.map(|(i, x)| format!("best({i}, {})", x.spelling)));
    facts
}

#[test]
fn xsd_literals_agree_with_their_values() {
    for seed in 0..24 {
        let mut rng = Rng::with_seed(seed);
        let algorithm = [Algorithm::Dataflow, Algorithm::Dataflow, Algorithm::Dataflow, Algorithm::SemiNaive]
            [seed as usize / 2 % 4];
        let options = super::options(algorithm, super::DEMANDS[0], ["-w 1", "-w 2", "-w 2 -z"][seed as usize % 3]);
        let mut engine = if seed < 20 { tuning::lower(|| Engine::new(options)) } else { Engine::new(options) }.unwrap();
        let declarations = if seed % 2 == 0 { ".decl a, b(key: number, value: symbol)" } else { "" };
        engine.commit(Batch::program("literals", &format!("{declarations} {RULES}")).unwrap()).unwrap();
        let (mut base, mut shown) = ([Facts::new(), Facts::new()], BTreeSet::from(["total(0)".to_owned()]));
        for epoch in 0..12 {
            let mut text = String::new();
            for _ in 0..rng.usize(1..if epoch < 2 { 80 } else { 12 }) {
                let side = rng.usize(..2);
                let present = rng.choice(&base[side]).cloned().filter(|_| epoch > 1 && rng.bool());
                let fact = present.unwrap_or_else(|| (rng.i64(0..30), literal(&mut rng)));
                let sign = if base[side].remove(&fact) || !base[side].insert(fact.clone()) { '-' } else { '+' };
                text += &format!("{sign}{}({}, {}).\n", ["a", "b"][side], fact.0, fact.1.spelling);
            }
            for changed in engine.commit(Batch::parse("batch", &text).unwrap()).unwrap().relations {
                let spell = |fact: &[tidelog::Value]| format!("{}({})", changed.relation, list(fact));
                changed.retracted.iter().for_each(|fact| assert!(shown.remove(&spell(&fact))));
                shown.extend(changed.inserted.iter().map(|fact| spell(&fact)));
            }
            let expected = expected(&base[0], &base[1]);
            let [extra, missing] = [shown.difference(&expected), expected.difference(&shown)].map(Vec::from_iter);
            assert!(shown == expected, "seed {seed}, epoch {epoch}: extra {extra:?}, missing {missing:?}");
        }
    }
}
