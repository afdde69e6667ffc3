//! Values as JSON.

use serde_json::{Value as Json, json};
use tidelog_dataflows::values::Item;

use super::field::{Fields, shown};
use super::lines::Line;
use super::{plural, term};
use crate::model::names::is_relation_name;
use crate::model::schema::{Column, Compound, Schema, Type};
use crate::{Error, ErrorKind, Facts, Value};

/// Converts a value to JSON.
///
/// Numbers and symbols are plain JSON, a record is an array, and `nil` is `null`. The rest are objects:
/// `{"rdf": "<http://x/y>"}`, `{"branch": "Leaf", "fields": [1]}`, and `{"float": "inf"}` for a float that JSON lacks.
pub fn value_to_json(value: &Value) -> Json {
    let all = |values: &[Value]| values.iter().map(value_to_json).collect::<Json>();
    let object = |entries: Vec<(&str, Json)>| entries.into_iter().collect::<Json>();
    match value {
        Value::Number(number) => json!(number),
        Value::Unsigned(number) => json!(number),
        Value::Float(float) if float.is_finite() => json!(float + 0.0),
        Value::Float(float) => json!({"float": float.to_string().to_lowercase()}),
        Value::Symbol(text) => json!(text),
        Value::Rdf(spelling) => json!({"rdf": spelling}),
        Value::Record(fields) => all(fields),
        Value::Branch(name, fields) => object(vec![("branch", json!(name)), ("fields", all(fields))]),
        _ => Json::Null,
    }
}

/// The inverse of [`value_to_json`]. An integer is a [`Value::Number`] if it fits in one.
pub fn value_from_json(json: &Json) -> Result<Value, Error> {
    untyped(json).map_err(|cause| Error::new(ErrorKind::Data, cause))
}

pub(crate) fn spell(value: &Value, text: &mut String) {
    text.push_str(&value_to_json(value).to_string());
}

/// Returns the reason why `facts` would not read back from JSON as themselves, if there is one.
pub(super) fn flaw(facts: &Facts) -> Option<String> {
    let has_fields = |word| matches!(facts.table().item(word), Item::Record(_) | Item::Branch(..));
    facts.first_fault(None, |word| has_fields(word).then(|| value_flaw(&facts.value(word)))?)
}

fn value_flaw(value: &Value) -> Option<String> {
    // A value up to this depth is always within serde_json's limit on nesting: each branch takes two levels of JSON,
    // and two more are allowed for the line around the value.
    const SAFE_DEPTH: usize = 62;
    fn is_deeper(value: &Value, depth: usize) -> bool {
        let (Value::Record(fields) | Value::Branch(_, fields)) = value else { return false };
        depth == 0 || fields.iter().any(|field| is_deeper(field, depth - 1))
    }
    let fails = || serde_json::from_str::<Json>(&format!("[{}]", value_to_json(value))).is_err();
    (is_deeper(value, SAFE_DEPTH) && fails()).then(|| "a record nests more than 127 deep".to_owned())
}

pub(crate) fn untyped(json: &Json) -> Result<Value, String> {
    let all = |items: &[Json]| items.iter().map(untyped).collect::<Result<_, _>>();
    let wrong = || format!("{} is not a value", brief(json));
    Ok(match json {
        Json::Null => Value::Nil,
        Json::Bool(truth) => truth.to_string().into(),
        Json::Number(number) => (number.as_i64().map(Value::Number))
            .or(number.as_u64().map(Value::Unsigned))
            .or(number.as_f64().map(Value::from))
            .ok_or_else(wrong)?,
        Json::String(text) => text.as_str().into(),
        Json::Array(items) => Value::Record(all(items)?),
        Json::Object(object) => match (object.len(), &json["rdf"], &json["float"], &json["branch"], &json["fields"]) {
            (1, Json::String(spelling), ..) => term::parse(spelling).ok_or_else(wrong)?,
            (1, _, Json::String(float), ..) => float.parse::<f64>().map_err(|_| wrong())?.into(),
            (2, _, _, Json::String(name), Json::Array(fields)) if is_relation_name(name) => {
                Value::Branch(name.as_str().into(), all(fields)?)
            }
            _ => return Err(wrong() + ": an object has the key \"rdf\" or \"float\", or \"branch\" and \"fields\""),
        },
    })
}

