use std::sync::Arc;

use super::*;
use crate::values::{Comparison, Dictionary, Functor, Marks};

fn record<const N: usize>(fields: [Value; N]) -> Value {
    Value::Record(fields.into())
}

/// Values of every kind, on both sides of each bound.
fn samples() -> Vec<Value> {
    let numbers = [i64::MIN, -(1 << 30) - 1, -(1 << 30), -7, -1, 0, 1, 2, 64, (1 << 30) - 1, 1 << 30, i64::MAX];
    let unsigneds = [0, 1, 3, (1 << 30) - 1, 1 << 30, 1 << 63, u64::MAX];
    let floats = [f64::NEG_INFINITY, -1.5, 0.0, 1.0, 1e300, f64::NAN];
    let mut values = Vec::from(numbers.map(Value::Number));
    values.extend(unsigneds.map(Value::Unsigned));
    values.extend(floats.map(Value::Float));
    values.extend(["", "a", "añb", "a.*", "(", "12", "<a>"].map(Value::from));
    values.extend([Value::Rdf("<a>".into()), Value::Nil, record([]), record([1.into()]), record([Value::Unsigned(1)])]);
    values.extend([record([1.into(), "b".into()]), record([1.into(), "a".into()]), record([record([Value::Nil])])]);
    values.extend([Value::Branch("B".into(), [].into()), Value::Branch("A".into(), [1.into()].into())]);
    values.push(Value::Branch("A".into(), [0.into()].into()));
    values
}

fn marks(words: &[Word]) -> Marks {
    let mut marks = Marks::default();
    marks.mark(words);
    marks
}

/// The dictionary of a process 0, and that of a process which asks it.
fn cluster(table: Table) -> (Arc<Dictionary>, Dictionary) {
    struct Near(Arc<Dictionary>);
    impl Authority for Near {
        fn word_of(&self, entry: &Entry) -> Word {
            self.0.word_of(entry)
        }
        fn entry_at(&self, position: usize) -> Entry {
            self.0.entry_at(position)
        }
        fn ord_of(&self, word: Word) -> Result<Word, Fault> {
            self.0.ord_of(word)
        }
    }
    let leader = Arc::new(Dictionary::default());
    leader.adopt_if_empty(&Arc::new(table));
    (leader.clone(), leader.following(Box::new(Near(leader.clone()))))
}

#[test]
fn words_compute_as_their_values_do() {
    use Comparison::*;
    use Functor::*;
    let unary = [Negate, BitNot, Not, Strlen, ToNumber, ToUnsigned, ToFloat, ToString, AsNumber, AsUnsigned, AsFloat];
    let binary = [Add, Subtract, Multiply, Divide, Remainder, Power, BitAnd, BitOr, BitXor, And, Or, Xor, Min, Max];
    let (leader, follower) = cluster(Table::default());
    let samples = samples();
    for dictionary in [&follower, &*leader] {
        let check = |functor: Functor, values: &[Value]| {
            let words: Vec<Word> = values.iter().map(|value| leader.word(value)).collect();
            let expected = functor.apply(values).map(|value| leader.word(&value));
            assert_eq!(dictionary.apply(functor, &words), expected, "{functor:?} of {values:?}");
        };
        for a in &samples {
            assert_eq!(dictionary.value(leader.word(a)), *a);
            unary.into_iter().chain([Cat, Ord, OrderClass]).for_each(|functor| check(functor, std::slice::from_ref(a)));
            for b in &samples {
                let (x, y, both) = (dictionary.word(a), dictionary.word(b), [a.clone(), b.clone()]);
                assert_eq!(dictionary.order(x, y), a.cmp(b), "{a} and {b}");
                let others = [Cat, ShiftLeft, ShiftRight, ShiftRightUnsigned];
                binary.into_iter().chain(others).for_each(|functor| check(functor, &both));
                let divide = crate::values::Filter::code_of(Divide).unwrap();
                check(Filter(crate::values::Filter::Try), &[divide, a.clone(), b.clone()]);
                check(Substr, &["añb".into(), a.clone(), b.clone()]);
                for test in [Equal, NotEqual, Less, LessOrEqual, Match, NotMatch, Contains, NotContains] {
                    assert_eq!(dictionary.compare(test, x, y), test.holds(a, b), "{a} {test:?} {b}");
                    check(Filter(crate::values::Filter::Test(test)), &both);
                }
            }
        }
    }
}

