//! Atoms and the bodies of rules.

use super::Parser;
use super::lexer::Kind;
use super::tree::{Atom, Expression, Form, Formula, Mention};
use crate::model::error::{Error, ErrorKind};
use crate::model::ir::{Comparison, Value};

/// The comparison operators, each with whether its sides must be swapped. A spelling comes before any that is a prefix
/// of it.
const COMPARISONS: [(&str, Comparison, bool); 6] = [
    ("<=", Comparison::LessOrEqual, false),
    (">=", Comparison::LessOrEqual, true),
    ("!=", Comparison::NotEqual, false),
    ("<", Comparison::Less, false),
    (">", Comparison::Less, true),
    ("=", Comparison::Equal, false),
];

const PROLOG_COMPARISONS: [(&str, Comparison, bool); 11] = [
    ("=:=", Comparison::Equal, false),
    ("=\\=", Comparison::NotEqual, false),
    ("=<", Comparison::LessOrEqual, false),
    ("==", Comparison::Equal, false),
    ("is", Comparison::Equal, false),
    ("\\==", Comparison::NotEqual, false),
    ("\\=", Comparison::NotEqual, false),
    ("@=<", Comparison::LessOrEqual, false),
    ("@>=", Comparison::LessOrEqual, true),
    ("@<", Comparison::Less, false),
    ("@>", Comparison::Less, true),
];

