mod blocks;
mod documents;
mod fuzz;
mod graphs;
mod guesses;
mod tables;
mod w3c;
mod writing;

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::Arc;

use super::*;
use crate::model::schema::{Column, Compound, Schema, Type};
use crate::{Facts, Options};

fn read(path: &Path, options: &FileOptions, schema: Option<&Schema>, engine: &Options) -> Result<Loaded, Error> {
    Loader::new(engine).read(&File { relation: "r", path, options, schema: schema.cloned() })
}

/// Columns such as `id:number name:symbol`. `List` is `[head: number, tail: List]`, and `Shape` is `Dot | Tag(symbol)`.
fn schema(columns: &str) -> Schema {
    let list = |columns: &str| -> Vec<Column> {
        let column = |column: &str| {
            let (name, kind) = column.split_once(':').unwrap();
            let kind = match kind {
                "any" => Type::Any,
                "number" => Type::Number,
                "unsigned" => Type::Unsigned,
                "float" => Type::Float,
                "symbol" => Type::Symbol,
                name => Type::Compound(name.into()),
            };
            Column { name: name.into(), kind }
        };
        columns.split_whitespace().map(column).collect()
    };
    let shape = Compound::Branches([("Dot".into(), list("")), ("Tag".into(), list("text:symbol"))].into());
    let compounds = [("List".into(), Compound::Record(list("head:number tail:List"))), ("Shape".into(), shape)];
    Schema { columns: list(columns), compounds: Arc::new(BTreeMap::from(compounds)) }
}

/// Options such as `headers=true trim=false`.
fn options(text: &str) -> FileOptions {
    let pairs = text.split(' ').filter_map(|pair| pair.split_once('='));
    pairs.map(|(key, value)| (key.to_owned(), value.to_owned())).collect()
}

/// Reads `bytes` as the file that `call` names, with the options that follow the name. No `columns` means no schema.
fn load(call: &str, columns: &str, bytes: impl AsRef<[u8]>) -> Result<Loaded, Error> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(call.split(' ').next().unwrap());
    std::fs::write(&path, bytes).unwrap();
    read(&path, &options(call), (!columns.is_empty()).then(|| schema(columns)).as_ref(), &Options::default())
}

fn show(facts: &Facts) -> String {
    let fact = |fact: Vec<crate::Value>| fact.iter().map(ToString::to_string).collect::<Vec<_>>().join(" ");
    facts.iter().map(fact).collect::<Vec<_>>().join("; ")
}

#[track_caller]
fn reads(call: &str, columns: &str, bytes: impl AsRef<[u8]>, facts: &str) {
    let loaded = load(call, columns, bytes).unwrap();
    assert_eq!(show(&loaded.facts), facts);
    assert!(loaded.warnings.is_empty(), "{:?}", loaded.warnings);
}

#[track_caller]
fn warns(call: &str, columns: &str, bytes: impl AsRef<[u8]>, facts: &str, advice: &str) {
    let loaded = load(call, columns, bytes).unwrap();
    assert_eq!(show(&loaded.facts), facts);
    let [warning] = &loaded.warnings[..] else { panic!("{:?}", loaded.warnings) };
    assert!(warning.to_string().contains(advice), "{warning}");
}

#[track_caller]
fn fails(call: &str, columns: &str, bytes: impl AsRef<[u8]>, line: impl Into<Option<usize>>, words: &str) {
    let error = load(call, columns, bytes).unwrap_err();
    assert!(error.to_string().contains(words), "{error}");
    assert_eq!(error.line(), line.into(), "{error}");
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(bytes, flate2::Compression::fast()).read_to_end(&mut packed).unwrap();
    packed
}
