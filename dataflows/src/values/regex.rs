//! The patterns of `match` and `regex_replace`. They are written in C++'s ECMAScript dialect, as in Soufflé.
//!
//! A pattern runs on an automaton, in time linear in the text, unless it has a backreference or a lookaround. Only
//! those need `fancy_regex`, which backtracks and has a limit.

use std::cell::RefCell;

use fancy_regex::{Expr, RegexBuilder};
use rustc_hash::FxHashMap;

use super::{Fault, text};

/// How many compiled patterns a thread keeps.
const CACHED_PATTERNS: usize = 256;

/// How often one match may backtrack.
const BACKTRACKS: usize = 10_000_000;

enum Regex {
    Automaton(regex_automata::meta::Regex),
    Backtracking(fancy_regex::Regex),
}

/// The spellings of `\b` and `\B`, which go by ASCII letters alone.
type Boundaries = [&'static str; 2];
const NATIVE: Boundaries = [r"(?-u:\b)", r"(?-u:\B)"];
const BY_LOOKAROUND: Boundaries = [
    "(?:(?<=[[:word:]])(?![[:word:]])|(?<![[:word:]])(?=[[:word:]]))",
    "(?:(?<=[[:word:]])(?=[[:word:]])|(?<![[:word:]])(?![[:word:]]))",
];

/// Whether the pattern covers the whole text.
pub(super) fn matches(pattern: &str, text: &str) -> Result<bool, Fault> {
    thread_local!(static CACHE: RefCell<FxHashMap<Box<str>, Result<Regex, Fault>>> = RefCell::default());
    CACHE.with_borrow_mut(|cache| {
        if !cache.contains_key(pattern) {
            if cache.len() >= CACHED_PATTERNS {
                cache.clear();
            }
            cache.insert(pattern.into(), compile(pattern));
        }
        let regex = cache[pattern].as_ref().map_err(Fault::clone)?;
        match regex {
            Regex::Automaton(regex) => Ok(regex.is_match(text)),
            Regex::Backtracking(regex) => regex.is_match(text).map_err(|_| gave_up(pattern)),
        }
    })
}

/// Replaces each match of the pattern. In `replacement`, `$1` or `${1}` stands for a group, and `$$` for `$`.
pub(super) fn replace(text: &str, pattern: &str, replacement: &str) -> Result<String, Fault> {
    type Compiled = Result<fancy_regex::Regex, Fault>;
    thread_local!(static CACHE: RefCell<FxHashMap<Box<str>, Compiled>> = RefCell::default());
    CACHE.with_borrow_mut(|cache| {
        if cache.len() >= CACHED_PATTERNS {
            cache.clear();
        }
        let regex = cache.entry(pattern.into()).or_insert_with(|| {
            let translated = translate(pattern, BY_LOOKAROUND).map_err(|why| invalid(pattern, &why))?;
            RegexBuilder::new(&translated).backtrack_limit(BACKTRACKS).build().map_err(|error| invalid(pattern, &error))
        });
        let (mut result, mut copied) = (String::new(), 0);
        for groups in regex.as_ref().map_err(Fault::clone)?.captures_iter(text) {
            let groups = groups.map_err(|_| gave_up(pattern))?;
            let whole = groups.get(0).expect("group 0 is the match");
            result.push_str(&text[copied..whole.start()]);
            copied = whole.end();
            let mut rest = replacement;
            while let Some((before, after)) = rest.split_once('$') {
                let (group, after) = group_named(after);
                result.push_str(before);
                result.push_str(group.map_or("$", |group| groups.get(group).map_or("", |found| found.as_str())));
                rest = after;
                if result.len() > text::MAX_STRING_BYTES {
                    return Err(text::too_long());
                }
            }
            result.push_str(rest);
            if result.len() > text::MAX_STRING_BYTES {
                return Err(text::too_long());
            }
        }
        Ok(result + &text[copied..])
    })
}

/// The number of the group that the text after a `$` names, if it names one, and the text that remains.
fn group_named(text: &str) -> (Option<usize>, &str) {
    let braced = text.strip_prefix('{').and_then(|inner| inner.split_once('}'));
    let digits = text.find(|next: char| !next.is_ascii_digit()).unwrap_or(text.len());
    let (number, rest) = braced.unwrap_or(text.split_at(digits));
    number.parse().map_or((None, text.strip_prefix('$').unwrap_or(text)), |group| (Some(group), rest))
}

fn invalid(pattern: &str, why: &dyn std::fmt::Display) -> Fault {
    Fault::Undefined(format!("{} is not a regular expression: {why}", text::excerpt(&pattern.into())))
}

fn gave_up(pattern: &str) -> Fault {
    Fault::Limit(format!("its pattern {} backtracks too much", text::excerpt(&pattern.into())))
}

fn compile(pattern: &str) -> Result<Regex, Fault> {
    let invalid = |why: &dyn std::fmt::Display| invalid(pattern, why);
    let anchored = |pattern: String| format!(r"\A(?:{pattern})\z");
    let backtracking = translate(pattern, BY_LOOKAROUND).map_err(|why| invalid(&why))?;
    // The pattern is parsed alone first, because the anchoring group would make `a)(b` look balanced.
    Expr::parse_tree(&backtracking).map_err(|error| invalid(&error))?;
    let native = translate(pattern, NATIVE).map_err(|why| invalid(&why))?;
    regex_automata::meta::Regex::new(&anchored(native)).map(Regex::Automaton).or_else(|_| {
        let regex = RegexBuilder::new(&anchored(backtracking)).backtrack_limit(BACKTRACKS).build();
        regex.map(Regex::Backtracking).map_err(|error| invalid(&error))
    })
}

fn translate(mut rest: &str, boundaries: Boundaries) -> Result<String, &'static str> {
    let (mut out, mut in_class) = (String::new(), false);
    while let Some(next) = rest.chars().next() {
        let after = &rest[next.len_utf8()..];
        let is_count = || {
            after.starts_with(|first: char| first.is_ascii_digit())
                && after.trim_start_matches(|it: char| it.is_ascii_digit() || it == ',').starts_with('}')
        };
        let (piece, length) = match (next, in_class) {
            ('\\', _) => escape(rest, in_class, boundaries).ok_or("an escape is cut short")?,
            ('[', false) if after.starts_with(']') => (r"[^\s\S]".into(), 2),
            ('[', false) if after.starts_with("^]") => (r"[\s\S]".into(), 3),
            ('[', true) if after.starts_with(':') => copy(rest, rest.find(":]").ok_or("a `[:` has no `:]`")? + 2),
            // These are escaped because `fancy_regex` would take `[` for a nested class, and `&&` or `~~` for a set
            // operation.
            ('[' | '&' | '~', true) => (literal(next), 1),
            ('-', true) if out.ends_with(['-', '[']) || out.ends_with("[^") => (literal(next), 1),
            ('[', false) | (']', true) => {
                in_class = !in_class;
                copy(rest, 1)
            }
            ('.', false) => (r"[^\n\r]".into(), 1),
            ('{', false) if !is_count() => {
                return Err(r"a `{` starts a count such as `{2,3}`, and `\{` is the character");
            }
            _ => copy(rest, next.len_utf8()),
        };
        out += &piece;
        rest = &rest[length..];
    }
    Ok(out)
}

