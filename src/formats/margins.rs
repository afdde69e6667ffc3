//! Notices a title above a table and a total below it, where they could also be read as facts.

use super::doubts::advise;
use super::kinds::is_numeral;
use super::split::Row;
use crate::Error;

pub(super) const FOOTER_ADVICE: &str = "footer=1 leaves out the last line, and footer=0 reads it as a fact";

/// Only a row with fewer bytes than this after it, in its block, can be a total.
pub(super) const TAIL: usize = 512;

const TOTALS: [&str; 10] =
    ["total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "totale", "totaal", "合计"];

#[derive(Clone, Default)]
pub(super) struct Margins {
    /// The warning about the first row, as long as that looks like a title.
    title: Option<Error>,
    /// Whether a row without gaps has followed the title.
    has_body: bool,
    /// The warning about the last row with numbers, if that looks like a total.
    total: Option<Error>,
    has_late_numbers: bool,
}

impl Margins {
    /// Looks at one of the first facts of a file. A title has at most half of its fields, above rows that have all.
    pub fn see_early(&mut self, row: &Row, positions: &[usize], is_first: bool) {
        let filled = positions.iter().filter(|&&at| !row.field(at).trim().is_empty()).count();
        let is_sparse = 2 * filled <= positions.len();
        if is_first && is_sparse && row.line.text.contains(char::is_alphabetic) {
            let warning = row.line.warning("this row is read as a fact, but it looks like a title");
            self.title = Some(advise(warning, "skip=N passes over N lines, and headers=false reads all as facts"));
        } else if is_sparse && self.has_body {
            self.title = None;
        }
        self.has_body |= filled == positions.len();
    }

    /// Looks at one of the last rows of a block.
    pub fn see_late(&mut self, row: &Row) {
        if row.fields().any(|field| field == "0" || is_numeral(field)) {
            let warning = || row.line.warning("this row is read as a fact, but it looks like a total");
            self.total = is_total(row).then(|| advise(warning(), FOOTER_ADVICE));
            self.has_late_numbers = true;
        }
    }

    /// Takes over what a later block ends with.
    pub fn merge(&mut self, later: Margins) {
        if later.has_late_numbers {
            self.total = later.total;
        }
    }

    pub fn title(&mut self) -> Option<Error> {
        self.title.take().filter(|_| self.has_body)
    }

    pub fn total(&mut self) -> Option<Error> {
        self.total.take()
    }
}

/// Whether the first field that is not empty is a word for a total.
pub(super) fn is_total(row: &Row) -> bool {
    let label = row.fields().map(str::trim).find(|field| !field.is_empty()).unwrap_or_default();
    TOTALS.iter().any(|word| word.eq_ignore_ascii_case(label.trim_end_matches(':')))
}
