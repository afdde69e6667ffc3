//! The functors that make one test out of many, so that `x = 1; y / x > 2` needs no rule for each alternative.
//!
//! All operands are evaluated before their functor, so a fault in one alternative would end the whole derivation. Within a
//! filter a fault is therefore a value, which no program can write, and which only [`Filter::Verdict`] raises again.
//! A test is 1 if it holds, 0 if not, or such a value.

use serde::{Deserialize, Serialize};

use super::{Comparison, Fault, Functor, Value, Word, word};

const UNDEFINED: &str = "#undefined";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Filter {
    /// Compares its two operands.
    Test(Comparison),
    /// `Same` and `Different` are the tests `=` and `!=` for operands that cannot be undefined, so comparing words is
    /// enough.
    Same,
    Different,
    /// Whether all operands, which are tests, hold.
    All,
    /// Whether any of the operands, which are tests, holds.
    Any,
    /// Like `Any`, at the top of a filter. It raises the fault if no test holds and one is undefined.
    Verdict,
    /// Applies the functor whose code is its first operand to the others.
    Try,
}

impl Filter {
    /// The value of a test that holds.
    pub const HOLDS: Value = Value::Number(1);
    const FAILS: Value = Value::Number(0);

    /// The code that stands for `functor` under [`Filter::Try`], or `None` if it cannot be called that way.
    pub fn code_of(functor: Functor) -> Option<Value> {
        Functor::SELF_CONTAINED.iter().position(|tried| *tried == functor).map(|at| Value::Number(at as i64))
    }

    /// The inverse of [`Filter::code_of`].
    pub fn functor_of(code: &Value) -> Option<Functor> {
        if let Value::Number(at) = *code { Functor::SELF_CONTAINED.get(at as usize).copied() } else { None }
    }

    pub(super) fn apply(self, operands: &[Value]) -> Result<Value, Fault> {
        let undefined = operands.iter().find_map(|operand| match operand {
            Value::Branch(name, fields) if &**name == UNDEFINED => Some((operand, fields.first()?)),
            _ => None,
        });
        let result = match (self, undefined) {
            (Filter::Any | Filter::Verdict, _) if operands.contains(&Filter::HOLDS) => Ok(Filter::HOLDS),
            (Filter::All, _) if operands.contains(&Filter::FAILS) => Ok(Filter::FAILS),
            (Filter::Verdict, Some((_, Value::Symbol(reason)))) => return Err(Fault::Undefined(reason.to_string())),
            (_, Some((undefined, _))) => Ok(undefined.clone()),
            (Filter::Any | Filter::Verdict, None) => Ok(Filter::FAILS),
            (Filter::All, None) => Ok(Filter::HOLDS),
            (Filter::Test(comparison), None) => {
                comparison.holds(&operands[0], &operands[1]).map(|holds| Value::Number(holds.into()))
            }
            (Filter::Same | Filter::Different, None) => {
                Ok(Value::Number(((operands[0] == operands[1]) == (self == Filter::Same)).into()))
            }
            (Filter::Try, None) => Filter::functor_of(&operands[0]).expect("a code").apply(&operands[1..]),
        };
        match result {
            Err(Fault::Undefined(reason)) => Ok(Value::Branch(UNDEFINED.into(), [Value::Symbol(reason.into())].into())),
            result => result,
        }
    }

    /// What [`Functor::apply`] gives, or `None` if the words alone do not tell.
    #[inline]
    pub(super) fn on_words(self, operands: &[Word]) -> Option<Word> {
        let number = |&word: &Word| word::to_number(word);
        let holds = match (self, operands) {
            (Filter::Test(comparison), [a, b]) => match (comparison, number(a).zip(number(b))) {
                (Comparison::Equal, Some((a, b))) => a == b,
                (Comparison::NotEqual, Some((a, b))) => a != b,
                (Comparison::Less, Some((a, b))) => a < b,
                (Comparison::LessOrEqual, Some((a, b))) => a <= b,
                _ => return None,
            },
            (Filter::Same, [a, b]) => a == b,
            (Filter::Different, [a, b]) => a != b,
            (Filter::All, _) => operands.iter().try_fold(true, |all, test| Some(all & (number(test)? != 0)))?,
            (Filter::Any | Filter::Verdict, _) => {
                operands.iter().try_fold(false, |any, test| Some(any | (number(test)? != 0)))?
            }
            _ => return None,
        };
        word::from_number(holds.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_undefined_test_counts_only_where_it_would_decide() {
        let divide = Filter::code_of(Functor::Divide).unwrap();
        let quotient = Filter::Try.apply(&[divide, 1.into(), 0.into()]).unwrap();
        let undefined = Filter::Test(Comparison::NotEqual).apply(&[quotient, 1.into()]).unwrap();
        let verdict = |other: Value| Filter::Verdict.apply(&[undefined.clone(), other]);
        assert_eq!(verdict(Filter::HOLDS), Ok(Filter::HOLDS));
        assert_eq!(verdict(Filter::FAILS), Err(Fault::Undefined("division by zero".into())));
        assert_eq!(Filter::All.apply(&[undefined.clone(), Filter::FAILS]), Ok(Filter::FAILS));
        assert_eq!(Filter::All.apply(&[undefined.clone(), Filter::HOLDS]), Ok(undefined));
    }
}
