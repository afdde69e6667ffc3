//! Parses one field of a table as a value of its column's type.

use std::num::IntErrorKind;

use tidelog_dataflows::values::Item;

use super::{plural, term};
use crate::Value;
use crate::model::facts::Filler;
use crate::model::schema::{Column, Compound, Schema, Type};

/// How deeply the records in a file may nest.
const MAX_DEPTH: usize = 500;

/// How the fields of one file are read. An `Err` says what is wrong with the field, as in "is not a number".
#[derive(Clone, Copy)]
pub(super) struct Fields<'a> {
    pub schema: &'a Schema,
    /// Whether text that spells an RDF term is read as that term. If `None`, that happens only in an undeclared
    /// relation.
    pub rdf: Option<bool>,
    pub decimal_comma: bool,
}

/// What a field was read as.
#[derive(Clone, Copy)]
pub(super) enum Filled {
    Symbol,
    Number,
    Float(f64),
    Other,
}

impl Fields<'_> {
    /// Parses `text`, and adds its value to the row that `filler` is building.
    #[inline]
    pub fn fill(&self, text: &str, kind: &Type, filler: &mut Filler) -> Result<Filled, String> {
        let value = match kind {
            Type::Number if let Ok(number) = text.parse() => {
                filler.number(Item::Number(number));
                return Ok(Filled::Number);
            }
            Type::Symbol if self.rdf != Some(true) => None,
            Type::Any => self.untyped(text),
            _ => Some(self.value(text, kind)?),
        };
        match &value {
            Some(value) => filler.value(value),
            None => filler.symbol(text),
        }
        Ok(match value {
            None | Some(Value::Symbol(_)) => Filled::Symbol,
            Some(Value::Float(float)) => Filled::Float(float),
            Some(Value::Number(_)) => Filled::Number,
            Some(_) => Filled::Other,
        })
    }

    #[inline]
    pub fn value(&self, text: &str, kind: &Type) -> Result<Value, String> {
        match kind {
            Type::Number => text.parse().or_else(|_| whole(text).parse()).map(Value::Number).map_err(|error| {
                let large = matches!(error.kind(), IntErrorKind::PosOverflow | IntErrorKind::NegOverflow);
                if large { "does not fit in 64 bits" } else { "is not a whole number" }.to_owned()
            }),
            Type::Unsigned => unsigned(whole(text)).ok_or_else(|| "is not an unsigned number of 64 bits".to_owned()),
            Type::Float => self.float(text.trim()).ok_or_else(|| "is not a float".to_owned()),
            Type::Symbol if self.rdf == Some(true) => Ok(term::parse(text).unwrap_or_else(|| text.into())),
            Type::Symbol => Ok(text.into()),
            Type::Any => Ok(self.untyped(text).unwrap_or_else(|| text.into())),
            Type::Compound(_) => {
                let mut rest = text;
                let value = self.nested(&mut rest, kind, ']', 0)?;
                if rest.trim().is_empty() { Ok(value) } else { Err(expected("its end", rest)) }
            }
        }
    }

    fn float(&self, text: &str) -> Option<Value> {
        let float: f64 = match self.decimal_comma {
            true if text.contains('.') => return None,
            true => text.replace(',', ".").parse().ok()?,
            false => text.parse().ok()?,
        };
        let overflowed = float.is_infinite() && text.bytes().any(|byte| byte.is_ascii_digit());
        (!overflowed).then(|| float.into())
    }

    /// Infers the value of a field of an undeclared relation, or returns `None` if it is a symbol. `007` and `+1` are
    /// symbols, since a number would lose their spelling.
    fn untyped(&self, text: &str) -> Option<Value> {
        let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
        let whole = digits.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let point = if self.decimal_comma { b',' } else { b'.' };
        match digits[whole..] {
            _ if whole == 0 => term::parse(text).filter(|_| self.rdf != Some(false)),
            _ if whole > 1 && digits[0] == b'0' || text == "-0" => None,
            [] => text.parse().ok().map(Value::Number),
            [first, b'0'..=b'9', ..] if first == point => self.float(text),
            _ => None,
        }
    }

    /// Takes one value off the front of `rest`. Bare text runs to the next comma or `close`.
    fn nested(&self, rest: &mut &str, kind: &Type, close: char, depth: usize) -> Result<Value, String> {
        *rest = rest.trim_start();
        let Type::Compound(name) = kind else {
            if rest.starts_with('"') && matches!(kind, Type::Symbol | Type::Any) {
                return quoted(rest);
            }
            let text;
            (text, *rest) = rest.split_at(rest.find([',', close]).unwrap_or(rest.len()));
            return self.value(text, kind).map_err(|cause| format!("holds {}, which {cause}", shown(text)));
        };
        if depth >= MAX_DEPTH {
            return Err(format!("nests records deeper than the limit of {MAX_DEPTH}"));
        }
        match self.schema.compounds.get(name) {
            Some(Compound::Record(_)) if take(rest, "nil") => Ok(Value::Nil),
            Some(Compound::Record(columns)) => Ok(Value::Record(self.list(rest, columns, "[", ']', depth)?.into())),
            Some(Compound::Branches(branches)) if take(rest, "$") => {
                let branch;
                let end = rest.find(|c: char| !c.is_alphanumeric() && !matches!(c, '_' | '.' | '?'));
                (branch, *rest) = rest.split_at(end.unwrap_or(rest.len()));
                let unknown = || format!("holds `${branch}`, which is not a branch of `{name}`");
                let (branch, columns) = branches.get_key_value(branch).ok_or_else(unknown)?;
                let bare = columns.is_empty() && !rest.trim_start().starts_with('(');
                let fields = if bare { Vec::new() } else { self.list(rest, columns, "(", ')', depth)? };
                Ok(Value::Branch(branch.text(), fields.into()))
            }
            _ => Err(expected(&format!("a `$` and a branch of `{name}`"), rest)),
        }
    }

    fn list(
        &self,
        rest: &mut &str,
        columns: &[Column],
        open: &str,
        close: char,
        depth: usize,
    ) -> Result<Vec<Value>, String> {
        let mut values = Vec::with_capacity(columns.len());
        if !take(rest, open) {
            return Err(expected(&format!("`{open}`"), rest));
        }
        for column in columns {
            if !values.is_empty() && !take(rest, ",") {
                return Err(expected(&format!("`,` and the field `{}`", column.name), rest));
            }
            values.push(self.nested(rest, &column.kind, close, depth + 1)?);
        }
        let unclosed = || expected(&format!("`{close}` after {}", plural(columns.len(), "field")), rest);
        *rest = rest.trim_start().strip_prefix(close).ok_or_else(unclosed)?;
        Ok(values)
    }
}

