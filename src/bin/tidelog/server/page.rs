//! The cursors that say where a page of an answer starts.
//!
//! A page starts after a given row, and not at an offset. Answers are sorted, so whatever changes between two pages, no
//! row comes twice, and no row that held throughout is missed.

use serde_json::{Value as Json, json};
use tidelog::{Question, Snapshot, Value, value_from_json, value_to_json};

use super::refusal::Refusal;

/// The cursor for the page after `row`, as a JSON string.
pub fn cursor(row: &[Value]) -> Json {
    Json::from(row.iter().map(to_cursor).collect::<Json>().to_string())
}

/// Reads a cursor into the answer to `question`.
///
/// Plain JSON does not tell 5 from an unsigned 5 or from 5.0, so a cursor that a client wrote may have the wrong kind of
/// number. It is converted if its column has no signed number at all.
pub fn parse_cursor(text: &str, question: &Question, snapshot: &Snapshot) -> Result<Vec<Value>, Refusal> {
    let row = serde_json::from_str::<Vec<Json>>(text).ok().and_then(|row| row.iter().map(from_cursor).collect());
    let mut row: Vec<Value> = row.ok_or_else(|| {
        Refusal::bad_request("`after` must be the `next` of the page before, or a row such as [1,\"a\"]")
    })?;
    let ask = |question: Question| snapshot.ask(&[question]).map(|mut answers| answers.remove(0).facts);
    let first = ask(question.clone().limit(1))?;
    if row.len() != first.arity() {
        return Err(Refusal::bad_request(format!("`after` has {} values, and a row has {}", row.len(), first.arity())));
    }
    for (column, (value, first)) in row.iter_mut().zip(first.get(0).unwrap_or_default()).enumerate() {
        let converted = match (&*value, first) {
            (&Value::Number(number @ 0..), Value::Unsigned(_)) => Value::Unsigned(number as u64),
            (&Value::Number(number), Value::Float(_)) => Value::Float(number as f64),
            _ => continue,
        };
        if !ask(question.clone())?.iter().any(|fact| matches!(fact[column], Value::Number(_))) {
            *value = converted;
        }
    }
    Ok(row)
}

/// Converts a value to JSON for a cursor. It is written as in a row, except that an unsigned number is tagged, so that
/// it reads back as one.
fn to_cursor(value: &Value) -> Json {
    let all = |fields: &[Value]| fields.iter().map(to_cursor).collect::<Json>();
    match value {
        Value::Unsigned(number) => json!({"unsigned": number}),
        Value::Record(fields) => all(fields),
        Value::Branch(name, fields) => json!({"branch": &**name, "fields": all(fields)}),
        other => value_to_json(other),
    }
}

fn from_cursor(json: &Json) -> Option<Value> {
    let all = |fields: &Json| fields.as_array()?.iter().map(from_cursor).collect::<Option<_>>();
    match (json["unsigned"].as_u64(), json["branch"].as_str()) {
        (Some(number), _) => Some(Value::Unsigned(number)),
        (_, Some(name)) => Some(Value::Branch(name.into(), all(&json["fields"])?)),
        _ if json.is_array() => all(json).map(Value::Record),
        _ => value_from_json(json).ok(),
    }
}
