//! Watches what kinds of value the fields of an undeclared relation are taken for.
//!
//! Each field is typed by its own spelling. That is a guess, and it is probably wrong where a column has both numbers
//! and symbols, or only symbols that a person would read as numbers.

use super::doubts::advise;
use super::field::{Filled, shown};
use super::plural;
use super::split::Row;
use crate::model::error::Place;
use crate::{Error, ErrorKind};

/// The fields of one kind in a column.
#[derive(Clone, Default)]
struct Group {
    count: usize,
    /// The first of them, as a message shows it, and its place.
    first: Option<(String, Place)>,
}

impl Group {
    #[inline]
    fn add(&mut self, row: &Row, position: usize) {
        if self.count == 0 {
            self.note_first(row, position);
        }
        self.count += 1;
    }

    #[cold]
    fn note_first(&mut self, row: &Row, position: usize) {
        self.first = Some((shown(row.field(position)), row.place(position)));
    }

    fn merge(&mut self, later: Group) {
        self.count += later.count;
        self.first = self.first.take().or(later.first);
    }
}

#[derive(Clone, Default)]
struct Column {
    numbers: Group,
    symbols: Group,
    /// Whether some field is neither blank nor like a number.
    has_words: bool,
    /// The first symbol that is like a number. It is looked for only until there are words.
    numerals: Group,
}

#[derive(Clone, Default)]
pub(super) struct Kinds {
    columns: Vec<Column>,
}

impl Kinds {
    pub fn new(arity: usize) -> Kinds {
        Kinds { columns: vec![Column::default(); arity] }
    }

    /// Notes what the field at `position`, which goes into the column `index`, was read as.
    #[inline]
    pub fn see(&mut self, index: usize, row: &Row, position: usize, filled: Filled) {
        let column = &mut self.columns[index];
        match filled {
            Filled::Number | Filled::Float(_) => column.numbers.add(row, position),
            Filled::Symbol => {
                column.symbols.add(row, position);
                if !column.has_words {
                    match row.field(position).trim() {
                        "" => {}
                        text if is_numeral(text) => column.numerals.add(row, position),
                        _ => column.has_words = true,
                    }
                }
            }
            Filled::Other => column.has_words = true,
        }
    }

    pub fn merge(&mut self, later: Kinds) {
        for (column, later) in self.columns.iter_mut().zip(later.columns) {
            column.numbers.merge(later.numbers);
            column.symbols.merge(later.symbols);
            column.numerals.merge(later.numerals);
            column.has_words |= later.has_words;
        }
    }

    /// A warning for each doubtful column, up to a few.
    pub fn into_warnings(self) -> impl Iterator<Item = Error> {
        let last = self.columns.len();
        (1..).zip(self.columns).filter_map(move |(number, column)| column.warning(number, number == last)).take(3)
    }
}

impl Column {
    fn warning(self, number: usize, is_last: bool) -> Option<Error> {
        const DECLARE: &str = "a .decl gives the column one type";
        let Column { numbers, symbols, numerals, has_words } = self;
        let warning = |group: Group, rest: String| {
            let (text, place) = group.first?;
            Some(Error::new(ErrorKind::Warning, format!("{text} is read as {rest}")).at(&place, ""))
        };
        let both =
            format!("column {number} has {} and {}", plural(numbers.count, "number"), plural(symbols.count, "symbol"));
        match (numbers.count, symbols.count) {
            (_, 0) => None,
            _ if !has_words && numerals.count > 0 => {
                let warning = warning(numerals, format!("a symbol, not as a number: {both}"))?;
                let advice = "a number has no grouping, unit or bare exponent; decimal=\",\" reads a decimal comma";
                Some(advise(warning.note(DECLARE), advice))
            }
            (0, 2..) if is_last && number > 1 && !has_words => {
                let warning = warning(symbols, format!("column {number}, which is empty in every row"))?;
                Some(advise(warning, "if each row ends in a delimiter, a .decl or the option `columns` leaves it out"))
            }
            (0, _) => None,
            (fewer, more) if fewer < more => Some(warning(numbers, format!("a number, but {both}"))?.note(DECLARE)),
            _ => {
                let advice = "skip=N passes over a title, footer=N over last lines, and empty=skip over rows with gaps";
                Some(advise(warning(symbols, format!("a symbol, but {both}"))?.note(DECLARE), advice))
            }
        }
    }
}

/// Whether a person would read `text` as a number, such as `1,200`, `2,5`, `1E+00`, `$35`, `(7)` or `12%`. A code such
/// as `007`, a date and a version are not numbers.
pub(super) fn is_numeral(text: &str) -> bool {
    let is_mark = |character: char| character.is_whitespace() || "+-−()$€£¥₹%".contains(character);
    let bare = text.trim_matches(is_mark);
    if bare.chars().all(char::is_numeric) {
        return !bare.is_empty() && !bare.starts_with('0');
    }
    if bare.contains(|character: char| character.is_ascii_digit()) && bare.parse::<f64>().is_ok() {
        return true;
    }
    let groups: Vec<&str> = bare.split([',', '.', '．', ' ', '\u{A0}', '\u{202F}', '\'', '’']).collect();
    let [first, middle @ .., last] = &groups[..] else { return false };
    let has_fraction = bare[..bare.len() - last.len()].ends_with([',', '.', '．']);
    groups.iter().all(|group| !group.is_empty() && group.chars().all(char::is_numeric))
        && middle.iter().all(|group| group.len() == 3)
        && (has_fraction || last.len() == 3)
        && (first.len() <= 3 || has_fraction && middle.is_empty())
        && (bare.matches('.').count() < 3 || bare.contains(','))
}
