//! Whether the first row of a table names its columns.

use super::field::Fields;
use super::split::Row;
use crate::model::schema::{Column, Type};

/// Returns the position in `row` of each column's name, or `None` unless all are there. Case, spaces and punctuation
/// are ignored.
pub(super) fn positions(row: &Row, columns: &[Column]) -> Option<Vec<usize>> {
    let plain = |name: &str| name.to_lowercase().replace(|character: char| !character.is_alphanumeric(), "");
    let names: Vec<String> = row.fields().map(plain).collect();
    let position = |column: &Column| {
        let wanted = plain(&column.name);
        names.iter().position(|name| column.kind != Type::Any && *name == wanted)
    };
    let positions: Vec<usize> = columns.iter().map(position).collect::<Option<_>>()?;
    (1..positions.len()).all(|end| !positions[..end].contains(&positions[end])).then_some(positions)
}

/// Whether `row` could be a fact, with its columns at `positions`.
pub(super) fn could_be_fact(row: &Row, positions: &[usize], fields: &Fields) -> bool {
    let fits = |(&at, column): (&usize, &Column)| at < row.len() && fields.value(row.field(at), &column.kind).is_ok();
    positions.iter().zip(&fields.schema.columns).all(fits)
}

/// Looks for the sign of a header whose names are not the declared ones: a first row of words, above a column that
/// otherwise holds only numbers.
#[derive(Clone, Default)]
pub(super) struct Suspicion {
    /// The positions of the fields that have been numbers in all later rows.
    numeric: Vec<usize>,
    has_later_rows: bool,
}

impl Suspicion {
    pub fn new(first: &Row, positions: &[usize]) -> Suspicion {
        let is_word =
            |&at: &usize| first.field(at).trim_start_matches(['"', ' ', '#']).starts_with(char::is_alphabetic);
        let numeric = if positions.iter().all(is_word) { positions.to_vec() } else { Vec::new() };
        Suspicion { numeric, has_later_rows: false }
    }

    #[inline]
    pub fn see(&mut self, row: &Row) {
        self.has_later_rows = true;
        self.numeric.retain(|&at| {
            let text = row.field(at).trim();
            text.ends_with(|c: char| c.is_ascii_digit()) && text.parse::<f64>().is_ok()
        });
    }

    /// Merges in what a copy of this suspicion has seen in another block.
    pub fn merge(&mut self, other: &Suspicion) {
        self.has_later_rows |= other.has_later_rows;
        self.numeric.retain(|at| other.numeric.contains(at));
    }

    pub fn holds(&self) -> bool {
        self.has_later_rows && !self.numeric.is_empty()
    }
}
