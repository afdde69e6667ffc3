//! Cuts the rest of a file into blocks of whole rows, which threads parse in parallel.
//!
//! One thread decodes the file and cuts it, so each block knows the number of its first line. The results are collected
//! in order, and an error in reading or decoding is attached to the block before it. So the errors and warnings are the
//! same as with a single thread, and only a few blocks of text are in memory at a time.

use std::io::Empty;
use std::sync::Arc;

use tidelog_dataflows::values::Table;

use super::lines::{Lines, MAX_LINE};
use crate::model::parallel;
use crate::{Error, Facts};

/// Where the values of a file go, and how many threads may parse it.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    pub table: &'a Arc<Table>,
    pub threads: usize,
}

impl Target<'_> {
    pub fn facts(self, arity: usize) -> Facts {
        Facts::for_file(arity, self.table)
    }
}

/// Calls `parse` on each block of the text after the current line, and `take` on the results in order. For an RFC 4180
/// file, `quoted` is its delimiter, and a row may then span several lines.
pub(super) fn read<T: Send>(
    mut lines: Lines,
    quoted: Option<u8>,
    threads: usize,
    parse: impl Fn(Lines<Empty>) -> Result<T, Error> + Sync,
    mut take: impl FnMut(T),
) -> Result<(), Error> {
    // `open_row` is what is left of the last block: the start of a row whose quote is still open.
    let (mut before, mut open_row, mut has_failed) = (lines.line().number, String::new(), false);
    let blocks = std::iter::from_fn(|| {
        let mut text = std::mem::take(&mut open_row);
        let fault = loop {
            let more = if has_failed { Ok(None) } else { lines.take_block() };
            let Ok(Some(more)) = more else { break more.err() };
            let whole = quoted.map_or(more.len(), |delimiter| whole_rows(more.as_bytes(), delimiter, !text.is_empty()));
            if text.is_empty() && whole == more.len() {
                text = more;
                break None;
            }
            let end = if whole > 0 { whole } else { more.len() };
            text.push_str(&more[..end]);
            // The parser counts a doubled quote as one byte. So an unclosed row is handed over only when it is far
            // enough past the limit that the parser is sure to refuse it.
            if whole > 0 || text.len() > 3 * MAX_LINE {
                open_row.push_str(&more[end..]);
                break None;
            }
        };
        has_failed |= fault.is_some();
        let after = lines.line().number - open_row.lines().count();
        (!text.is_empty() || fault.is_some()).then(|| lines.part(std::mem::replace(&mut before, after), text, fault))
    });
    parallel::in_order(threads, blocks, parse, |parsed| parsed.map(&mut take))
}

/// Returns the length of the complete rows at the start of `text`. That is all of it, unless its last row ends within
/// quotes. As in the parser, a quote opens a quoted field only at the very start of the field.
fn whole_rows(text: &[u8], delimiter: u8, mut in_quotes: bool) -> usize {
    let (mut row_start, mut closed_at) = (0, None);
    for at in memchr::memchr2_iter(b'"', b'\n', text) {
        match (text[at], in_quotes) {
            (b'\n', false) => row_start = at + 1,
            (b'\n', true) => {}
            (_, true) => (in_quotes, closed_at) = (false, Some(at)),
            (_, false) => {
                let is_doubled = closed_at.is_some_and(|closed| closed + 1 == at);
                let is_first = text[row_start..at].chunks(3).all(|mark| mark == "\u{FEFF}".as_bytes());
                in_quotes = is_doubled || is_first || text[at - 1] == delimiter;
            }
        }
    }
    if in_quotes { row_start } else { text.len() }
}
