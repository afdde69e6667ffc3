//! Tab-separated files, CSV and edge lists.
//!
//! One principle decides all doubtful cases. A file that Soufflé can read gives the facts that Soufflé would read, with
//! a warning wherever it probably means something else. Any other file gives what it plainly means, or an error. Each
//! message names the option that would remove the doubt.

mod delimiter;
mod misfits;
mod rows;

use super::blocks::Target;
use super::lines::Lines;
use super::settings::{FileFormat, Settings};
use super::split::{Dialect, Splitter};
use super::{Loaded, plural};
use crate::model::schema::{Column, MAX_ARITY, Schema, Type};
use crate::{Error, ErrorKind, Facts};
use delimiter::Sample;
use rows::{Table, is_blank};

pub(super) fn read(
    mut lines: Lines,
    format: FileFormat,
    settings: &Settings,
    schema: Option<&Schema>,
    target: Target,
) -> Result<Loaded, Error> {
    let arity = schema.map(|schema| schema.columns.len());
    if let (Some(arity), Some(columns)) = (arity, &settings.columns)
        && arity != columns.len()
    {
        let (file, picked) = (lines.line().file, plural(columns.len(), "column"));
        let message = format!("{file}: the option `columns` picks {picked}, but the relation has {arity}");
        return Err(Error::new(ErrorKind::Program, message));
    }
    let width = if settings.columns.is_some() { None } else { arity };
    let mut loaded = Loaded { facts: Facts::new(arity.unwrap_or(0)), ..Loaded::default() };
    let mut announced = None;
    loop {
        if !lines.advance()? {
            return Ok(loaded);
        }
        let text = lines.line().text;
        if arity == Some(0) || arity.is_none() && text == "()" {
            if settings.headers != Some(true) || lines.advance()? {
                loaded.facts.push(&[]);
            }
            return Ok(loaded);
        }
        match (text.as_bytes(), format) {
            (&[b's', b'e', b'p', b'=', delimiter], FileFormat::Csv) => announced = Some(delimiter),
            ([b'#', ..], FileFormat::Edges) if !settings.named => {}
            _ if text.trim_matches(' ').is_empty() && width != Some(1) => {}
            _ => break,
        }
    }
    lines.include_last_line()?;
    let (dialect, souffle) = match announced {
        Some(delimiter) => (Dialect::Quoted(delimiter), false),
        None if format == FileFormat::Tabs && is_all_quoted(lines.line().text, settings, schema) => {
            (Dialect::Quoted(b'\t'), false)
        }
        None => {
            let (chosen, souffle) = Dialect::choose(lines.line().text, format, settings, width);
            let (dialect, doubt) = Sample::new(&lines, width).review(chosen.clone(), format, settings);
            loaded.warnings.extend(doubt);
            let souffle = souffle && dialect == chosen;
            (dialect, souffle)
        }
    };
    let width = width.filter(|&width| width > 1 || !souffle);
    let mut splitter = Splitter::new(dialect.clone(), width);
    let mut untyped = Schema::default();
    let mut row = splitter.row(&mut lines)?;
    while schema.is_none() && is_blank(&row) {
        if !lines.advance()? {
            return Ok(loaded);
        }
        row = splitter.row(&mut lines)?;
    }
    if schema.is_none() {
        let arity = settings.columns.as_ref().map_or(row.len(), Vec::len);
        if arity > MAX_ARITY {
            let message = format!("this row has {arity} columns, and the limit is {MAX_ARITY}");
            return Err(row.line.fault(ErrorKind::Limit, 0..0, message));
        }
        untyped = Schema::untyped(arity);
    }
    let mut table = Table::new(settings, schema.unwrap_or(&untyped), dialect, souffle, target);
    if format == FileFormat::Csv && !settings.named {
        table.expect_header();
    }
    while table.take_early(&row)? && lines.advance()? {
        row = splitter.row(&mut lines)?;
    }
    let mut rest = table.read_rest(lines, width, target)?;
    loaded.warnings.append(&mut rest.warnings);
    Ok(Loaded { facts: rest.facts, ..loaded })
}

/// Whether every field of a tab-separated line is in quotes, even a number, which Soufflé could not read.
fn is_all_quoted(line: &str, settings: &Settings, schema: Option<&Schema>) -> bool {
    let is_numeric = |column: &Column| matches!(column.kind, Type::Number | Type::Unsigned | Type::Float);
    (settings.quoted, &settings.delimiter, settings.headers) == (None, &None, None)
        && schema.is_some_and(|schema| schema.columns.iter().any(is_numeric))
        && line.split('\t').all(|field| matches!(field.as_bytes(), [b'"', .., b'"']))
}
