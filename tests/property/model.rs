//! A small typed Datalog of the test's own, which prints as tidelog's language.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};
use std::rc::Rc;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Number,
    Symbol,
    /// A record of a number and a symbol.
    Pair,
    Unsigned,
    Float,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Datum {
    Number(i64),
    Symbol(Rc<str>),
    Pair(i64, Rc<str>),
    Unsigned(u64),
    Float(Finite),
}

/// A float that is neither infinite nor a NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Finite(pub f64);

pub type Fact = (usize, Vec<Datum>);
pub type Database = BTreeSet<Fact>;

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

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    /// `+`, `-`, `*`, `/` or `%`.
    Infix(char),
    Negate,
    Cat,
    Strlen,
    /// `substr(cat("c", a, b), 1, 2)`
    Splice,
    /// `[a, b]`
    Pack,
    Ord,
    /// A built-in functor such as `min` or `abs`.
    Named(&'static str),
    /// A user functor.
    User(&'static str),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Formula {
    Term(Term),
    Call(Function, Vec<Formula>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Atom(Atom),
    Not(Atom),
    Compare(&'static str, Formula, Formula),
    /// Alternatives that only test.
    Either(Vec<Vec<Literal>>),
    /// Where the variable can reach a head, the formula has finitely many results, so that every program ends.
    Let(usize, Formula),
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
    /// `name target : { body } >= least`, where the name is `count` or `sum`. It may read its own recursion.
    AtLeast {
        name: &'static str,
        target: usize,
        body: Vec<Literal>,
        least: Formula,
    },
    /// `count : { body } <= most`
    Top {
        body: Vec<Literal>,
        most: i64,
    },
    /// `result = min ord(target) : { atom }`
    LeastOrd {
        result: usize,
        target: usize,
        atom: Atom,
    },
    /// `variable = autoinc() % 5`. It comes last, after atoms alone.
    Counter(usize),
}

/// The body is in an order that binds each variable before it is used. It prints in the order of `shuffle`.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub head: Atom,
    /// What dominates the head, in a subsumptive clause.
    pub dominator: Option<Atom>,
    /// The column of the head that is written `min(…)`, or with true `max(…)`.
    pub best: Option<(usize, bool)>,
    pub body: Vec<Literal>,
    pub shuffle: Vec<usize>,
}

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub rules: Vec<Rule>,
    /// Each choice domain, as its relation and columns.
    pub domains: Vec<(usize, Vec<usize>)>,
    /// The relations that are declared `eqrel`.
    pub equivalences: Vec<usize>,
    /// Each `.limitsize`, as its relation and size.
    pub limits: BTreeSet<(usize, usize)>,
}

pub fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

pub fn facts_of(facts: &Database, relation: usize) -> impl Iterator<Item = &Fact> {
    facts.range((relation, Vec::new())..(relation + 1, Vec::new()))
}

impl Eq for Finite {}

impl Ord for Finite {
    fn cmp(&self, other: &Finite) -> Ordering {
        self.0.partial_cmp(&other.0).expect("no NaN")
    }
}

impl PartialOrd for Finite {
    fn partial_cmp(&self, other: &Finite) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl From<Term> for Formula {
    fn from(term: Term) -> Formula {
        Formula::Term(term)
    }
}

impl Formula {
    pub fn variable(variable: usize) -> Formula {
        Term::Variable(variable).into()
    }

    pub fn call<const N: usize>(function: Function, arguments: [impl Into<Formula>; N]) -> Formula {
        Formula::Call(function, arguments.map(Into::into).into())
    }

    pub fn infix(self, sign: char, other: impl Into<Formula>) -> Formula {
        Formula::call(Function::Infix(sign), [self, other.into()])
    }

    pub fn modulo(self, divisor: i64) -> Formula {
        self.infix('%', Term::Constant(Datum::Number(divisor)))
    }
}

impl Display for Datum {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Datum::Number(number) => write!(f, "{number}"),
            Datum::Unsigned(number) => write!(f, "{number}"),
            Datum::Float(Finite(float)) => write!(f, "{float:?}"),
            Datum::Symbol(text) => write!(f, "{text:?}"),
            Datum::Pair(number, text) => write!(f, "[{number}, {text:?}]"),
        }
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Term::Variable(variable) => write!(f, "v{variable}"),
            Term::Constant(Datum::Unsigned(number)) => write!(f, "{number}u"),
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

impl Display for Formula {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let (function, arguments) = match self {
            Formula::Term(term) => return term.fmt(f),
            Formula::Call(function, arguments) => (function, arguments),
        };
        let all = list(arguments);
        match function {
            Function::Infix(sign) => write!(f, "({} {sign} {})", arguments[0], arguments[1]),
            Function::Negate => write!(f, "(-({all}))"),
            Function::Cat => write!(f, "cat({all})"),
            Function::Strlen => write!(f, "strlen({all})"),
            Function::Splice => write!(f, "substr(cat(\"c\", {all}), 1, 2)"),
            Function::Pack => write!(f, "[{all}]"),
            Function::Ord => write!(f, "ord({all})"),
            Function::Named(name) => write!(f, "{name}({all})"),
            Function::User(name) => write!(f, "@{name}({all})"),
        }
    }
}

impl Display for Literal {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Literal::Atom(atom) => atom.fmt(f),
            Literal::Not(atom) => write!(f, "!{atom}"),
            Literal::Compare(sign, a, b) => write!(f, "{a} {sign} {b}"),
            Literal::Either(alternatives) => {
                write!(f, "({})", Vec::from_iter(alternatives.iter().map(list)).join("; "))
            }
            Literal::Let(result, formula) => write!(f, "v{result} = {formula}"),
            Literal::Unpack(whole, a, b) => write!(f, "v{whole} = [{a}, {b}]"),
            Literal::Range(result, end) => write!(f, "v{result} = range(0, {end} % 4)"),
            Literal::Aggregate { result, name, target, body } => {
                let target = if *name == "count" { String::new() } else { format!("v{target} ") };
                write!(f, "whole{result} = {name} {target}: {{ {} }}, v{result} = whole{result} % 5", list(body))
            }
            Literal::AtLeast { name: "count", body, least, .. } => write!(f, "count : {{ {} }} >= {least}", list(body)),
            Literal::AtLeast { name, target, body, least } => {
                write!(f, "{name} v{target} : {{ {} }} >= {least}", list(body))
            }
            Literal::Top { body, most } => write!(f, "count : {{ {} }} <= {most}", list(body)),
            Literal::LeastOrd { result, target, atom } => write!(f, "v{result} = min ord(v{target}) : {{ {atom} }}"),
            Literal::Counter(result) => write!(f, "v{result} = autoinc() % 5"),
        }
    }
}

