//! Prints checked rules as Datalog, for `explain`, proofs and messages.

use std::fmt::{self, Display, Formatter};

use crate::model::ir::{
    Aggregate, Atom, Comparison, Effect, Expression, Filter, Functor, Literal, Name, Rule, Term, Value, Variable,
};

/// The infix operators, each with its spelling and precedence. Only `^` associates to the right.
pub const INFIX: [(&str, Functor, u8); 15] = [
    ("lor", Functor::Or, 1),
    ("lxor", Functor::Xor, 2),
    ("land", Functor::And, 3),
    ("bor", Functor::BitOr, 4),
    ("bxor", Functor::BitXor, 5),
    ("band", Functor::BitAnd, 6),
    ("bshl", Functor::ShiftLeft, 7),
    ("bshr", Functor::ShiftRight, 7),
    ("bshru", Functor::ShiftRightUnsigned, 7),
    ("+", Functor::Add, 8),
    ("-", Functor::Subtract, 8),
    ("*", Functor::Multiply, 9),
    ("/", Functor::Divide, 9),
    ("%", Functor::Remainder, 9),
    ("^", Functor::Power, 11),
];

pub const PREFIX: [(&str, Functor); 3] = [("-", Functor::Negate), ("bnot", Functor::BitNot), ("lnot", Functor::Not)];
pub const PREFIX_PRECEDENCE: u8 = 10;
pub const TIGHTEST: u8 = 12;

/// Displays `items` with `separator` between them.
pub fn joined<T: Display>(items: impl Iterator<Item = T> + Clone, separator: &str) -> impl Display {
    fmt::from_fn(move |f| {
        items.clone().enumerate().try_for_each(|(at, item)| write!(f, "{}{item}", if at > 0 { separator } else { "" }))
    })
}

pub fn precedence(functor: Functor) -> u8 {
    match INFIX.iter().find(|(_, infix, _)| *infix == functor) {
        Some(&(.., precedence)) => precedence,
        None if PREFIX.iter().any(|(_, prefix)| *prefix == functor) => PREFIX_PRECEDENCE,
        None => TIGHTEST,
    }
}

/// The precedence of a constant. A negative number binds as loosely as its minus sign.
pub fn constant_precedence(value: &Value) -> u8 {
    let negative = matches!(*value, Value::Number(..0)) || matches!(*value, Value::Float(float) if float < 0.0);
    if negative { PREFIX_PRECEDENCE } else { TIGHTEST }
}

/// Writes a call with no more parentheses than it needs. `show` gives an operand's text and precedence.
pub fn write_call<'a, T, D: Display>(
    f: &mut Formatter<'_>,
    functor: Functor,
    operands: &'a [T],
    show: impl Fn(&'a T) -> (D, u8),
) -> fmt::Result {
    let operand = |operand: &'a T, loosest: u8| {
        let (text, precedence) = show(operand);
        fmt::from_fn(move |f| if precedence < loosest { write!(f, "({text})") } else { text.fmt(f) })
    };
    let (spelling, own) = (functor.spelling(), precedence(functor));
    let list = |separator| joined(operands.iter().map(|each| operand(each, 0)), separator);
    match (functor, operands) {
        (Functor::Filter(Filter::Test(comparison)), [a, b]) => {
            write_comparison(f, comparison, operand(a, 0), operand(b, 0))
        }
        (Functor::Filter(Filter::All), _) => list(", ").fmt(f),
        (Functor::Filter(Filter::Any | Filter::Verdict), _) => write!(f, "({})", list("; ")),
        (Functor::AsNumber, [only]) => write!(f, "as({}, number)", operand(only, 0)),
        (Functor::AsUnsigned, [only]) => write!(f, "as({}, unsigned)", operand(only, 0)),
        (Functor::AsFloat, [only]) => write!(f, "as({}, float)", operand(only, 0)),
        (Functor::Negate, [only]) => write!(f, "-{}", operand(only, own + 1)),
        (_, [only]) if own < TIGHTEST => write!(f, "{spelling} {}", operand(only, own)),
        (Functor::Power, [left, right]) => write!(f, "{} ^ {}", operand(left, own + 1), operand(right, own)),
        (_, [left, right]) if own < TIGHTEST => {
            write!(f, "{} {spelling} {}", operand(left, own), operand(right, own + 1))
        }
        _ => write!(f, "{spelling}({})", list(", ")),
    }
}

pub fn write_comparison(
    f: &mut Formatter<'_>,
    comparison: Comparison,
    a: impl Display,
    b: impl Display,
) -> fmt::Result {
    match comparison {
        Comparison::Equal | Comparison::NotEqual | Comparison::Less | Comparison::LessOrEqual => {
            write!(f, "{a} {} {b}", comparison.spelling())
        }
        _ => write!(f, "{}({a}, {b})", comparison.spelling()),
    }
}

pub fn write_record(f: &mut Formatter<'_>, branch: Option<&Name>, fields: impl Display) -> fmt::Result {
    match branch {
        Some(branch) => write!(f, "${branch}({fields})"),
        None => write!(f, "[{fields}]"),
    }
}

/// A part of a rule, with the text to write for each variable: its name, or in a proof its value.
pub struct Named<'a, T> {
    part: &'a T,
    names: &'a [Name],
}

fn named<'a, T>(part: &'a T, names: &'a [Name]) -> Named<'a, T> {
    Named { part, names }
}

fn list<'a, T>(parts: &'a [T], names: &'a [Name]) -> impl Display
where
    Named<'a, T>: Display,
{
    joined(parts.iter().map(move |part| named(part, names)), ", ")
}

