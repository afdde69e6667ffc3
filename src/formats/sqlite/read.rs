//! The rows of a table or view as facts.

use std::path::Path;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};

use super::is_uri;
use super::sql::{backing, columns_of, definition, open, quoted};
use crate::formats::blocks::Target;
use crate::formats::empty::{self, Policy, Tally};
use crate::formats::field::{Fields, shown};
use crate::formats::settings::Settings;
use crate::formats::{Loaded, decode, header, plural};
use crate::model::schema::MAX_ARITY;
use crate::model::schema::{Compound, Schema, Type};
use crate::{Error, ErrorKind, Value};

/// The most tables that the error for a missing one lists.
const LISTED: usize = 10;

/// Reads the table or view `table`. Its columns are matched to the relation's by position.
pub(in crate::formats) fn read(
    path: &Path,
    table: &str,
    settings: &Settings,
    schema: Option<&Schema>,
    target: Target,
) -> Result<Loaded, Error> {
    if !is_uri(path) {
        // SQLite does not say why it cannot open a file, so the file is opened here first to get a better error.
        decode::open(path)?;
    }
    let failed =
        |error: rusqlite::Error| Error::new(ErrorKind::Data, format!("cannot read {}: {error}", path.display()));
    let connection = open(path, OpenFlags::SQLITE_OPEN_READ_ONLY).map_err(failed)?;
    if definition(&connection, table).map_err(failed)?.is_none() {
        return Err(no_such_table(&connection, path, table).map_err(failed)?);
    }
    let wraps = definition(&connection, &backing(table)).map_err(failed)?.is_some();
    let mut select = connection.prepare(&format!("SELECT * FROM {}", quoted(table))).map_err(failed)?;
    let subject = format!("`{table}` in {}", path.display());
    let names = columns_of(&connection, table).map_err(failed)?;
    let names: Vec<String> = names.into_iter().map(|(name, _)| name).collect();
    let untyped = Schema::untyped(settings.columns.as_ref().map_or(names.len(), Vec::len));
    let schema = schema.unwrap_or(&untyped);
    let positions = settings.columns.clone().unwrap_or_else(|| (0..schema.columns.len()).collect());
    let warning = check_columns(&subject, &names, &positions, settings, schema)?;

    let cells = Cells { fields: Fields { schema, rdf: settings.rdf, decimal_comma: settings.decimal_comma }, wraps };
    let (mut facts, mut fact) = (target.facts(positions.len()), Vec::new());
    let mut rows = select.query([]).map_err(failed)?;
    let (mut number, mut tally) = (0, Tally::default());
    while let Some(row) = rows.next().map_err(failed)? {
        fact.clear();
        number += 1;
        let mut gaps = 0;
        for (&position, column) in positions.iter().zip(&schema.columns) {
            let mut cell = row.get_ref(position).map_err(failed)?;
            if settings.empty.is_some() && is_gap(cell, &column.kind) {
                gaps += 1;
                if settings.empty == Some(Policy::Skip) {
                    continue;
                } else if column.kind != Type::Any {
                    cell = ValueRef::Text(empty::default_field(&column.kind).as_bytes());
                }
            }
            fact.push(cells.value(cell, &column.kind).map_err(|cause| {
                let place = format!("row {number} of {subject}, column `{}`", names[position]);
                let error = Error::new(ErrorKind::Data, format!("{place}: {cause}"));
                if is_gap(cell, &column.kind) { error.note(empty::ADVICE) } else { error }
            })?);
        }
        if gaps > 0 {
            tally.add(gaps, || None);
        }
        if fact.len() == positions.len() {
            facts.push(&fact);
        }
    }
    let warnings = warning.into_iter().chain(tally.report(settings.empty, &subject)).collect();
    Ok(Loaded { facts, warnings, ..Loaded::default() })
}

fn is_gap(cell: ValueRef, kind: &Type) -> bool {
    cell == ValueRef::Null || cell.as_str().is_ok_and(|text| empty::is_empty(text, kind))
}

/// Makes the error for a missing table. It has the same kind as the error for a missing file, since both matter only if
/// the relation is needed.
fn no_such_table(connection: &Connection, path: &Path, table: &str) -> rusqlite::Result<Error> {
    let sql = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT GLOB '_*' ORDER BY name";
    let names: Vec<String> = connection.prepare(sql)?.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?;
    let error = Error::new(ErrorKind::Io, format!("{} has no table or view `{table}`", path.display()));
    let (listed, more) = (names[..names.len().min(LISTED)].join(", "), if names.len() > LISTED { ", …" } else { "" });
    Ok(if names.is_empty() { error } else { error.note(format!("it has {listed}{more}; the option `name` picks one")) })
}

