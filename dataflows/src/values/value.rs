use std::cmp::Ordering;
use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// One column of one fact.
///
/// Values of different kinds are never equal, and order by kind first. `Display` writes the value as a program would.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Value {
    /// A `number`.
    Number(i64),
    /// An `unsigned`.
    Unsigned(u64),
    /// A `float`. The two zeros are one value, and so are all NaNs.
    Float(f64),
    /// A `symbol`, which is also an RDF plain literal.
    Symbol(Arc<str>),
    /// Any other RDF term, in its N-Triples spelling: `<http://x/y>`, `_:b`, `"a"@en` or `"5"^^<http://…#integer>`.
    Rdf(Arc<str>),
    /// The empty record, `nil`.
    Nil,
    /// A record such as `[1, "a"]`.
    Record(Arc<[Value]>),
    /// A branch of an algebraic type with its fields, such as `$Leaf(1)`.
    Branch(Arc<str>, Arc<[Value]>),
}

/// The one float that stands for all that are equal to `float`.
pub(crate) fn canonical(float: f64) -> f64 {
    if float.is_nan() { f64::NAN } else { float + 0.0 }
}

/// The variant of a value. Values order by it first, and `ord` hashes its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Class {
    Number = 0,
    Unsigned = 1,
    Float = 2,
    Symbol = 3,
    Rdf = 4,
    Nil = 5,
    Record = 6,
    Branch = 7,
}

impl Value {
    pub(super) fn class(&self) -> Class {
        match self {
            Value::Number(_) => Class::Number,
            Value::Unsigned(_) => Class::Unsigned,
            Value::Float(_) => Class::Float,
            Value::Symbol(_) => Class::Symbol,
            Value::Rdf(_) => Class::Rdf,
            Value::Nil => Class::Nil,
            Value::Record(_) => Class::Record,
            Value::Branch(..) => Class::Branch,
        }
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Value) -> Ordering {
        match (self, other) {
            (Value::Number(a), Value::Number(b)) => a.cmp(b),
            (Value::Unsigned(a), Value::Unsigned(b)) => a.cmp(b),
            (Value::Float(a), Value::Float(b)) => canonical(*a).total_cmp(&canonical(*b)),
            (Value::Symbol(a), Value::Symbol(b)) | (Value::Rdf(a), Value::Rdf(b)) => a.cmp(b),
            (Value::Record(a), Value::Record(b)) => a.cmp(b),
            (Value::Branch(a, x), Value::Branch(b, y)) => a.cmp(b).then_with(|| x.cmp(y)),
            _ => self.class().cmp(&other.class()),
        }
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Value) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Value) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u8(self.class() as u8);
        match self {
            Value::Number(number) => number.hash(state),
            Value::Unsigned(number) => number.hash(state),
            Value::Float(float) => canonical(*float).to_bits().hash(state),
            Value::Symbol(text) | Value::Rdf(text) => text.hash(state),
            Value::Nil => {}
            Value::Record(fields) => fields.hash(state),
            Value::Branch(name, fields) => (name, fields).hash(state),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Number(number) => write!(f, "{number}"),
            Value::Unsigned(number) => write!(f, "{number}"),
            Value::Float(float) if float.is_finite() => write!(f, "{:?}", canonical(*float)),
            // The language has no literal for these, but a constant expression reads back as the same value.
            Value::Float(float) => write!(f, "to_float(\"{}\")", float.to_string().to_lowercase()),
            Value::Symbol(text) => write_quoted(f, text),
            Value::Rdf(spelling) => f.write_str(spelling),
            Value::Nil => f.write_str("nil"),
            Value::Record(fields) => write_fields(f, '[', fields, ']'),
            Value::Branch(name, fields) => {
                write!(f, "${name}")?;
                write_fields(f, '(', fields, ')')
            }
        }
    }
}

fn write_fields(f: &mut fmt::Formatter<'_>, open: char, fields: &[Value], close: char) -> fmt::Result {
    f.write_char(open)?;
    for (position, field) in fields.iter().enumerate() {
        if position > 0 {
            f.write_str(", ")?;
        }
        fmt::Display::fmt(field, f)?;
    }
    f.write_char(close)
}

fn write_quoted(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    f.write_char('"')?;
    for character in text.chars() {
        match character {
            '"' => f.write_str("\\\"")?,
            '\\' => f.write_str("\\\\")?,
            '\n' => f.write_str("\\n")?,
            '\r' => f.write_str("\\r")?,
            '\t' => f.write_str("\\t")?,
            control if control.is_control() => write!(f, "\\u{:04X}", control as u32)?,
            other => f.write_char(other)?,
        }
    }
    f.write_char('"')
}

impl From<i64> for Value {
    fn from(number: i64) -> Value {
        Value::Number(number)
    }
}

impl From<i32> for Value {
    fn from(number: i32) -> Value {
        Value::Number(number.into())
    }
}

impl From<f64> for Value {
    fn from(float: f64) -> Value {
        Value::Float(canonical(float))
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Value {
        Value::Symbol(text.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Value {
        Value::Symbol(text.into())
    }
}
