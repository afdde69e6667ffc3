//! The conditions of `#if`: C's integer expressions, in which an unknown name is 0.

use super::Tokens;
use crate::model::error::{Error, ErrorKind};
use crate::syntax::MAX_NESTING;
use crate::syntax::constant::integer;
use crate::syntax::lexer::{Kind, Token};

/// The value of an expression. `None` stands for a division by zero, which is no error in an operand that is not
/// needed.
type Outcome = Option<i64>;

type Operation = fn(i64, i64) -> Outcome;

/// The binary operators, each with its precedence. A spelling comes before any that is a prefix of it.
const OPERATORS: [(&str, u8, Operation); 18] = [
    ("||", 1, |a, b| Some((a != 0 || b != 0).into())),
    ("&&", 2, |a, b| Some((a != 0 && b != 0).into())),
    ("|", 3, |a, b| Some(a | b)),
    ("^", 4, |a, b| Some(a ^ b)),
    ("&", 5, |a, b| Some(a & b)),
    ("==", 6, |a, b| Some((a == b).into())),
    ("!=", 6, |a, b| Some((a != b).into())),
    ("<<", 8, |a, b| Some(a.wrapping_shl(b as u32))),
    (">>", 8, |a, b| Some(a.wrapping_shr(b as u32))),
    ("<=", 7, |a, b| Some((a <= b).into())),
    (">=", 7, |a, b| Some((a >= b).into())),
    ("<", 7, |a, b| Some((a < b).into())),
    (">", 7, |a, b| Some((a > b).into())),
    ("+", 9, |a, b| Some(a.wrapping_add(b))),
    ("-", 9, |a, b| Some(a.wrapping_sub(b))),
    ("*", 10, |a, b| Some(a.wrapping_mul(b))),
    ("/", 10, i64::checked_div),
    ("%", 10, i64::checked_rem),
];

impl Tokens<'_> {
    /// Evaluates the condition of an `#if`, `#ifdef` or `#ifndef`. `line` holds the tokens after the directive's name.
    pub(super) fn test(&mut self, directive: &str, word: Token, mut line: Vec<Token>) -> Result<bool, Error> {
        if directive != "if" {
            return match line[..] {
                [name, ..] if name.kind == Kind::Word => Ok(self.is_defined(name) == (directive == "ifdef")),
                _ => Err(self.error(ErrorKind::Syntax, word, "expected the name of a macro after this")),
            };
        }
        let mut asked = false;
        for token in line.iter_mut().filter(|token| token.kind == Kind::Word) {
            token.spent = asked;
            asked = self.text(*token) == "defined";
        }
        let line = self.expand_all(line, word)?;
        let mut condition = Condition { tokens: self, rest: &line };
        match condition.choice(0) {
            Some(Some(value)) if condition.rest.is_empty() => Ok(value != 0),
            Some(None) => Err(self.error(ErrorKind::Syntax, word, "this condition divides by zero")),
            _ => Err(self.error(ErrorKind::Syntax, word, "this condition is not an integer expression as in C")),
        }
    }
}

/// Parses and evaluates one condition. Its parsing methods return `None` if the text is malformed.
struct Condition<'a> {
    tokens: &'a Tokens<'a>,
    rest: &'a [Token],
}

impl Condition<'_> {
    fn sees(&self, marks: &str) -> bool {
        self.rest.iter().map(|token| token.kind).take(marks.len()).eq(marks.bytes().map(Kind::Mark))
    }

    fn eat(&mut self, marks: &str) -> bool {
        self.sees(marks) && self.rest.split_off(..marks.len()).is_some()
    }

    fn choice(&mut self, depth: usize) -> Option<Outcome> {
        let test = self.binary(1, depth)?;
        if !self.eat("?") {
            return Some(test);
        }
        let yes = self.choice(depth + 1)?;
        self.eat(":").then_some(())?;
        let no = self.choice(depth + 1)?;
        Some(test.and_then(|test| if test != 0 { yes } else { no }))
    }

    fn binary(&mut self, loosest: u8, depth: usize) -> Option<Outcome> {
        let mut left = self.operand(depth)?;
        while let Some(&(marks, precedence, operate)) = OPERATORS.iter().find(|(marks, ..)| self.sees(marks))
            && precedence >= loosest
        {
            self.eat(marks);
            let right = self.binary(precedence + 1, depth + 1)?;
            left = match (marks, left) {
                ("&&", Some(0)) => Some(0),
                ("||", Some(left)) if left != 0 => Some(1),
                _ => left.zip(right).and_then(|(left, right)| operate(left, right)),
            };
        }
        Some(left)
    }

    fn operand(&mut self, depth: usize) -> Option<Outcome> {
        let token = *self.rest.split_off_first().filter(|_| depth < MAX_NESTING)?;
        let text = self.tokens.text(token);
        Some(match token.kind {
            Kind::Number => Some(integer(text.trim_end_matches(['u', 'U', 'l', 'L']))? as i64),
            Kind::Word if text == "defined" => {
                let parenthesised = self.eat("(");
                let name = *self.rest.split_off_first()?;
                (!parenthesised || self.eat(")")).then_some(())?;
                Some(self.tokens.is_defined(name).into())
            }
            Kind::Word => Some(0),
            Kind::Mark(b'(') => self.choice(depth + 1).filter(|_| self.eat(")"))?,
            Kind::Mark(b'!') => self.operand(depth + 1)?.map(|value| (value == 0).into()),
            Kind::Mark(b'~') => self.operand(depth + 1)?.map(|value| !value),
            Kind::Mark(b'-') => self.operand(depth + 1)?.map(i64::wrapping_neg),
            Kind::Mark(b'+') => self.operand(depth + 1)?,
            _ => return None,
        })
    }
}
