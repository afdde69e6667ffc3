//! Checks ready-made values against declared columns, and turns numbers into the unsigneds and floats that those want.

use std::sync::Arc;

use tidelog_dataflows::values::{Item, MAX_RECORD_DEPTH, word};

use super::catalog::{Catalog, Slot, describe};
use super::count;
use crate::model::facts::Facts;
use crate::model::ir::Value;
use crate::model::schema::Type;

/// A value that does not fit.
pub struct Misfit {
    pub row: usize,
    pub column: usize,
    /// The reason, such as "`1.5` is not a number".
    pub why: String,
}

/// Checks `facts` against the columns in `slots`, and converts their numbers in place. `slots` is `None` for an
/// undeclared relation, in which only the fields of declared branches have types.
pub fn conform(facts: &mut Facts, slots: Option<&[Slot]>, catalog: &Catalog) -> Result<(), Misfit> {
    let wants_numbers = |slots: &[Slot]| slots.iter().all(|slot| slot.domain.kind == Type::Number);
    let has_only_numbers = || facts.rows.words.iter().all(|&word| word::to_number(word).is_some());
    if !facts.has_table() && slots.is_none_or(|slots| wants_numbers(slots) && has_only_numbers()) {
        return Ok(());
    }
    let (width, mut at) = (facts.arity(), 0);
    for row in 0..facts.len() {
        for column in 0..width {
            let (wanted, word) = (slots.map_or(&Type::Any, |slots| &slots[column].domain.kind), facts.rows.words[at]);
            if !scalar_type(facts, word).is_some_and(|kind| kind == *wanted || *wanted == Type::Any) {
                let value = fit(&facts.value(word), wanted, catalog).map_err(|why| Misfit { row, column, why })?;
                facts.rows.words[at] = facts.word(&value);
            }
            at += 1;
        }
    }
    Ok(())
}

/// The type of a word, unless it stands for a record or a branch.
#[inline]
pub fn scalar_type(facts: &Facts, word: word::Word) -> Option<Type> {
    match facts.table().item(word) {
        Item::Number(_) => Some(Type::Number),
        Item::Unsigned(_) => Some(Type::Unsigned),
        Item::Float(_) => Some(Type::Float),
        Item::Symbol(_) | Item::Rdf(_) => Some(Type::Symbol),
        Item::Nil | Item::Record(_) | Item::Branch(..) => None,
    }
}

/// A record or branch of which the first fields have been fitted.
struct Open<'a> {
    branch: Option<&'a Arc<str>>,
    fields: &'a [Value],
    slots: Option<&'a [Slot]>,
    fitted: Vec<Value>,
}

/// Converts `value` to the type `wanted`, or says why it does not fit. Records may nest too deeply for recursion, so
/// this keeps its own stack.
pub fn fit<'a>(mut value: &'a Value, mut wanted: &'a Type, catalog: &'a Catalog) -> Result<Value, String> {
    let mut stack: Vec<Open> = Vec::new();
    loop {
        let mut done = None;
        match value {
            Value::Record(fields) => stack.push(open(None, fields, wanted, catalog)?),
            Value::Branch(branch, fields) => stack.push(open(Some(branch), fields, wanted, catalog)?),
            _ => done = Some(fit_scalar(value, wanted, catalog).ok_or_else(|| misfit(value, wanted))?),
        }
        if stack.len() > MAX_RECORD_DEPTH as usize {
            return Err(format!("records may nest at most {MAX_RECORD_DEPTH} deep"));
        }
        loop {
            let Some(top) = stack.last_mut() else { return Ok(done.unwrap_or(Value::Nil)) };
            top.fitted.extend(done.take());
            if let Some(next) = top.fields.get(top.fitted.len()) {
                (value, wanted) = (next, top.slots.map_or(&Type::Any, |slots| &slots[top.fitted.len()].domain.kind));
                break;
            }
            done = stack.pop().map(|Open { branch, fitted, .. }| match branch {
                Some(branch) => Value::Branch(branch.clone(), fitted.into()),
                None => Value::Record(fitted.into()),
            });
        }
    }
}

fn open<'a>(
    branch: Option<&'a Arc<str>>,
    fields: &'a [Value],
    wanted: &Type,
    catalog: &'a Catalog,
) -> Result<Open<'a>, String> {
    let what = || branch.map_or("a record".into(), |branch| format!("`${branch}`"));
    let slots = match (branch, branch.and_then(|branch| catalog.branches.get(&**branch)), wanted) {
        (_, declared, Type::Any) => declared.map(|declared| &*declared.slots),
        (_, Some(declared), Type::Compound(of)) if declared.of == *of => Some(&*declared.slots),
        (None, _, Type::Compound(of)) if let Some(slots) = catalog.records.get(of) => Some(&**slots),
        _ => return Err(format!("{} is not {}", what(), describe(wanted))),
    };
    match slots {
        Some(slots) if slots.len() != fields.len() => {
            Err(format!("{} needs {} here, not {}", what(), count(slots.len(), "field"), fields.len()))
        }
        _ => Ok(Open { branch, fields, slots, fitted: Vec::with_capacity(fields.len()) }),
    }
}

fn fit_scalar(value: &Value, wanted: &Type, catalog: &Catalog) -> Option<Value> {
    let exactly = |integer: i128| (integer as f64 as i128 == integer).then_some(Value::Float(integer as f64));
    match (value, wanted) {
        (&Value::Number(number), Type::Unsigned) => number.try_into().ok().map(Value::Unsigned),
        (&Value::Number(number), Type::Float) => exactly(number.into()),
        (&Value::Unsigned(number), Type::Number) => number.try_into().ok().map(Value::Number),
        (&Value::Unsigned(number), Type::Float) => exactly(number.into()),
        (Value::Nil, Type::Compound(of)) if catalog.records.contains_key(of) => Some(Value::Nil),
        (Value::Number(_), Type::Number)
        | (Value::Unsigned(_), Type::Unsigned)
        | (Value::Float(_), Type::Float)
        | (Value::Symbol(_) | Value::Rdf(_), Type::Symbol)
        | (_, Type::Any) => Some(value.clone()),
        _ => None,
    }
}

fn misfit(value: &Value, wanted: &Type) -> String {
    match (value, wanted) {
        (Value::Number(_) | Value::Unsigned(_), Type::Number | Type::Unsigned | Type::Float) => {
            format!("{} cannot hold `{value}` exactly", describe(wanted))
        }
        _ => format!("`{value}` is not {}", describe(wanted)),
    }
}
