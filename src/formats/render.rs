//! Writes rows as text quickly. Most values are copied straight from the table of values. Every other distinct value is
//! formatted once, and rows are then assembled by copying bytes.

use std::io::{self, Write};
use std::ops::Range;

use tidelog_dataflows::values::{Item, Table, Word, WordMap, word};

use crate::model::parallel;
use crate::{Facts, Value};

const BUFFER: usize = 128 << 10;
/// How many words of rows one thread renders at a time.
const SHARE: usize = 8 << 10;

/// What stands before, between and after the columns of each row.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    pub open: &'a str,
    pub between: &'a str,
    pub close: &'a str,
}

/// Which values a format writes without escaping or reformatting them. In any format, integers are plain digits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verbatim {
    /// All symbols and RDF terms.
    Texts,
    /// Symbols of printable ASCII without a quote or backslash, between quotes.
    PlainSymbols,
    /// The symbols of `PlainSymbols`, and all RDF terms.
    PlainSymbolsAndTerms,
    /// No symbol and no RDF term.
    Nothing,
}

/// How the values of some [`Facts`] are spelled.
pub(crate) struct Spellings<'a> {
    table: &'a Table,
    quote: &'static str,
    /// Maps each value that is not verbatim to an index `i`. Its spelling is `text[bounds[i - 1]..bounds[i]]`.
    spelled: Option<WordMap>,
    text: String,
    bounds: Vec<usize>,
}

impl<'a> Spellings<'a> {
    /// Calls `spell` once for each distinct value of `facts` that is not `verbatim`, and keeps the results.
    pub fn new(facts: &'a Facts, verbatim: Verbatim, mut spell: impl FnMut(&Value, &mut String)) -> Spellings<'a> {
        let (table, quote) = (facts.table(), if verbatim == Verbatim::Texts { "" } else { "\"" });
        let is_plain = |byte: u8| matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\';
        let mut others = facts.entries(None);
        others.retain(|&entry| match table.item(entry) {
            Item::Symbol(_) | Item::Rdf(_) if verbatim == Verbatim::Nothing => true,
            Item::Symbol(text) => verbatim != Verbatim::Texts && !text.bytes().all(is_plain),
            Item::Rdf(_) => verbatim == Verbatim::PlainSymbols,
            Item::Number(_) | Item::Unsigned(_) => false,
            _ => true,
        });
        let mut spellings = Spellings { table, quote, spelled: None, text: String::new(), bounds: vec![0] };
        for &entry in &others {
            spell(&table.value(entry), &mut spellings.text);
            let spelled = spellings.spelled.get_or_insert_with(|| WordMap::new(table, others.len()));
            spelled.set(word::to_position(entry).expect("an entry"), spellings.bounds.len() as Word);
            spellings.bounds.push(spellings.text.len());
        }
        spellings
    }

    /// The text that `spell` gave for the value, or `None` if the value is verbatim.
    #[inline]
    pub fn spelled(&self, word: Word) -> Option<&str> {
        let end = self.spelled.as_ref()?.get(word::to_position(word)?)? as usize;
        Some(&self.text[self.bounds[end - 1]..self.bounds[end]])
    }

    /// Writes all rows of `facts`, which must be the facts that these spellings were made for.
    pub fn write_all(&self, facts: &Facts, frame: Frame, threads: usize, out: &mut dyn Write) -> io::Result<()> {
        let share = SHARE / facts.arity().max(1);
        if threads == 1 || facts.len() <= share {
            return self.write(prefetching(facts, 0..facts.len()), frame, out);
        }
        let render = |start: usize| {
            let (mut rows, mut buffer) = (prefetching(facts, start..facts.len().min(start + share)), Vec::new());
            self.fill(&mut rows, frame, &mut buffer, 4 * BUFFER);
            (buffer, rows)
        };
        parallel::in_order(threads, (0..facts.len()).step_by(share), render, |(buffer, left)| {
            // A thread leaves rows of its share unrendered only if they are very long. Their cost is then mostly that
            // of copying, so they are written here.
            out.write_all(&buffer).and_then(|()| self.write(left, frame, out))
        })
    }

    pub fn write<'r>(
        &self,
        mut rows: impl Iterator<Item = &'r [Word]>,
        frame: Frame,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let mut buffer = Vec::new();
        while self.fill(&mut rows, frame, &mut buffer, BUFFER) {
            out.write_all(&buffer)?;
            buffer.clear();
        }
        out.write_all(&buffer)
    }

    /// Appends rows to `buffer` until they end or it holds at least `full` bytes. Returns whether it is full.
    fn fill<'r>(
        &self,
        rows: &mut impl Iterator<Item = &'r [Word]>,
        frame: Frame,
        buffer: &mut Vec<u8>,
        full: usize,
    ) -> bool {
        // Rows are sorted, so many have the same first value as the row before. `start` is the range of `buffer` that
        // holds the text of such a row up to the end of its first column.
        let (mut first, mut start) = (None, 0..0);
        for row in rows {
            if first.is_some() && row.first() == first {
                buffer.extend_from_within(start.clone());
            } else {
                (first, start.start) = (row.first(), buffer.len());
                push_short(frame.open, buffer);
                first.into_iter().for_each(|&word| self.push(word, buffer));
                start.end = buffer.len();
            }
            for &word in row.iter().skip(1) {
                push_short(frame.between, buffer);
                self.push(word, buffer);
            }
            push_short(frame.close, buffer);
            if buffer.len() >= full {
                return true;
            }
        }
        false
    }

    #[inline]
    fn push(&self, word: Word, buffer: &mut Vec<u8>) {
        if let Some(text) = self.spelled(word) {
            return buffer.extend_from_slice(text.as_bytes());
        }
        let mut digits = itoa::Buffer::new();
        let (quote, text) = match self.table.item(word) {
            Item::Number(number) => ("", digits.format(number)),
            Item::Unsigned(number) => ("", digits.format(number)),
            Item::Symbol(text) => (self.quote, text),
            Item::Rdf(spelling) => ("", spelling),
            _ => unreachable!("all other values were spelled"),
        };
        push_short(quote, buffer);
        buffer.extend_from_slice(text.as_bytes());
        push_short(quote, buffer);
    }
}

/// Iterates over a range of rows, and prefetches their values a little ahead of their use.
fn prefetching(facts: &Facts, rows: Range<usize>) -> impl Iterator<Item = &[Word]> {
    const ROWS: usize = 32;
    let (words, width) = (&facts.rows.words, facts.arity());
    rows.map(move |row| {
        if row % ROWS == 0 {
            facts.table().prefetch(&words[row * width..words.len().min((row + ROWS) * width)]);
        }
        facts.rows.row(row)
    })
}

#[inline]
fn push_short(text: &str, buffer: &mut Vec<u8>) {
    match text.as_bytes() {
        [] => {}
        &[byte] => buffer.push(byte),
        bytes => buffer.extend_from_slice(bytes),
    }
}