impl Display for Named<'_, Variable> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.names.get(*self.part) {
            Some(name) => f.write_str(name),
            None => write!(f, "v{}", self.part),
        }
    }
}

impl Display for Named<'_, Term> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.part {
            Term::Variable(variable) => named(variable, self.names).fmt(f),
            Term::Constant(value) => value.fmt(f),
            Term::Any => f.write_str("_"),
        }
    }
}

impl Display for Named<'_, Atom> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}({})", self.part.relation, list(&self.part.terms, self.names))
    }
}

impl Display for Named<'_, Expression> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.part {
            Expression::Variable(variable) => named(variable, self.names).fmt(f),
            Expression::Constant(value) => value.fmt(f),
            Expression::Call(functor, operands) => {
                let (functor, operands) = as_written(*functor, operands);
                write_call(f, functor, operands, |operand| {
                    let precedence = match operand {
                        Expression::Variable(_) => TIGHTEST,
                        Expression::Constant(value) => constant_precedence(value),
                        Expression::Call(functor, operands) => precedence(as_written(*functor, operands).0),
                    };
                    let text = fmt::from_fn(move |f| match (functor, operand) {
                        (Functor::Filter(Filter::All | Filter::Any | Filter::Verdict), Expression::Constant(test)) => {
                            (*test == Filter::HOLDS).fmt(f)
                        }
                        _ => named(operand, self.names).fmt(f),
                    });
                    (text, precedence)
                })
            }
        }
    }
}

/// Turns a call within a filter back into the functor and operands that the program wrote. Any other call is returned
/// as it is.
fn as_written(functor: Functor, operands: &[Expression]) -> (Functor, &[Expression]) {
    match (functor, operands) {
        (Functor::Filter(Filter::Try), [Expression::Constant(code), rest @ ..]) => {
            (Filter::functor_of(code).unwrap_or(functor), rest)
        }
        (Functor::Filter(Filter::Same), _) => (Functor::Filter(Filter::Test(Comparison::Equal)), operands),
        (Functor::Filter(Filter::Different), _) => (Functor::Filter(Filter::Test(Comparison::NotEqual)), operands),
        _ => (functor, operands),
    }
}

impl Display for Named<'_, Literal> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let names = self.names;
        match self.part {
            Literal::Atom(atom) => named(atom, names).fmt(f),
            Literal::Not(atom) => write!(f, "!{}", named(atom, names)),
            Literal::Compare(comparison, filter @ Expression::Call(Functor::Filter(Filter::Verdict), _), _) => {
                write!(f, "{}{}", if *comparison == Comparison::Equal { "" } else { "!" }, named(filter, names))
            }
            Literal::Compare(comparison, a, b) => write_comparison(f, *comparison, named(a, names), named(b, names)),
            Literal::Record { whole, branch, fields } => {
                write!(f, "{} = ", named(whole, names))?;
                write_record(f, branch.as_ref(), list(fields, names))
            }
            Literal::Range { variable, arguments } => {
                write!(f, "{} = range({})", named(variable, names), list(arguments, names))
            }
            Literal::Aggregate(aggregate) => {
                let Aggregate { result, aggregator, target, body, .. } = &**aggregate;
                write!(f, "{} = {} ", named(result, names), aggregator.spelling())?;
                target.iter().try_for_each(|target| write!(f, "{} ", named(target, names)))?;
                write!(f, ": {{ {} }}", list(body, names))
            }
        }
    }
}

impl Atom {
    /// Displays the atom with `names` for its variables. Plain `Display` calls them `v0`, `v1` and so on.
    pub fn display<'a>(&'a self, names: &'a [Name]) -> Named<'a, Atom> {
        named(self, names)
    }
}

impl Literal {
    /// Displays the literal with `names` for its variables. Plain `Display` calls them `v0`, `v1` and so on.
    pub fn display<'a>(&'a self, names: &'a [Name]) -> Named<'a, Literal> {
        named(self, names)
    }
}

impl Display for Atom {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.display(&[]).fmt(f)
    }
}

impl Display for Literal {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.display(&[]).fmt(f)
    }
}

impl Display for Rule {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (head, names) = (self.head.display(&self.variables), &self.variables);
        let write_body = |f: &mut Formatter<'_>, body: &[Literal]| {
            write!(f, "{}{}.", if body.is_empty() { "" } else { " :- " }, list(body, names))
        };
        match &self.effect {
            Effect::Derive => write!(f, "{head}").and_then(|()| write_body(f, &self.body)),
            Effect::Subsume | Effect::KeepBest(_) => {
                write!(f, "{head} <= {}", self.body[1].display(names))?;
                write_body(f, &self.body[2..])
            }
            Effect::Choose(columns) => {
                let domain = columns.iter().map(|&column| named(&self.head.terms[column], names));
                write!(f, "{head} choice-domain ({})", joined(domain, ", "))
            }
            Effect::Limit(size) => write!(f, ".limitsize {}(n={size})", self.head.relation),
            Effect::Number { first, step } => write!(f, "{head} numbered from {first} in steps of {step}"),
        }
    }
}

pub fn exact_list(values: &[Value]) -> impl Display {
    joined(values.iter().map(Exact), ", ")
}

/// Prints a value so that it reads back as itself even where no declaration gives its type.
pub struct Exact<'a>(pub &'a Value);

impl Display for Exact<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::Unsigned(number) => write!(f, "{number}u"),
            Value::Record(fields) => write!(f, "[{}]", exact_list(fields)),
            Value::Branch(name, fields) => write!(f, "${name}({})", exact_list(fields)),
            other => other.fmt(f),
        }
    }
}