impl Parser<'_> {
    pub(super) fn atom(&mut self) -> Result<Atom, Error> {
        self.atom_with(|parser| parser.arguments(")"))
    }

    pub(super) fn head(&mut self) -> Result<Atom, Error> {
        let head = self.atom_with(|parser| parser.list(")", Self::head_argument))?;
        match head.arguments.iter().filter(|argument| argument.as_best().is_some()).nth(1) {
            Some(second) => {
                Err(Error::new(ErrorKind::Syntax, "a head can keep the best of only one column").at(&second.place, ""))
            }
            None => Ok(head),
        }
    }

    /// Takes an atom. `arguments` takes what follows its `(`.
    fn atom_with(&mut self, arguments: fn(&mut Self) -> Result<Vec<Expression>, Error>) -> Result<Atom, Error> {
        let first = self.peek();
        if self.sees("match") || self.sees("contains") {
            return Err(
                self.error(first, format!("`{}` is a built-in test, and cannot name a relation", self.text(first)))
            );
        }
        let length = self.name_length(0);
        let relation = if self.prolog() && length > 1 && self.ahead(length).kind != Kind::Mark(b'(') {
            self.take();
            Mention { name: self.text(first).into(), place: self.place_from(first) }
        } else {
            self.mention("the name of a relation")?
        };
        let arguments = if self.eat("(") {
            arguments(self)?
        } else if self.prolog() {
            Vec::new()
        } else {
            let advice = match &*relation.name {
                "not" => "negation is written `!`; for `not`, pass --syntax prolog".to_owned(),
                name => format!("a relation without columns is written `{name}()`"),
            };
            return Err(self.expected("`(`").note(advice));
        };
        Ok(Atom { relation, arguments, place: self.place_from(first) })
    }

    pub(super) fn body(&mut self) -> Result<Vec<Formula>, Error> {
        let mut alternatives = self.separated(";", |parser| parser.separated(",", Self::formula))?;
        Ok(if alternatives.len() == 1 { alternatives.remove(0) } else { vec![Formula::Group(alternatives)] })
    }

    fn formula(&mut self) -> Result<Formula, Error> {
        self.skip_annotations();
        let first = self.peek();
        if self.eat("!") || self.prolog() && (self.eat("\\+") || self.eat("not")) {
            if self.prolog() && (self.sees(",") || self.sees(".")) {
                return Err(self.unsupported(first, "the cut", "every rule applies; exclude cases with `not`"));
            }
            return Ok(Formula::Not(Box::new(self.nested(Self::formula)?)));
        }
        let name = self.name_length(0);
        let bracketed = self.ahead(name).kind == Kind::Mark(b'(');
        let end = if bracketed { self.past_brackets(name) } else { name.min(1) };
        let bare = !bracketed && self.sees_keyword_operand();
        if end == 0 || bare || self.continues_expression(end) {
            return self.comparison();
        }
        if self.eat("(") {
            let mut body = self.nested(Self::body)?;
            self.expect(")")?;
            return Ok(if body.len() == 1 { body.remove(0) } else { Formula::Group(vec![body]) });
        }
        self.test_or_atom(bracketed)
    }

    /// Whether the token at `distance` shows that what comes before it is an operand.
    fn continues_expression(&mut self, distance: usize) -> bool {
        self.ahead(distance);
        self.position += distance;
        // In a batch, `+p(` or `-p(` at the start of a line is more likely the next statement, after a missing full
        // stop, than part of an expression.
        let signs = self.peek().starts_line
            && (self.sees("+") || self.sees("-"))
            && self.ahead(2).kind == Kind::Mark(b'(')
            && !self.compares_later();
        let continues =
            !signs && (self.infix().is_some() || self.comparator().is_some() || self.sees(":") && !self.sees(":-"));
        self.position -= distance;
        continues
    }

    /// Whether a comparison comes before the end of the literal.
    fn compares_later(&mut self) -> bool {
        let mut distance = 0;
        loop {
            distance = match self.ahead(distance).kind {
                Kind::Mark(b'<' | b'>' | b'=') => return true,
                Kind::Mark(b'(' | b'[') => self.past_brackets(distance),
                Kind::Mark(b',' | b';' | b'.' | b':') | Kind::End => return false,
                _ => distance + 1,
            };
        }
    }

    fn test_or_atom(&mut self, bracketed: bool) -> Result<Formula, Error> {
        let first = self.peek();
        for (spelling, comparison) in [("true", Comparison::Equal), ("false", Comparison::NotEqual)] {
            if !bracketed && self.eat(spelling) {
                let zero = Expression::leaf(Form::Constant(Value::Number(0)), self.place_from(first));
                return Ok(Formula::Compare(comparison, Box::new([zero.clone(), zero])));
            }
        }
        for (spelling, comparison) in [("match", Comparison::Match), ("contains", Comparison::Contains)] {
            if self.eat(spelling) {
                self.expect("(")?;
                let sides = self.arguments(")")?.try_into();
                let sides = sides.map_err(|_| self.error(first, format!("`{spelling}` takes two arguments")))?;
                return Ok(Formula::Compare(comparison, sides));
            }
        }
        if self.prolog() && !bracketed && self.text(first).starts_with(char::is_uppercase) {
            return self.comparison();
        }
        self.atom().map(Formula::Atom)
    }

    fn comparator(&mut self) -> Option<(&'static str, Comparison, bool)> {
        let prolog = if self.prolog() { &PROLOG_COMPARISONS[..] } else { &[] };
        prolog.iter().chain(&COMPARISONS).find(|(spelling, ..)| self.sees(spelling)).copied()
    }

    fn comparison(&mut self) -> Result<Formula, Error> {
        if matches!(self.peek().kind, Kind::Mark(b'.' | b',' | b';' | b')' | b'}') | Kind::End) {
            return Err(self.expected("an atom or a comparison"));
        }
        let left = self.expression()?;
        if self.sees("==") && !self.prolog() {
            let token = self.peek();
            return Err(self.error(token, "equality is written `=`, not `==`"));
        }
        let Some((spelling, comparison, swapped)) = self.comparator() else {
            return Err(self.expected("a comparison such as `=` or `<`"));
        };
        self.eat(spelling);
        let right = self.expression()?;
        Ok(Formula::Compare(comparison, Box::new(if swapped { [right, left] } else { [left, right] })))
    }
}
