//! Set operations on lists of rows.

use rustc_hash::FxHashSet;
use tidelog_dataflows::values::{Rows, Word};

/// The rows of `rows` that are not in `others`.
pub fn without(rows: &Rows, others: &Rows) -> Rows {
    let others: FxHashSet<&[Word]> = others.iter().collect();
    let mut rest = Rows::new(rows.width);
    rows.iter().filter(|row| !others.contains(row)).for_each(|row| rest.push(row.iter().copied()));
    rest
}
