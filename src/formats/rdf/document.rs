//! The text of a file whose lines mean nothing to its parser, and so may have any length.
//!
//! The parser gets only valid UTF-8. A fault in the bytes is held back until all text before it has been read, so
//! faults are met in order. A window of the latest text is kept, for errors to point into.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use super::blank_nodes::Written;
use crate::formats::decode::{Decoder, unreadable};
use crate::formats::lines::{self, Line, Lines};
use crate::{Error, ErrorKind};

/// How many bytes that the parser has already read stay in the window.
const KEPT: usize = 64 << 10;

/// More than the length of a label that a parser makes up, with the `_:` before it.
const LABEL: usize = 64;

pub struct Document {
    file: String,
    decoder: Decoder<Box<dyn Read>>,
    window: String,
    /// How much of the window the parser has read.
    consumed: usize,
    /// The number of bytes, and of lines, that have left the window.
    bytes_before: usize,
    lines_before: usize,
    /// The number of lines above the text that the parser gets.
    skipped: usize,
    /// Bytes that are not yet in the window, such as the start of a character.
    rest: Vec<u8>,
    has_ended: bool,
    /// The fault that comes after the window.
    fault: Option<Error>,
    pub written: Written,
    pub warnings: Vec<Error>,
}

impl Document {
    /// The document that follows the current line.
    pub fn new(lines: Lines) -> Document {
        let (file, skipped) = (lines.line().file.to_owned(), lines.line().number);
        let (rest, decoder) = lines.into_rest();
        Document {
            file,
            decoder,
            window: String::new(),
            consumed: 0,
            bytes_before: 0,
            lines_before: skipped,
            skipped,
            rest,
            has_ended: false,
            fault: None,
            written: Written::default(),
            warnings: Vec::new(),
        }
    }

    /// How many bytes have been read.
    pub fn position(&self) -> usize {
        self.bytes_before + self.consumed
    }

    /// Returns what has not been read yet: at least `wanted` bytes, unless the text ends or has a fault before that.
    pub fn ahead(&mut self, wanted: usize) -> &[u8] {
        if self.window.len() - self.consumed < wanted && !self.has_ended {
            let old = self.window.floor_char_boundary(self.consumed.saturating_sub(KEPT));
            self.lines_before += count_lines(&self.window[..old]);
            self.window.drain(..old);
            (self.bytes_before, self.consumed) = (self.bytes_before + old, self.consumed - old);
            while self.window.len() - self.consumed < wanted && !self.has_ended {
                self.fault = self.extend().err();
                self.has_ended |= self.fault.is_some();
            }
        }
        &self.window.as_bytes()[self.consumed..]
    }

    fn extend(&mut self) -> Result<(), Error> {
        let more = self.decoder.fill_buf().map_err(|error| unreadable(&self.file, &error))?;
        let (length, searched) = (more.len(), self.window.floor_char_boundary(self.window.len().saturating_sub(LABEL)));
        self.rest.extend_from_slice(more);
        self.decoder.consume(length);
        self.has_ended = length == 0;
        // DOS ends a file with this mark, so it is passed on only if more text follows.
        let bytes = self.rest.strip_suffix(b"\x1A").unwrap_or(&self.rest);
        let (text, is_bad) = match str::from_utf8(bytes) {
            Ok(text) => (text, false),
            Err(error) => {
                let text = str::from_utf8(&bytes[..error.valid_up_to()]).unwrap_or_default();
                (text, error.error_len().is_some() || self.has_ended)
            }
        };
        self.window.push_str(text);
        self.rest.drain(..text.len());
        self.written.find_in(&self.window[searched..]);
        if is_bad {
            let (cause, advice) = lines::undecodable(self.rest[0], self.decoder.encoding_name());
            let end = self.bytes_before + self.window.len();
            return Err(self.fault(ErrorKind::Data, end..end, cause).note(advice));
        }
        Ok(())
    }

    /// Takes all the text into the window.
    #[cfg(feature = "json-ld")]
    pub fn read_all(&mut self) -> Result<(), Error> {
        self.ahead(usize::MAX);
        self.fault.take().map_or(Ok(()), Err)
    }

    /// The text in the window.
    #[cfg(feature = "json-ld")]
    pub fn text(&self) -> &str {
        &self.window
    }

    /// The error behind a failed read.
    pub fn failure(&mut self, error: &io::Error) -> Error {
        self.fault.take().unwrap_or_else(|| unreadable(&self.file, error))
    }

    /// Whether an error can still point at that position.
    pub fn holds(&self, position: usize) -> bool {
        position >= self.bytes_before
    }

    /// Where `text` first stands in the window.
    pub fn find(&self, text: &str) -> Option<Range<usize>> {
        let start = self.bytes_before + self.window.find(text).filter(|_| !text.is_empty())?;
        Some(start..start + text.len())
    }

    /// Makes an error that points at `span`, or as near to it as the window allows.
    pub fn fault(&self, kind: ErrorKind, span: Range<usize>, message: impl Into<String>) -> Error {
        let mut at = self.window.floor_char_boundary(span.start.saturating_sub(self.bytes_before));
        if at == self.window.len() && self.rest.is_empty() {
            at = self.window.trim_end().len();
        }
        let start = self.window[..at].rfind('\n').map_or(0, |end| end + 1);
        let text = self.window[start..].lines().next().unwrap_or_default();
        let line = Line { file: &self.file, number: self.lines_before + count_lines(&self.window[..start]) + 1, text };
        line.fault(kind, at - start..at - start + span.len(), message)
    }

    /// Makes an error that points at the last byte that was read.
    pub fn fault_here(&self, kind: ErrorKind, message: impl Into<String>) -> Error {
        self.fault(kind, self.position().saturating_sub(1)..self.position(), message)
    }

    /// Makes an error for a line that has left the window. The parser counts it from 0.
    pub fn error_on_line(&self, line: usize, message: &str) -> Error {
        Line { file: &self.file, number: self.skipped + line + 1, text: "" }.error(message)
    }
}

fn count_lines(text: &str) -> usize {
    memchr::memchr_iter(b'\n', text.as_bytes()).count()
}

impl BufRead for Document {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.ahead(1).is_empty() && self.fault.is_some() {
            return Err(io::ErrorKind::InvalidData.into());
        }
        Ok(&self.window.as_bytes()[self.consumed..])
    }

    fn consume(&mut self, amount: usize) {
        self.consumed += amount;
    }
}

impl Read for Document {
    /// Fills all of `buffer`. The Turtle parser clears its whole buffer before each read, so on a long line short reads
    /// would be slow.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.ahead(buffer.len());
        let read = self.fill_buf()?.read(buffer)?;
        self.consume(read);
        Ok(read)
    }
}
