//! Rows as text, fast: each distinct value is spelled once, and rows are put together from bytes.

use std::io::{self, Write};

use tidelog_dataflows::values::{Word, word};

use crate::{Facts, Value};

const BUFFER: usize = 128 << 10;

/// What stands before, between and after the columns of each row.
#[derive(Clone, Copy)]
pub(super) struct Frame<'a> {
    pub open: &'a str,
    pub between: &'a str,
    pub close: &'a str,
}

/// The spellings of the table of values of some [`Facts`]. Small integers are not in it, and are always plain digits.
pub(super) struct Spellings {
    text: String,
    bounds: Vec<usize>,
}

impl Spellings {
    pub fn new(facts: &Facts, mut spell: impl FnMut(&Value, &mut String)) -> Spellings {
        let mut spellings = Spellings { text: String::new(), bounds: vec![0] };
        for value in &facts.values {
            spell(value, &mut spellings.text);
            spellings.bounds.push(spellings.text.len());
        }
        spellings
    }

    pub fn get(&self, position: usize) -> &str {
        &self.text[self.bounds[position]..self.bounds[position + 1]]
    }

    pub fn write<'a>(
        &self,
        rows: impl Iterator<Item = &'a [Word]>,
        frame: Frame,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let mut buffer = Vec::new();
        // Rows are sorted, so many start alike. This holds the last row as far as its second column.
        let (mut first, mut start) = (None, frame.open.as_bytes().to_vec());
        for row in rows {
            if row.first().copied() != first {
                first = Some(row[0]);
                start.truncate(frame.open.len());
                self.push(row[0], &mut start);
            }
            buffer.extend_from_slice(&start);
            for &word in row.iter().skip(1) {
                push_short(frame.between, &mut buffer);
                self.push(word, &mut buffer);
            }
            push_short(frame.close, &mut buffer);
            if buffer.len() >= BUFFER {
                out.write_all(&buffer)?;
                buffer.clear();
            }
        }
        out.write_all(&buffer)
    }

    #[inline]
    fn push(&self, word: Word, buffer: &mut Vec<u8>) {
        let mut digits = itoa::Buffer::new();
        let text = match (word::to_number(word), word::to_position(word)) {
            (Some(number), _) => digits.format(number as i32),
            (_, Some(position)) => self.get(position),
            _ => match word::to_small(word) {
                Value::Unsigned(number) => digits.format(number),
                _ => unreachable!("a word is a number, a position or an unsigned"),
            },
        };
        buffer.extend_from_slice(text.as_bytes());
    }
}

#[inline]
fn push_short(text: &str, buffer: &mut Vec<u8>) {
    match text.as_bytes() {
        &[byte] => buffer.push(byte),
        bytes => buffer.extend_from_slice(bytes),
    }
}