/// Translates the escape at the start of `rest`, and returns its length in `rest` too. An unknown escape stands for its
/// own character.
fn escape(rest: &str, in_class: bool, boundaries: Boundaries) -> Option<(String, usize)> {
    let letter = rest[1..].chars().next()?;
    let after = &rest[1 + letter.len_utf8()..];
    let class = |name: &str| {
        let class = format!("[:{}{name}:]", if letter.is_uppercase() { "^" } else { "" });
        (if in_class { class } else { format!("[{class}]") }, 2)
    };
    Some(match letter {
        'd' | 'D' => class("digit"),
        's' | 'S' => class("space"),
        'w' | 'W' => class("word"),
        'b' if in_class => (literal('\x08'), 2),
        'b' => (boundaries[0].into(), 2),
        'B' if !in_class => (boundaries[1].into(), 2),
        '0' => (literal('\0'), 2),
        'c' => (literal(char::from(after.bytes().next().filter(u8::is_ascii_alphabetic)? % 32)), 3),
        'p' | 'P' | 'u' | 'x' if after.starts_with('{') => copy(rest, rest.find('}')? + 1),
        'f' | 'n' | 'r' | 't' | 'u' | 'v' | 'x' | '1'..='9' => copy(rest, 2),
        _ => (literal(letter), 1 + letter.len_utf8()),
    })
}

fn copy(rest: &str, length: usize) -> (String, usize) {
    (rest[..length].to_owned(), length)
}

fn literal(character: char) -> String {
    format!(r"\x{{{:x}}}", u32::from(character))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_are_ecmascript_and_cover_the_whole_text() {
        for (pattern, matching, other) in [
            ("a|ab", "ab", "abc"),
            (r"(.)\1", "zz", "zy"),
            (r"a{2,}\{[[:digit:]{]\p{L}", "aa{{é", "a{{é"),
            (r"\<init\>", "<init>", "init"),
            (r"\A\z\e\/", "Aze/", "/"),
            ("a[[]b", "a[b", "ab"),
            ("[^]*b", "a\nb", "a"),
            ("a[]|b", "b", "a"),
            ("[a&&b~~]+", "a&b~", "c"),
            ("[+--]", ",", "."),
            ("[--a]", "[", ","),
            (r"a\b.\B.", "aé!", "abc"),
            (r"\w\d[\s\W]\S", "_1é!", "é1 !"),
            (r"[^\d\]]", "x", "]"),
            (r"[\b]\cJ\0\x41\u00e9", "\x08\n\0Aé", ""),
            (".", "é", "\r"),
            (r"(?!a)\w\b.", "b ", "bb"),
        ] {
            assert_eq!([matching, other].map(|text| matches(pattern, text)), [Ok(true), Ok(false)], "{pattern}");
        }
        for pattern in ["a)(b", "a{b}", "a\\", "[[:x", "[a", r"\c1", r"\p{"] {
            assert!(matches!(matches(pattern, "a"), Err(Fault::Undefined(_))), "{pattern}");
        }
    }

    #[test]
    fn a_pattern_that_needs_no_backtracking_takes_any_length() {
        let text = "word ".repeat(300_000) + "end";
        for pattern in [r".*\bend\b.*", r"(\b\w+\b ?)*", r"(w\Bord |end)+"] {
            assert_eq!(matches(pattern, &text), Ok(true), "{pattern}");
        }
        assert_eq!(matches(r".*\bor\b.*", &text), Ok(false));
    }

    #[test]
    fn explosive_patterns_end() {
        let text = "a".repeat(100);
        assert_eq!(matches("(a*)*b", &text), Ok(false));
        assert!(matches!(matches(r"(a|aa)+\1b", &text), Ok(false) | Err(Fault::Limit(_))));
    }
}
