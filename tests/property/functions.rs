//! The oracle's functors, and the user functors that the engines are given.

use std::cell::RefCell;
use std::collections::BTreeMap;

use tidelog::{Algorithm, Batch, Engine, Options, Value};

use crate::model::{Datum, Finite, Function};

pub const DECLARATIONS: &str = "+.functor mix(n: number, s: symbol): number\n+.functor flip(s: symbol): symbol\n";

fn mix(number: i64, text: &str) -> i64 {
    (number % 3 + text.len() as i64) % 4
}

fn flip(text: &str) -> Option<String> {
    (!text.is_empty()).then(|| text.chars().rev().collect())
}

pub fn register(options: &mut Options) {
    options.functors.register("mix", |arguments| match arguments {
        [Value::Number(number), Value::Symbol(text)] => Ok(mix(*number, text).into()),
        _ => panic!("@mix{arguments:?}"),
    });
    options.functors.register("flip", |arguments| match arguments {
        [Value::Symbol(text)] => flip(text).map(Value::from).ok_or_else(|| "nothing to flip".to_owned()),
        _ => panic!("@flip{arguments:?}"),
    });
}

/// `None` if it is undefined.
pub fn call(function: Function, arguments: &[Datum]) -> Option<Datum> {
    use Datum::{Float, Number, Pair, Symbol, Unsigned};
    // Floats have one zero.
    let float = |float: f64| Float(Finite(float + 0.0));
    Some(match (function, arguments) {
        (Function::Infix('+'), [Number(a), Number(b)]) => Number(a.wrapping_add(*b)),
        (Function::Infix('-'), [Number(a), Number(b)]) => Number(a.wrapping_sub(*b)),
        (Function::Infix('*'), [Number(a), Number(b)]) => Number(a.wrapping_mul(*b)),
        (Function::Infix('/'), [Number(a), Number(b)]) => Number(a.checked_div(*b)?),
        (Function::Infix('%'), [Number(a), Number(b)]) => Number(a % b),
        (Function::Infix('+'), [Unsigned(a), Unsigned(b)]) => Unsigned(a.wrapping_add(*b)),
        (Function::Infix('-'), [Unsigned(a), Unsigned(b)]) => Unsigned(a.wrapping_sub(*b)),
        (Function::Infix('*'), [Unsigned(a), Unsigned(b)]) => Unsigned(a.wrapping_mul(*b)),
        (Function::Infix('+'), [Float(a), Float(b)]) => float(a.0 + b.0),
        (Function::Infix('-'), [Float(a), Float(b)]) => float(a.0 - b.0),
        (Function::Infix('*'), [Float(a), Float(b)]) => float(a.0 * b.0),
        (Function::Named("min"), [Number(a), Number(b)]) => Number(*a.min(b)),
        (Function::Named("max"), [Number(a), Number(b)]) => Number(*a.max(b)),
        (Function::Named("abs"), [Number(a)]) => Number(a.wrapping_abs()),
        (Function::Named("abs"), [Float(a)]) => float(a.0.abs()),
        (Function::Named("floor"), [Number(a)]) => Number(*a),
        (Function::Named("floor"), [Float(a)]) => float(a.0.floor()),
        (Function::Named("strafter"), [Symbol(a), Symbol(b)]) => {
            Symbol(a.find(&**b).map_or("", |at| &a[at + b.len()..]).into())
        }
        (Function::Named("strstarts"), [Symbol(a), Symbol(b)]) => Number((a.find(&**b) == Some(0)).into()),
        (Function::Negate, [Number(a)]) => Number(a.wrapping_neg()),
        (Function::Negate, [Float(a)]) => float(-a.0),
        (Function::Cat, [Symbol(a), Symbol(b)]) => Symbol(format!("{a}{b}").into()),
        (Function::Strlen, [Symbol(a)]) => Number(a.len() as i64),
        (Function::Splice, [Symbol(a), Symbol(b)]) => {
            Symbol(String::from_iter(a.chars().chain(b.chars()).take(2)).into())
        }
        (Function::Pack, [Number(a), Symbol(b)]) => Pair(*a, b.clone()),
        (Function::Ord, [datum]) => Number(ord(datum)),
        (Function::User("mix"), [Number(a), Symbol(b)]) => Number(mix(*a, b)),
        (Function::User("flip"), [Symbol(a)]) => Symbol(flip(a)?.into()),
        _ => unreachable!("the programs are typed"),
    })
}

/// The `ord` of a symbol or pair. Any numbers would do that depend on the value alone, are distinct and are not negative.
/// So each is taken from an engine that has seen no other value, and is then required of all engines.
pub fn ord(datum: &Datum) -> i64 {
    thread_local!(static KNOWN: RefCell<BTreeMap<Datum, i64>> = const { RefCell::new(BTreeMap::new()) });
    KNOWN.with_borrow_mut(|known| {
        if let Some(&ord) = known.get(datum) {
            return ord;
        }
        let mut options = Options::default();
        options.algorithm = Algorithm::Naive;
        let mut engine = Engine::new(options).unwrap();
        engine.commit(Batch::program("ord", &format!("one({datum}). its(ord(x)) :- one(x).")).unwrap()).unwrap();
        let Value::Number(ord) = engine.read("its").unwrap().get(0).unwrap()[0] else { panic!("ord({datum})") };
        assert!(ord >= 0 && known.values().all(|other| *other != ord), "ord({datum}) is {ord}, after {known:?}");
        known.insert(datum.clone(), ord);
        ord
    })
}