#[test]
fn threads_agree_on_words_while_the_table_grows() {
    const COUNT: usize = 60_000;
    let table = Table::default();
    let texts: Vec<String> = (0..COUNT).map(|number| format!("symbol {number}")).collect();
    let singly = || texts.iter().map(|text| table.enter(Item::Symbol(text))).collect::<Vec<_>>();
    let together = || {
        let mut words = vec![0; COUNT];
        for (texts, words) in texts.chunks(200).zip(words.chunks_mut(200)) {
            table.enter_all(&Vec::from_iter(texts.iter().map(|text| Item::Symbol(text))), words);
        }
        words
    };
    let results = std::thread::scope(|scope| {
        [scope.spawn(singly), scope.spawn(together), scope.spawn(singly), scope.spawn(together)]
            .map(|thread| thread.join().unwrap())
    });
    assert!(results.iter().all(|words| *words == results[0]));
    assert_eq!(table.entries(), COUNT);
    assert!(results[0].iter().zip(&texts).all(|(&word, text)| table.item(word) == Item::Symbol(text)));
}

#[test]
fn a_sweep_keeps_the_words_of_marked_values_and_their_parts() {
    let dictionary = Dictionary::default();
    let dropped = dictionary.word(&"dropped".into());
    let value = Value::Branch("Pair".into(), ["part".into(), record([0.5.into()])].into());
    let kept = dictionary.word(&value);
    let (old, added) = (dictionary.table(), dictionary.bytes_added());
    dictionary.sweep(marks(&[kept]));
    assert_eq!((dictionary.entries(), dictionary.bytes_added()), (5, added));
    assert_eq!((dictionary.value(kept), dictionary.word(&value)), (value, kept));
    assert_eq!(dictionary.word(&"new".into()), dropped);
    assert_eq!(old.item(dropped), Item::Symbol("dropped"));
}

#[test]
fn values_move_between_tables() {
    let (from, to) = (Table::default(), Table::default());
    to.word(&"first".into());
    let mut words: Vec<Word> = samples().iter().map(|value| from.word(value)).collect();
    to.import(&from, &mut words);
    assert_eq!(words, samples().iter().map(|value| to.word(value)).collect::<Vec<_>>());
}

#[test]
fn records_nest_to_the_limit_and_share_the_work_of_ord() {
    let dictionary = Dictionary::default();
    let mut word = dictionary.word(&Value::Nil);
    for _ in 0..MAX_RECORD_DEPTH {
        word = dictionary.pack(None, &[word, word]).unwrap();
    }
    assert!(dictionary.apply(Functor::Ord, &[word]).is_ok());
    dictionary.word(&"dropped".into());
    dictionary.sweep(marks(&[word]));
    assert!(matches!(dictionary.pack(None, &[word]), Err(Fault::Limit(_))));
    let mut fields = [0; 2];
    assert!(dictionary.unpack(word, None, &mut fields) && !dictionary.unpack(word, None, &mut [0]));
    assert_eq!(dictionary.pack(None, &fields), Ok(word));
}

#[test]
fn ord_is_the_same_in_every_release() {
    let values = ["a".into(), record(["a".into(), (-1).into(), Value::Nil]), Value::Branch("A".into(), [].into())];
    assert_eq!(
        values.map(|value| crate::values::ord::of(&value)),
        [2_794_935_776_900_823_893, 3_354_589_696_804_670_464, 6_660_908_815_328_623_777]
    );
}

#[test]
fn two_values_never_share_an_ord() {
    // The mask leaves only two possible values of `ord`.
    let (leader, follower) = cluster(Table { ord_mask: 1 << 40, ..Table::default() });
    let ord = |dictionary: &Dictionary, text: &str| dictionary.apply(Functor::Ord, &[dictionary.word(&text.into())]);
    let first = ord(&leader, "a").unwrap();
    let clashes = |text: &&str| ord(&follower, text).is_err_and(|fault| format!("{fault:?}").contains(r#"\"a\""#));
    let rival = ["b", "c", "d", "e", "f", "g"].into_iter().find(clashes).unwrap();
    let fault =
        Fault::Limit(format!("\"a\" and \"{rival}\" would have the same `ord`, so one of them must be changed"));
    assert_eq!(ord(&follower, "a"), Ok(first));

    leader.sweep(marks(&[first]));
    assert_eq!(ord(&leader, rival), Err(fault), "the number is still held");
    leader.sweep(Marks::default());
    assert!(ord(&leader, rival).is_ok());
}