impl Literal {
    /// Each relation that it reads, and whether that is under a negation or an aggregate.
    pub fn reads(&self) -> Vec<(usize, bool)> {
        match self {
            Literal::Atom(atom) => vec![(atom.relation, false)],
            Literal::Not(atom) | Literal::LeastOrd { atom, .. } => vec![(atom.relation, true)],
            Literal::AtLeast { body, .. } => body.iter().flat_map(Literal::reads).collect(),
            Literal::Aggregate { body, .. } | Literal::Top { body, .. } => {
                body.iter().flat_map(Literal::reads).map(|(read, _)| (read, true)).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Rule {
    pub fn new(head: Atom, body: Vec<Literal>) -> Rule {
        Rule { head, dominator: None, best: None, shuffle: (0..body.len()).collect(), body }
    }

    pub fn has_counter(&self) -> bool {
        matches!(self.body.last(), Some(Literal::Counter(_)))
    }

    /// Equal for any two rules that differ only in the names of variables or the order of the body, and for a few more.
    pub fn outline(&self) -> BTreeSet<String> {
        let heads = format!("head {} {} {:?}", self.head, list(&self.dominator), self.best);
        let blur = |text: String| {
            let rename = |word: &str| match self.head.terms.iter().position(|term| term.to_string() == word) {
                Some(column) if word.starts_with('v') => format!("column{column}"),
                _ if word.starts_with(['v', 'w']) => "other".to_owned(),
                _ => word.to_owned(),
            };
            // `a < b` is also `b > a`.
            let mut words: Vec<String> = text.split(|c: char| !c.is_alphanumeric()).map(rename).collect();
            if text.contains(['<', '>', '=']) {
                words.sort();
            }
            list(words)
        };
        self.body.iter().map(Literal::to_string).chain([heads]).map(blur).collect()
    }
}

impl Display for Rule {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let term = |(column, term): (usize, &Term)| match self.best {
            Some((best, is_greatest)) if best == column => {
                format!("{}({term})", if is_greatest { "max" } else { "min" })
            }
            _ => term.to_string(),
        };
        write!(f, "r{}({})", self.head.relation, list(self.head.terms.iter().enumerate().map(term)))?;
        self.dominator.iter().try_for_each(|dominator| write!(f, " <= {dominator}"))?;
        write!(f, " :- {}.", list(self.shuffle.iter().map(|&at| &self.body[at])))
    }
}
