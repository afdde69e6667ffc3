//! The built-in tests.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::functor::misapplied;
use super::{Fault, Size, Value, order, regex, text};

/// A test on two values. There is no variant for `>` or `>=`: `a > b` is written as `b < a`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Comparison {
    /// Both are the same value, exactly as in a join.
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Match,
    NotMatch,
    Contains,
    NotContains,
}

impl Comparison {
    /// How a program writes the comparison, such as `<=` or `!match`.
    pub fn spelling(self) -> &'static str {
        match self {
            Comparison::Equal => "=",
            Comparison::NotEqual => "!=",
            Comparison::Less => "<",
            Comparison::LessOrEqual => "<=",
            Comparison::Match => "match",
            Comparison::NotMatch => "!match",
            Comparison::Contains => "contains",
            Comparison::NotContains => "!contains",
        }
    }

    /// Whether the comparison holds. For `match` and `contains`, `a` is what is looked for and `b` is the text.
    pub fn holds(self, a: &Value, b: &Value) -> Result<bool, Fault> {
        Ok(match self {
            Comparison::Equal => a == b,
            Comparison::NotEqual => a != b,
            Comparison::Less | Comparison::LessOrEqual => {
                let sizes = [a, b].map(Size::of);
                self.on_sizes(&sizes, || a.cmp(b)).ok_or_else(|| order::incomparable(self.spelling(), [a, b]))?
            }
            Comparison::Match | Comparison::NotMatch | Comparison::Contains | Comparison::NotContains => {
                let outcome = text::of(a).zip(text::of(b)).and_then(|(a, b)| self.on_texts(a, b));
                outcome.ok_or_else(|| misapplied(self.spelling(), &[a.clone(), b.clone()]))??
            }
        })
    }

    /// Evaluates `<` or `<=`. Returns `None` if the two cannot be compared. `by_term` orders values that have no size.
    #[inline]
    pub(super) fn on_sizes(self, [a, b]: &[Size; 2], by_term: impl FnOnce() -> Ordering) -> Option<bool> {
        if a.is_comparable_with(b) {
            let order = a.order(b, by_term);
            return Some(if self == Comparison::Less { order.is_lt() } else { order.is_le() });
        }
        [a, b].iter().all(|size| matches!(size, Size::Number(_) | Size::NotANumber)).then_some(false)
    }

    /// Evaluates `match`, `contains` or the negation of one. Returns `None` for any other comparison.
    pub(super) fn on_texts(self, wanted: &str, text: &str) -> Option<Result<bool, Fault>> {
        match self {
            Comparison::Match | Comparison::NotMatch => {
                Some(regex::matches(wanted, text).map(|matches| matches == (self == Comparison::Match)))
            }
            Comparison::Contains | Comparison::NotContains => {
                Some(Ok(text.contains(wanted) == (self == Comparison::Contains)))
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Comparison::*;
    use super::*;

    fn test(comparison: Comparison, a: impl Into<Value>, b: impl Into<Value>) -> Result<bool, Fault> {
        comparison.holds(&a.into(), &b.into())
    }

    #[test]
    fn numbers_of_any_kind_order_by_size() {
        assert_eq!(test(Less, 1.5, 2), Ok(true));
        assert_eq!(test(Less, -1, Value::Unsigned(0)), Ok(true));
        assert_eq!(test(Less, i64::MAX, i64::MAX as f64), Ok(true));
        assert_eq!(test(LessOrEqual, 1.0, 1), Ok(true));
        assert_eq!(test(Equal, 1.0, 1), Ok(false));
        assert_eq!(test(Less, 1.0, f64::NAN), Ok(false));
        assert!(matches!(test(Less, 9, "1"), Err(Fault::Undefined(_))));
    }

    #[test]
    fn a_bad_pattern_fails_both_a_match_and_its_negation() {
        assert_eq!(test(NotMatch, "a", "ab"), Ok(true));
        assert_eq!(test(NotContains, "b", "abc"), Ok(false));
        for comparison in [Match, NotMatch] {
            assert!(matches!(test(comparison, "a)(b", "ab"), Err(Fault::Undefined(_))));
        }
    }
}