/// Refuses a table whose columns cannot fill the relation's, and warns of one that probably means something else.
fn check_columns(
    subject: &str,
    names: &[String],
    positions: &[usize],
    settings: &Settings,
    schema: &Schema,
) -> Result<Option<Error>, Error> {
    let (arity, has) = (schema.columns.len(), format!("{subject} has {}", plural(names.len(), "column")));
    let needed = positions.iter().max().map_or(0, |last| last + 1);
    let fault = |kind, message: String| Err(Error::new(kind, message));
    if arity > MAX_ARITY {
        return fault(ErrorKind::Limit, format!("{has}, and at most {MAX_ARITY} are allowed"));
    } else if positions.len() != arity {
        return fault(ErrorKind::Data, format!("`columns` picks {}, but the relation has {arity}", positions.len()));
    } else if names.len() < needed {
        return fault(ErrorKind::Data, format!("{has}, but needs {needed}"));
    } else if settings.columns.is_some() || arity == 0 {
        return Ok(None);
    }
    let by_name =
        schema.columns.iter().map(|column| names.iter().position(|name| name.eq_ignore_ascii_case(&column.name)));
    let warning = |message: String| Error::new(ErrorKind::Warning, message);
    Ok(match by_name.collect::<Option<Vec<usize>>>() {
        Some(by_name) if by_name != positions => {
            let order: Vec<String> = by_name.iter().map(usize::to_string).collect();
            let warning =
                warning(format!("{subject} has the declared columns in other places, but is read by position"));
            Some(warning.note(format!("columns=\"{}\" reads them by their names", order.join(":"))))
        }
        None if let Some(cause) = header::misplaced(names.iter().map(String::as_str), &schema.columns) => {
            Some(warning(format!("in {subject}, {cause}")).note("the option `columns` gives the positions"))
        }
        None if names.len() > arity => {
            Some(warning(format!("{has}; all but {arity} are ignored")).note("the option `columns` picks some"))
        }
        _ => None,
    })
}

/// How the cells of one table are read.
pub struct Cells<'a> {
    pub fields: Fields<'a>,
    /// Whether the table is in Soufflé's layout, where a negative integer stands for an unsigned one of the same bits.
    pub wraps: bool,
}

impl Cells<'_> {
    pub fn value(&self, cell: ValueRef, kind: &Type) -> Result<Value, String> {
        let parse = |text: &str| self.fields.value(text, kind).map_err(|cause| format!("{} {cause}", shown(text)));
        let is_record = |name| matches!(self.fields.schema.compounds.get(name), Some(Compound::Record(_)));
        match (cell, kind) {
            (ValueRef::Integer(number), Type::Number | Type::Any) => Ok(Value::Number(number)),
            (ValueRef::Integer(bits), Type::Unsigned) if self.wraps => Ok(Value::Unsigned(bits.cast_unsigned())),
            (ValueRef::Real(float), Type::Float | Type::Any) => Ok(float.into()),
            (ValueRef::Null, Type::Symbol) => Ok("".into()),
            (ValueRef::Null, Type::Any) => Ok(Value::Nil),
            (ValueRef::Null | ValueRef::Integer(0), Type::Compound(name)) if is_record(name) => Ok(Value::Nil),
            (ValueRef::Null, _) => Err("NULL is not a value of its type; a view can filter or replace it".to_owned()),
            (ValueRef::Integer(number), Type::Compound(name)) => {
                Err(format!("{number} is not a `{name}`; Soufflé writes only the index that a record had in its run"))
            }
            (ValueRef::Integer(number), _) => parse(&number.to_string()),
            (ValueRef::Real(float), _) => parse(&format!("{float:?}")),
            (ValueRef::Text(bytes) | ValueRef::Blob(bytes), _) => match str::from_utf8(bytes) {
                // Text stays text, even if it looks like a number.
                Ok(text) if *kind == Type::Any => self.fields.value(text, &Type::Symbol),
                Ok(text) => parse(text),
                Err(_) => Err(format!("{} is not UTF-8", shown(&String::from_utf8_lossy(bytes)))),
            },
        }
    }
}