/// Trims a whole number and strips a final `.0`, which data frames write once a column has had a missing value. `1.000`
/// is left alone, since it may mean a thousand.
fn whole(text: &str) -> &str {
    text.trim().strip_suffix(".0").unwrap_or(text.trim())
}

fn unsigned(text: &str) -> Option<Value> {
    let (digits, radix) = match text.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => (digits, 16),
        Some(("0b" | "0B", digits)) => (digits, 2),
        _ => (text, 10),
    };
    u64::from_str_radix(digits, radix).ok().map(Value::Unsigned)
}

fn take(rest: &mut &str, token: &str) -> bool {
    rest.trim_start().strip_prefix(token).map(|after| *rest = after).is_some()
}

/// Takes a quoted symbol off the front of `rest`. A backslash escapes the next character.
fn quoted(rest: &mut &str) -> Result<Value, String> {
    let mut symbol = String::new();
    let mut characters = rest[1..].chars();
    while let Some(character) = characters.next() {
        match character {
            '"' => {
                *rest = characters.as_str();
                return Ok(symbol.into());
            }
            '\\' => symbol.extend(characters.next()),
            other => symbol.push(other),
        }
    }
    Err("holds a quote that is never closed".to_owned())
}

fn expected(what: &str, rest: &str) -> String {
    let found = if rest.trim().is_empty() { "its end".to_owned() } else { shown(rest) };
    format!("needs {what} at {found}")
}

/// Formats text from a file for a message: shortened, quoted, and with invisible characters escaped.
pub(crate) fn shown(text: &str) -> String {
    let end = text.floor_char_boundary(60);
    format!("{:?}{}", &text[..end], if end < text.len() { "…" } else { "" })
}
