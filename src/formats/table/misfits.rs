//! Errors for a row that cannot be a fact, each with the option that would most likely make it one.

use crate::formats::doubts::advise;
use crate::formats::field::shown;
use crate::formats::kinds::is_numeral;
use crate::formats::margins::{self, FOOTER_ADVICE};
use crate::formats::split::{DELIMITERS, Dialect, Row};
use crate::formats::{empty, plural};
use crate::model::schema::{Column, Type};
use crate::{Error, ErrorKind};

/// `follows_facts` says whether earlier rows were sound.
#[cold]
pub fn too_short(row: &Row, needed: usize, dialect: &Dialect, follows_facts: bool) -> Error {
    let message = format!("this row has {}, but needs {needed}", plural(row.len(), "column"));
    let error = row.line.error(message);
    let fits = |delimiter: &char| row.line.text.split(*delimiter).count() >= needed && row.len() == 1;
    match DELIMITERS.into_iter().map(char::from).find(fits) {
        Some(delimiter) => {
            advise(error, &format!("if {delimiter:?} parts the columns, set delimiter={:?}", delimiter.to_string()))
        }
        None if fits(&' ') && *dialect != Dialect::Blanks => {
            advise(error, "if blanks part the columns, set format=\"edges\"")
        }
        None if follows_facts => advise(error, "if it is a note below the table, footer=N leaves out N lines"),
        None => error,
    }
}

#[cold]
pub fn wrong_type(row: &Row, position: usize, column: &Column, cause: &str) -> Error {
    let text = row.field(position);
    let error = row.fault(ErrorKind::Data, position, format!("{} in column `{}` {cause}", shown(text), column.name));
    match column.kind {
        _ if margins::is_total(row) => advise(error, FOOTER_ADVICE),
        _ if empty::is_empty(text, &column.kind) => advise(error, empty::ADVICE),
        Type::Float if text.replace(',', ".").trim().parse::<f64>().is_ok_and(f64::is_finite) => {
            advise(error, "decimal=\",\" reads a decimal comma, and decimal=\".\" a point")
        }
        _ if text.starts_with('"') => advise(error, "rfc4180=true reads quoted fields"),
        _ if is_numeral(text) && !text.trim().trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit()) => {
            error.note("save numbers without grouping or units; only a float may have a fraction or an exponent")
        }
        _ if text.starts_with('#') => advise(error, "format=\"edges\" passes over comments"),
        _ => error,
    }
}
