//! A small typed Datalog of the test's own, which prints as tidelog's language.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Number,
    Symbol,
    /// A record of a number and a symbol.
    Pair,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Datum {
    Number(i64),
    Symbol(String),
    Pair(i64, String),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Term {
    Variable(usize),
    Constant(Datum),
    Any,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Atom {
    pub relation: usize,
    pub terms: Vec<Term>,
}

/// Each has finitely many results, so that every program ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    /// `(a + b) % 4`
    Sum,
    /// `(a / b) % 4`, which may fail.
    Quotient,
    /// `substr(cat(a, b), 1, 2)`
    Splice,
    /// `[a, b]`
    Pack,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Atom(Atom),
    Not(Atom),
    Compare(&'static str, Term, Term),
    Let(usize, Function, Term, Term),
    Copy(usize, Term),
    Unpack(usize, Term, Term),
    /// `variable = range(0, term % 4)`
    Range(usize, Term),
    /// `result = (name target : { body }) % 5`
    Aggregate {
        result: usize,
        name: &'static str,
        target: usize,
        body: Vec<Literal>,
    },
}

/// The body is in an order that binds each variable before it is used. It prints in the order of `shuffle`.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub head: Atom,
    pub body: Vec<Literal>,
    pub shuffle: Vec<usize>,
}

pub fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

impl Display for Datum {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Datum::Number(number) => write!(f, "{number}"),
            Datum::Symbol(text) => write!(f, "{text:?}"),
            Datum::Pair(number, text) => write!(f, "[{number}, {text:?}]"),
        }
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Term::Variable(variable) => write!(f, "v{variable}"),
            Term::Constant(datum) => datum.fmt(f),
            Term::Any => f.write_str("_"),
        }
    }
}

impl Display for Atom {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "r{}({})", self.relation, list(&self.terms))
    }
}

impl Display for Literal {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Literal::Atom(atom) => atom.fmt(f),
            Literal::Not(atom) => write!(f, "!{atom}"),
            Literal::Compare(sign, a, b) => write!(f, "{a} {sign} {b}"),
            Literal::Let(result, Function::Sum, a, b) => write!(f, "v{result} = ({a} + {b}) % 4"),
            Literal::Let(result, Function::Quotient, a, b) => write!(f, "v{result} = ({a} / {b}) % 4"),
            Literal::Let(result, Function::Splice, a, b) => write!(f, "v{result} = substr(cat(\"c\", {a}, {b}), 1, 2)"),
            Literal::Let(whole, Function::Pack, a, b) | Literal::Unpack(whole, a, b) => {
                write!(f, "v{whole} = [{a}, {b}]")
            }
            Literal::Copy(result, term) => write!(f, "v{result} = {term}"),
            Literal::Range(result, end) => write!(f, "v{result} = range(0, {end} % 4)"),
            Literal::Aggregate { result, name, target, body } => {
                let target = if *name == "count" { String::new() } else { format!("v{target} ") };
                write!(f, "whole{result} = {name} {target}: {{ {} }}, v{result} = whole{result} % 5", list(body))
            }
        }
    }
}

impl Rule {
    /// Equal for any two rules that differ only in the names of variables or the order of the body, and for a few more.
    pub fn outline(&self) -> BTreeSet<String> {
        let head = self.head.to_string();
        let blur = |text: String| {
            let rename = |word: &str| match self.head.terms.iter().position(|term| term.to_string() == word) {
                Some(column) if word.starts_with('v') => format!("column{column}"),
                _ if word.starts_with(['v', 'w']) => "other".to_owned(),
                _ => word.to_owned(),
            };
            list(text.split(|c: char| !c.is_alphanumeric()).map(rename))
        };
        self.body.iter().map(Literal::to_string).chain([format!("head {head}")]).map(blur).collect()
    }
}

impl Display for Rule {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{} :- {}.", self.head, list(self.shuffle.iter().map(|&at| &self.body[at])))
    }
}
