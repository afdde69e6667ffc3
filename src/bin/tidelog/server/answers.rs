//! Writes facts as JSON, for answers and events. Rows are written one by one, so a large answer is never held as a JSON
//! tree.
//!
//! JSON escapes line breaks, so no text from a user can end a server-sent event early.

use std::fmt::{self, Display};

use axum::body::Bytes;
use serde_json::Value as Json;
use tidelog::{Changes, Facts, RelationChanges, Value, value_to_json};

/// What a subscription follows, which decides how its events list rows.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Query,
    Visible,
}

/// The facts that a subscriber gets first.
pub enum Shown {
    Answer(Facts),
    Visible(Vec<(String, Facts)>),
}

fn write_list<T>(
    f: &mut fmt::Formatter<'_>,
    [open, close]: [&str; 2],
    items: impl IntoIterator<Item = T>,
    write: impl Fn(&mut fmt::Formatter<'_>, T) -> fmt::Result,
) -> fmt::Result {
    f.write_str(open)?;
    for (position, item) in items.into_iter().enumerate() {
        f.write_str(if position > 0 { "," } else { "" })?;
        write(f, item)?;
    }
    f.write_str(close)
}

/// Writes the facts at `positions` with commas between them, each as an array of values.
pub fn rows(facts: &Facts, positions: std::ops::Range<usize>) -> impl Display {
    fmt::from_fn(move |f| {
        let write_row = |f: &mut fmt::Formatter<'_>, row: Vec<Value>| {
            write_list(f, ["[", "]"], &row, |f, value| value_to_json(value).fmt(f))
        };
        write_list(f, ["", ""], positions.clone().filter_map(|position| facts.get(position)), write_row)
    })
}

fn all(facts: &Facts) -> impl Display {
    fmt::from_fn(|f| write!(f, "[{}]", rows(facts, 0..facts.len())))
}

/// An object with the rows of each relation.
fn by_relation<'a>(relations: impl Iterator<Item = (&'a str, &'a Facts)> + Clone) -> impl Display {
    fmt::from_fn(move |f| {
        write_list(f, ["{", "}"], relations.clone(), |f, (name, facts)| {
            write!(f, "{}:{}", Json::from(name), all(facts))
        })
    })
}

pub fn snapshot_event(id: &str, epoch: u64, facts: &Shown) -> Bytes {
    let event = |rows: &dyn Display| {
        format!("event: snapshot\nid: {id}\ndata: {{\"epoch\":{epoch},\"snapshot\":true,\"rows\":{rows}}}\n\n").into()
    };
    match facts {
        Shown::Answer(facts) => event(&all(facts)),
        Shown::Visible(relations) => event(&by_relation(relations.iter().map(|(name, facts)| (&**name, facts)))),
    }
}

fn changes_event(id: &str, epoch: u64, inserted: impl Display, retracted: impl Display) -> String {
    let data = format_args!("{{\"epoch\":{epoch},\"inserted\":{inserted},\"retracted\":{retracted}}}");
    format!("event: changes\nid: {id}\ndata: {data}\n\n")
}

pub fn empty_event(id: &str, epoch: u64, form: Form) -> String {
    let nothing = if form == Form::Query { "[]" } else { "{}" };
    changes_event(id, epoch, nothing, nothing)
}

pub fn query_event(id: &str, epoch: u64, changes: &RelationChanges) -> Bytes {
    changes_event(id, epoch, all(&changes.inserted), all(&changes.retracted)).into()
}

pub fn visible_event(id: &str, changes: &Changes) -> Bytes {
    let side = |pick: fn(&RelationChanges) -> &Facts| {
        let relations = changes.relations.iter().map(move |own| (&*own.relation, pick(own)));
        by_relation(relations.filter(|(_, facts)| !facts.is_empty()))
    };
    changes_event(id, changes.epoch, side(|own| &own.inserted), side(|own| &own.retracted)).into()
}
