use super::value::Class;
use super::{Value, Word, word};

/// A value as it lies in a [`Table`](super::Table): text is borrowed, and fields are words.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Item<'a> {
    Number(i64),
    Unsigned(u64),
    Float(f64),
    Symbol(&'a str),
    Rdf(&'a str),
    Nil,
    Record(&'a [Word]),
    /// The word of the branch's name as a symbol, and the branch's fields.
    Branch(Word, &'a [Word]),
}

impl<'a> Item<'a> {
    /// The item for `value`, or `None` if the value has fields.
    #[inline]
    pub fn of_scalar(value: &'a Value) -> Option<Item<'a>> {
        Some(match value {
            Value::Number(number) => Item::Number(*number),
            Value::Unsigned(number) => Item::Unsigned(*number),
            Value::Float(float) => Item::Float(*float),
            Value::Symbol(text) => Item::Symbol(text),
            Value::Rdf(text) => Item::Rdf(text),
            Value::Nil => Item::Nil,
            Value::Record(_) | Value::Branch(..) => return None,
        })
    }

    /// The value, unless it has fields.
    #[inline]
    pub(super) fn scalar(self) -> Option<Value> {
        Some(match self {
            Item::Number(number) => Value::Number(number),
            Item::Unsigned(number) => Value::Unsigned(number),
            Item::Float(float) => Value::Float(float),
            Item::Symbol(text) => Value::Symbol(text.into()),
            Item::Rdf(text) => Value::Rdf(text.into()),
            Item::Nil => Value::Nil,
            Item::Record(_) | Item::Branch(..) => return None,
        })
    }

    /// The text of a symbol or RDF term.
    #[inline]
    pub fn text(self) -> Option<&'a str> {
        if let Item::Symbol(text) | Item::Rdf(text) = self { Some(text) } else { None }
    }

    /// The 64 bits of any kind of number.
    #[inline]
    pub(super) fn bits(self) -> Option<u64> {
        match self {
            Item::Number(number) => Some(number as u64),
            Item::Unsigned(number) => Some(number),
            Item::Float(float) => Some(float.to_bits()),
            _ => None,
        }
    }

    /// The item's word if it is a small integer, which needs no table.
    #[inline]
    pub fn small_word(self) -> Option<Word> {
        match self {
            Item::Number(number) => word::from_number(number),
            Item::Unsigned(number) => word::from_unsigned(number),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn class(self) -> Class {
        match self {
            Item::Number(_) => Class::Number,
            Item::Unsigned(_) => Class::Unsigned,
            Item::Float(_) => Class::Float,
            Item::Symbol(_) => Class::Symbol,
            Item::Rdf(_) => Class::Rdf,
            Item::Nil => Class::Nil,
            Item::Record(_) => Class::Record,
            Item::Branch(..) => Class::Branch,
        }
    }
}
