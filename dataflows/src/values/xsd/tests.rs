use std::cmp::Ordering;

use super::literal;
use crate::values::{Comparison, Dictionary, Functor, Size, Value, order};

/// Values of every class, with ties, extremes and ill-formed literals.
fn samples() -> Vec<Value> {
    let texts = [
        ("integer", "9 100 -0 +09 9007199254740993 170141183460469231731687303715884105727 1x"),
        ("integer", "-170141183460469231731687303715884105728 99999999999999999999999999999999999999999"),
        (
            "decimal",
            "0.1 9.0 1.000000000000000001 0.10000000000000000001 9007199254740992.5 -170141183460469231731.6 .",
        ),
        ("double", "1e-1 9 INF -INF NaN 1e300 infinity"),
        ("boolean", "true 0 yes"),
        ("dateTime", "2000-01-01T00:00:00 2000-01-01T01:00:00+01:00 1999-12-31T24:00:00Z -2999999999-01-01T00:00:00"),
        ("date", "2000-01-01 2000-01-01-14:00 2000-02-30 2999999999-12-31 9223372036854775807-01-01 é"),
        ("gYear", "2000 -0001 99999999999999"),
        ("time", "00:30:00+01:00 23:30:00Z 24:00:00"),
        ("duration", "P1D PT24H P1Y P12M P1M1D -P1D PT0S P2999999999Y -P9223372036854775807M PT99999999999999999S"),
    ];
    let literals = texts.iter().flat_map(|(name, texts)| texts.split(' ').map(move |text| literal(text, name)));
    let plain = [9.into(), 0.1.into(), 1.into(), i64::MIN.into(), 2f64.powi(53).into(), f64::NAN.into(), "9".into()];
    literals.chain(plain).chain([Value::Rdf("<a>".into()), Value::Rdf("\"a\"@en".into()), Value::Nil]).collect()
}

#[test]
fn the_order_is_total_and_the_same_on_words() {
    let (mut values, dictionary) = (samples(), Dictionary::default());
    values.sort_by(order::total);
    for (at, a) in values.iter().enumerate() {
        let mut is_tied = true;
        for b in &values[at + 1..] {
            let (x, y) = (dictionary.word(a), dictionary.word(b));
            assert_eq!(order::total(a, b), Ordering::Less, "{a} {b}");
            assert_eq!(dictionary.apply(Functor::Max, &[x, y]), Ok(y), "{a} {b}");
            let by_size = dictionary.order_by_size(x, y);
            assert!(by_size.is_lt() || is_tied && by_size.is_eq(), "{a} {b}");
            is_tied = by_size.is_eq();
            let is_one_class = dictionary.order_class(x).is_some_and(|own| dictionary.order_class(y) == Some(own));
            assert_eq!(is_one_class, Size::of(a).is_comparable_with(&Size::of(b)));
            assert_eq!(Comparison::Less.holds(a, b) == Ok(true), is_one_class && by_size.is_lt(), "{a} {b}");
            assert_eq!(dictionary.compare(Comparison::LessOrEqual, y, x), Comparison::LessOrEqual.holds(b, a));
        }
    }
}

#[test]
fn every_functor_gives_the_same_on_words_as_on_values() {
    let (values, dictionary) = (samples(), Dictionary::default());
    let pairs = values.iter().flat_map(|a| values.iter().map(move |b| vec![a.clone(), b.clone()]));
    for arguments in values.iter().map(|only| vec![only.clone()]).chain(pairs) {
        let words = Vec::from_iter(arguments.iter().map(|value| dictionary.word(value)));
        for &functor in Functor::SELF_CONTAINED {
            let on_words = dictionary.apply(functor, &words).map(|word| dictionary.value(word));
            assert_eq!(on_words, functor.apply(&arguments), "{functor:?} of {arguments:?}");
        }
    }
}
