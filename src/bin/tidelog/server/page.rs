//! One page of an answer.
//!
//! A page starts after a given row, and not at an offset. Answers are sorted, so whatever changes between two pages, no
//! row comes twice, and no row that held throughout is missed.

use serde_json::{Value as Json, json};
use tidelog::{Facts, Value, value_from_json, value_to_json};

use super::answers;
use super::refusal::Refusal;

pub fn parse_cursor(text: &str) -> Result<Vec<Value>, Refusal> {
    let row = serde_json::from_str::<Vec<Json>>(text).ok().and_then(|row| row.iter().map(from_cursor).collect());
    row.ok_or_else(|| Refusal::bad_request("`after` must be the `next` of the page before, or a row such as [1,\"a\"]"))
}

/// The body of the answer: at most `limit` rows, and `next` if there are more.
pub fn render(epoch: u64, facts: &Facts, after: Option<Vec<Value>>, limit: Option<usize>) -> Result<String, Refusal> {
    let start = match after {
        Some(row) if row.len() != facts.arity() => {
            return Err(Refusal::bad_request(format!(
                "`after` has {} values, and a row has {}",
                row.len(),
                facts.arity()
            )));
        }
        Some(row) => count_up_to(facts, &like_columns(row, facts)),
        None => 0,
    };
    let end = limit.map_or(facts.len(), |limit| start.saturating_add(limit).min(facts.len()));
    let last = (end < facts.len()).then(|| facts.get(end - 1)).flatten();
    let next =
        last.map(|row| format!(",\"next\":{}", Json::from(row.iter().map(to_cursor).collect::<Json>().to_string())));
    Ok(format!("{{\"epoch\":{epoch},\"rows\":{}{}}}", answers::rows(facts, start..end), next.unwrap_or_default()))
}

fn count_up_to(facts: &Facts, row: &[Value]) -> usize {
    let (mut low, mut high) = (0, facts.len());
    while low < high {
        let middle = low.midpoint(high);
        (low, high) =
            if facts.get(middle).is_some_and(|fact| *fact <= *row) { (middle + 1, high) } else { (low, middle) };
    }
    low
}

/// Converts the integers in a cursor to the kind of number that their column holds. Plain JSON does not tell 5 from an
/// unsigned 5 or from 5.0, so a cursor that a client wrote may have the wrong kind.
fn like_columns(mut row: Vec<Value>, facts: &Facts) -> Vec<Value> {
    let Some(first) = facts.get(0) else { return row };
    for (column, value) in row.iter_mut().enumerate() {
        let Value::Number(number) = *value else { continue };
        let converted = match first[column] {
            Value::Unsigned(_) if number >= 0 => Value::Unsigned(number as u64),
            Value::Float(_) => Value::Float(number as f64),
            _ => continue,
        };
        if !facts.iter().any(|fact| matches!(fact[column], Value::Number(_))) {
            *value = converted;
        }
    }
    row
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
