//! The option `empty`, which says what becomes of a row with an empty or null field, and the count that it reports.

use super::plural;
use crate::model::error::Place;
use crate::model::schema::Type;
use crate::{Error, ErrorKind};

pub(super) const ADVICE: &str =
    "empty=skip leaves out rows with an empty or null field, and empty=default reads it as 0";

/// How databases and data frames write a missing value.
const NULLS: [&str; 7] = ["null", "\\N", "NA", "N/A", "#N/A", "<NA>", "None"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Policy {
    Skip,
    Default,
}

/// Whether a field has no value. A word such as `NULL` counts only where it cannot be a symbol.
pub(super) fn is_empty(text: &str, kind: &Type) -> bool {
    let text = text.trim();
    text.is_empty()
        || !matches!(kind, Type::Symbol | Type::Any) && NULLS.iter().any(|null| null.eq_ignore_ascii_case(text))
}

/// The field that stands in for an empty one.
pub(super) fn default_field(kind: &Type) -> &'static str {
    match kind {
        Type::Number | Type::Unsigned | Type::Float => "0",
        Type::Compound(_) => "nil",
        Type::Symbol | Type::Any => "",
    }
}

/// Counts the empty fields of a file, or of a part of it.
#[derive(Clone, Default)]
pub(super) struct Tally {
    fields: usize,
    rows: usize,
    first: Option<Place>,
}

impl Tally {
    /// Counts a row that has that many empty `fields`, which is at least one.
    pub fn add(&mut self, fields: usize, place: impl FnOnce() -> Option<Place>) {
        if self.rows == 0 {
            self.first = place();
        }
        self.fields += fields;
        self.rows += 1;
    }

    pub fn merge(&mut self, later: Tally) {
        self.first = self.first.take().or(later.first);
        self.fields += later.fields;
        self.rows += later.rows;
    }

    /// The warning that reports the count for the file or table `source`.
    pub fn report(self, policy: Option<Policy>, source: &str) -> Option<Error> {
        let (fields, rows) = (plural(self.fields, "empty or null field"), plural(self.rows, "row"));
        let outcome = match policy.filter(|_| self.rows > 0)? {
            Policy::Skip => format!("skipped {rows}"),
            Policy::Default => format!("filled in defaults in {rows}"),
        };
        let warning = Error::new(ErrorKind::Warning, format!("{source} has {fields}: {outcome}"));
        Some(match self.first {
            Some(place) => warning.at(&place, "the first"),
            None => warning,
        })
    }
}
