//! Text that a spreadsheet would run as a formula, and the apostrophe that keeps it text.
//!
//! Escaping adds one apostrophe before a formula, even one that has some already, so it can always be undone.

use std::borrow::Cow;

/// Where a cell may start within `field`. Without quotes, a spreadsheet may split it at any usual delimiter, whichever
/// one the file was written with.
fn cells(field: &str, quoted: bool) -> impl Iterator<Item = (usize, &str)> {
    let is_delimiter = move |character: char| !quoted && matches!(character, ',' | ';' | '\t' | '\n' | '\r');
    field.split(is_delimiter).map(move |cell| {
        let cell = cell.trim_start_matches(|character: char| character.is_whitespace() || !quoted && character == '"');
        (cell.as_ptr().addr() - field.as_ptr().addr(), cell)
    })
}

/// A sign alone or before a number is harmless, even if the brackets of a record follow.
fn is_formula(cell: &str) -> bool {
    let is_number = |text: &str| text.trim_end_matches([']', ')']).replace(',', ".").parse::<f64>().is_ok();
    match cell.as_bytes() {
        [b'=' | b'@', _, ..] => true,
        [b'+' | b'-', rest @ ..] => rest.iter().any(u8::is_ascii_alphanumeric) && !is_number(cell),
        _ => false,
    }
}

/// Whether a spreadsheet could take some of `field` for a formula.
#[inline]
pub(super) fn is_in(field: &str, quoted: bool) -> bool {
    let has_sign = field.bytes().fold(false, |any, byte| any | matches!(byte, b'=' | b'@' | b'+' | b'-'));
    has_sign && cells(field, quoted).any(|(_, cell)| is_formula(cell))
}

pub(super) fn escape(field: &str, quoted: bool) -> String {
    let (mut escaped, mut copied) = (String::new(), 0);
    for (at, _) in cells(field, quoted).filter(|(_, cell)| is_formula(cell.trim_start_matches('\''))) {
        escaped.extend([&field[copied..at], "'"]);
        copied = at;
    }
    escaped + &field[copied..]
}

pub(super) fn unescape(field: &str, quoted: bool) -> Cow<'_, str> {
    let is_escaped = |cell: &str| cell.starts_with('\'') && is_formula(cell.trim_start_matches('\''));
    let (mut plain, mut copied) = (String::new(), 0);
    for (at, _) in cells(field, quoted).filter(|(_, cell)| is_escaped(cell)) {
        plain.push_str(&field[copied..at]);
        copied = at + 1;
    }
    if copied == 0 { field.into() } else { (plain + &field[copied..]).into() }
}