fn brief(json: &Json) -> String {
    let text = json.to_string();
    let end = text.floor_char_boundary(60);
    format!("`{}{}`", &text[..end], if end < text.len() { "…" } else { "" })
}

fn typed(json: &Json, kind: &Type, schema: &Schema) -> Result<Value, String> {
    let value = match (kind, json) {
        (Type::Any, _) => return untyped(json),
        (Type::Number, Json::Number(number)) => {
            let whole = number.as_f64().filter(|float| float.fract() == 0.0 && float.abs() < 2f64.powi(53));
            number.as_i64().or(whole.map(|float| float as i64)).map(Value::Number)
        }
        (Type::Unsigned, Json::Number(number)) => number.as_u64().map(Value::Unsigned),
        (Type::Float, Json::Number(number)) => number.as_f64().map(Value::from),
        // JavaScript and many databases write 64-bit numbers as strings.
        (Type::Number | Type::Unsigned | Type::Float, Json::String(text)) => {
            Fields { schema, rdf: None, decimal_comma: false }.value(text, kind).ok()
        }
        (Type::Symbol, Json::Number(number)) if !number.is_f64() => Some(number.to_string().into()),
        (Type::Float, _) => untyped(json).ok().filter(|value| matches!(value, Value::Float(_))),
        (Type::Symbol, _) => untyped(json).ok().filter(|value| matches!(value, Value::Symbol(_) | Value::Rdf(_))),
        (Type::Compound(name), _) => match (schema.compounds.get(name), json["branch"].as_str()) {
            (Some(Compound::Record(_)), _) if json.is_null() => Some(Value::Nil),
            (Some(Compound::Record(columns)), _) => Some(Value::Record(row(json, columns, schema)?.into())),
            (Some(Compound::Branches(branches)), Some(branch)) => match branches.get_key_value(branch) {
                Some((name, columns)) => {
                    Some(Value::Branch(name.text(), row(&json["fields"], columns, schema)?.into()))
                }
                None => None,
            },
            _ => None,
        },
        _ => None,
    };
    value.ok_or_else(|| {
        let wanted = match kind {
            Type::Number => "a whole number of 64 bits".to_owned(),
            Type::Unsigned => "an unsigned number of 64 bits".to_owned(),
            Type::Float => "a float".to_owned(),
            Type::Compound(name) => format!("a `{name}`"),
            _ => "a symbol".to_owned(),
        };
        format!("{} is not {wanted}", brief(json))
    })
}

/// Converts a row, which is an array of columns or an object with a key for each column. Other keys are ignored.
pub(super) fn row(json: &Json, columns: &[Column], schema: &Schema) -> Result<Vec<Value>, String> {
    let convert = |json: &Json, column: &Column| typed(json, &column.kind, schema);
    match json {
        Json::Array(items) if items.len() == columns.len() => {
            items.iter().zip(columns).map(|(item, column)| convert(item, column)).collect()
        }
        Json::Array(items) => Err(format!("an array has {}, but needs {}", plural(items.len(), "item"), columns.len())),
        Json::Object(_) if columns.iter().any(|column| column.kind == Type::Any) => Err(NO_NAMES.to_owned()),
        Json::Object(object) => {
            let field = |column: &Column| match object.get(&*column.name) {
                Some(json) => convert(json, column).map_err(|cause| format!("under {}, {cause}", shown(&column.name))),
                None => Err(format!("an object lacks the key {}", shown(&column.name))),
            };
            columns.iter().map(field).collect()
        }
        _ => Err(format!("{} is neither an array nor an object", brief(json))),
    }
}

pub(super) const NO_NAMES: &str =
    "an object needs a .decl that names its keys as columns; without one, a row is an array";

pub(crate) fn parse(line: Line) -> Result<Json, Error> {
    serde_json::from_str(line.text).map_err(|error| {
        let at = error.column().saturating_sub(1);
        let error = line.fault(ErrorKind::Data, at..at + 1, format!("this line is not JSON: {}", cause(&error)));
        error.note("each line holds one whole value, nested at most 127 deep")
    })
}

/// The message of a JSON error, without its line and column.
pub(super) fn cause(error: &serde_json::Error) -> String {
    let text = error.to_string();
    text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause).to_owned()
}
