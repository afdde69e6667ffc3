//! Whether the first row of a table names its columns.

use super::field::Fields;
use super::kinds::is_numeral;
use super::split::Row;
use crate::model::schema::{Column, Type};

/// Words that often name a column, and are seldom all that a row of data holds.
const USUAL_NAMES: &str = "address age amount category child city class code cost country count date department \
    description destination dst email employee end firstname from group id item key kind label lastname manager name \
    node object parent person predicate price product quantity role score source src start status subject target time \
    title to type user value weight year";

/// A name without its case, spaces and punctuation, which do not count when names are compared.
fn plain(name: &str) -> String {
    name.to_lowercase().replace(|character: char| !character.is_alphanumeric(), "")
}

/// The position among `names` of the name of each column that is declared and is there.
fn find<'a>(names: impl Iterator<Item = &'a str>, columns: &[Column]) -> Vec<Option<usize>> {
    let names: Vec<String> = names.map(plain).collect();
    let position = |column: &Column| {
        let wanted = plain(&column.name);
        names.iter().position(|name| column.kind != Type::Any && *name == wanted)
    };
    columns.iter().map(position).collect()
}

/// Returns the position in `row` of each column's name, or `None` unless all are there.
pub(super) fn positions(row: &Row, columns: &[Column]) -> Option<Vec<usize>> {
    let positions: Vec<usize> = find(row.fields(), columns).into_iter().collect::<Option<_>>()?;
    (1..positions.len()).all(|end| !positions[..end].contains(&positions[end])).then_some(positions)
}

/// Whether the names of all `columns` are among `fields`.
pub(super) fn has_all_names<'a>(fields: impl Iterator<Item = &'a str>, columns: &[Column]) -> bool {
    find(fields, columns).iter().all(Option::is_some)
}

/// Describes a column that is read by position, although `names` has its name elsewhere, if there is one.
pub(super) fn misplaced<'a>(names: impl Iterator<Item = &'a str> + Clone, columns: &[Column]) -> Option<String> {
    let mut found = find(names.clone(), columns).into_iter().zip(columns).enumerate();
    found.find_map(|(index, (at, column))| {
        let is_in_place = names.clone().nth(index).is_some_and(|name| plain(name) == plain(&column.name));
        let at = at.filter(|_| !is_in_place)?;
        Some(format!("`{}` is read from position {index}, but its name stands at {at}", column.name))
    })
}

/// Whether a first row looks like a header by its own words: those of declared columns, or usual names for columns.
/// With `strictly`, all its fields must be such words, and otherwise half of them.
pub(super) fn has_names(row: &Row, columns: &[Column], strictly: bool) -> bool {
    let is_name = |field: &&str| {
        let word = plain(field);
        USUAL_NAMES.split_whitespace().any(|name| name == word)
            || word.len() > 1 && columns.iter().any(|column| column.kind != Type::Any && plain(&column.name) == word)
    };
    let names = row.fields().filter(is_name).count();
    if strictly { names == row.len() && names > 1 } else { 2 * names >= row.len() }
}

/// Whether `row` could be a fact, with its columns at `positions`.
pub(super) fn could_be_fact(row: &Row, positions: &[usize], fields: &Fields) -> bool {
    let fits = |(&at, column): (&usize, &Column)| at < row.len() && fields.value(row.field(at), &column.kind).is_ok();
    positions.iter().zip(&fields.schema.columns).all(fits)
}

/// Looks for the sign of a header whose names are not the declared ones: a first row of words, above a column that
/// otherwise holds only numbers or dates.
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
            text.starts_with(|character: char| character.is_ascii_digit()) && !text.contains(char::is_alphabetic)
                || is_numeral(text)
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
