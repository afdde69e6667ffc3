use std::collections::BTreeSet;

use super::*;

fn any_value(random: &mut fastrand::Rng) -> Value {
    let wide = [i64::MIN, -(1 << 30) - 1, -(1 << 30), 0, (1 << 30) - 1, 1 << 30, i64::MAX][random.usize(..7)];
    let start = ["", "a", "http://example.org/a/long/prefix/", "a\0\0\0\0\0\0\0\0\0\0\0\0"][random.usize(..4)];
    let end: String = (0..random.usize(..14)).map(|_| ['\0', 'a', 'é'][random.usize(..3)]).collect();
    match random.u8(..12) {
        0 => wide.into(),
        1 => Value::Unsigned(wide.unsigned_abs()),
        2 => [f64::NAN, f64::NEG_INFINITY, -2.0, -1.0, 0.0, 1.0][random.usize(..6)].into(),
        3 => Value::Rdf(format!("{start}{end}").into()),
        4 => Value::Record((0..random.usize(..3)).map(|_| any_value(random)).collect()),
        5 => [Value::Nil, Value::Branch(end.into(), [wide.into()].into())][random.usize(..2)].clone(),
        _ => format!("{start}{end}").into(),
    }
}

#[test]
fn rows_leave_an_engine_in_the_order_of_their_values() {
    let mut random = fastrand::Rng::with_seed(1);
    let dictionary = Dictionary::default();
    for (width, count) in [(1, 3000), (2, 3000), (3, 500), (4, 500), (7, 500), (2, 3)] {
        let expected: BTreeSet<Vec<Value>> =
            (0..count).map(|_| (0..width).map(|_| any_value(&mut random)).collect()).collect();
        let (mut shuffled, mut facts) = (Vec::from_iter(&expected), Facts::new(width));
        random.shuffle(&mut shuffled);
        shuffled.into_iter().for_each(|fact| facts.push(fact));
        assert!(Facts::from_rows(facts.into_rows(&dictionary), &dictionary).iter().eq(expected), "width {width}");
    }
}

#[test]
fn facts_from_an_engine_outlive_its_values_and_add_none() {
    let (dictionary, mut given) = (Dictionary::default(), Facts::new(2));
    given.push(&["a".into(), "b".into()]);
    let mut returned = Facts::from_rows(given.clone().into_rows(&dictionary), &dictionary);
    let unchanged = returned.clone();
    returned.push(&[1.into(), "c".into()]);
    assert_eq!(dictionary.entries(), 2);
    dictionary.sweep(Default::default());
    assert_eq!(unchanged, given);
    given.push(&[1.into(), "c".into()]);
    assert_eq!(returned, given);
}

#[test]
fn values_pushed_together_make_the_same_facts_as_one_by_one() {
    let fact = |at: i64| [Value::from(format!("s{}", at % 700).as_str()), Value::Number(at << 40), Value::Number(at)];
    let (mut together, mut single) = (Facts::new(3), Facts::new(3));
    together.push(&fact(0));
    together.push_values((1..1000).flat_map(fact));
    (0..1000).for_each(|at| single.push(&fact(at)));
    assert_eq!(together, single);
}

#[test]
fn an_engine_adopts_only_a_table_that_nobody_else_holds() {
    let mut facts = Facts::new(1);
    facts.push(&[Value::from("a")]);
    let (dictionary, copy) = (Dictionary::default(), facts.clone());
    facts.offer_table(&dictionary);
    assert_eq!(dictionary.entries(), 0);
    drop(copy);
    facts.offer_table(&dictionary);
    assert_eq!(dictionary.entries(), 1);
}
