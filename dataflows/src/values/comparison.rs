//! The built-in tests.

use std::cell::RefCell;
use std::cmp::Ordering;

use fancy_regex::{Expr, Regex};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::functor::misapplied;
use super::{Fault, Value, numeric, text};

/// How many compiled patterns a thread keeps.
const CACHED_PATTERNS: usize = 256;

/// `a > b` is written as `b < a`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Comparison {
    /// The same value, exactly as a join matches.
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
    /// How a program writes it, such as `<=` or `!match`.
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

    /// For `match` and `contains`, `a` is what is looked for and `b` the text.
    pub fn holds(self, a: &Value, b: &Value) -> Result<bool, Fault> {
        let texts = || text::of(a).zip(text::of(b)).ok_or_else(|| misapplied(self.spelling(), &[a.clone(), b.clone()]));
        let is_number = |value: &Value| matches!(value, Value::Number(_) | Value::Unsigned(_) | Value::Float(_));
        Ok(match self {
            Comparison::Equal => a == b,
            Comparison::NotEqual => a != b,
            Comparison::Less | Comparison::LessOrEqual if is_number(a) != is_number(b) => {
                return Err(misapplied(self.spelling(), &[a.clone(), b.clone()]));
            }
            Comparison::Less => numeric::order(a, b).is_some_and(Ordering::is_lt),
            Comparison::LessOrEqual => numeric::order(a, b).is_some_and(Ordering::is_le),
            Comparison::Match | Comparison::NotMatch => {
                let (pattern, text) = texts()?;
                matches(pattern, text)? == (self == Comparison::Match)
            }
            Comparison::Contains | Comparison::NotContains => {
                let (part, text) = texts()?;
                text.contains(part) == (self == Comparison::Contains)
            }
        })
    }
}

fn matches(pattern: &str, text: &str) -> Result<bool, Fault> {
    thread_local!(static CACHE: RefCell<FxHashMap<Box<str>, Result<Regex, Fault>>> = RefCell::default());
    CACHE.with_borrow_mut(|cache| {
        if !cache.contains_key(pattern) {
            if cache.len() >= CACHED_PATTERNS {
                cache.clear();
            }
            cache.insert(pattern.into(), compile(pattern));
        }
        let regex = cache[pattern].as_ref().map_err(Fault::clone)?;
        let gave_up = |_| Fault::Limit(format!("its pattern {} backtracks too much", text::excerpt(&pattern.into())));
        regex.is_match(text).map_err(gave_up)
    })
}

fn compile(pattern: &str) -> Result<Regex, Fault> {
    let invalid = |why: &dyn std::fmt::Display| {
        Fault::Undefined(format!("{} is not a regular expression: {why}", text::excerpt(&pattern.into())))
    };
    if has_stray_brace(pattern) {
        return Err(invalid(&r"a `{` starts a count such as `{2,3}`, and `\{` is the character"));
    }
    // Parsed alone first, because the anchoring group would balance `a)(b`.
    Expr::parse_tree(pattern).and_then(|_| Regex::new(&format!(r"\A(?:{pattern})\z"))).map_err(|error| invalid(&error))
}

/// Whether a `{` starts no count. Soufflé refuses such a pattern, while `fancy_regex` takes the brace for text.
fn has_stray_brace(pattern: &str) -> bool {
    let (mut rest, mut in_class) = (pattern.as_bytes(), false);
    loop {
        rest = match rest {
            [] => return false,
            [b'\\', b'p' | b'P' | b'u' | b'x', b'{', after @ ..] | [b'\\', _, after @ ..] => after,
            [b'[', b':', after @ ..] if in_class => after.splitn(2, |&byte| byte == b']').nth(1).unwrap_or_default(),
            [b'{', after @ ..] if !in_class => {
                let end = after.iter().find(|byte| !byte.is_ascii_digit() && **byte != b',');
                if end != Some(&b'}') || !after[0].is_ascii_digit() {
                    return true;
                }
                after
            }
            [next, after @ ..] => {
                in_class = *next == b'[' || in_class && *next != b']';
                after
            }
        };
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
    fn patterns_cover_the_whole_text() {
        assert_eq!(test(Match, "a|ab", "ab"), Ok(true));
        assert_eq!(test(Match, "a", "ab"), Ok(false));
        assert_eq!(test(Match, r"(.)\1", "zz"), Ok(true));
        assert_eq!(test(NotContains, "b", "abc"), Ok(false));
        for comparison in [Match, NotMatch] {
            assert!(matches!(test(comparison, "a)(b", "ab"), Err(Fault::Undefined(_))));
            assert!(matches!(test(comparison, "a{b}", "a{b}"), Err(Fault::Undefined(_))));
        }
        assert_eq!(test(Match, r"a{2,}\{[[:digit:]{]\p{L}", "aa{{é"), Ok(true));
    }

    #[test]
    fn explosive_patterns_end() {
        let text = "a".repeat(100);
        assert_eq!(test(Match, "(a*)*b", &*text), Ok(false));
        assert!(matches!(test(Match, r"(a|aa)+\1b", &*text), Ok(false) | Err(Fault::Limit(_))));
    }
}
