//! Numbered lines of valid text, and errors that point into them.

use std::io::{BufRead, Empty, Read};
use std::ops::Range;
use std::sync::Arc;

use super::decode::{Decoder, unreadable};
use crate::model::error::{Place, Source};
use crate::{Error, ErrorKind};

/// The longest line, or quoted CSV row, in bytes.
pub(crate) const MAX_LINE: usize = 64 << 20;

/// One line, without its end.
#[derive(Clone, Copy)]
pub(crate) struct Line<'a> {
    pub file: &'a str,
    pub number: usize,
    pub text: &'a str,
}

impl Line<'_> {
    /// The place of `span` in this line. If the line is long, the place keeps only the text around the span.
    pub fn place(&self, span: Range<usize>) -> Place {
        let floor = |offset: usize| self.text.floor_char_boundary(offset);
        let start = floor(span.start);
        let end = floor(span.end.clamp(start, start + 120));
        let shown = floor(start.saturating_sub(120))..floor(end + 120);
        let hide = |character: char| character.is_ascii_control() && character != '\t';
        let text = self.text[shown.clone()].replace(hide, "?");
        let source = Arc::new(Source { name: self.file.to_owned(), text, first_line: self.number });
        Place { source, span: start - shown.start..end - shown.start }
    }

    pub fn fault(&self, kind: ErrorKind, span: Range<usize>, message: impl Into<String>) -> Error {
        Error::new(kind, message).at(&self.place(span), "")
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        self.fault(ErrorKind::Data, 0..self.text.len(), message)
    }

    pub fn warning(&self, message: impl Into<String>) -> Error {
        self.fault(ErrorKind::Warning, 0..self.text.len(), message)
    }
}

/// Reads a block of whole lines at a time, so that text is checked in bulk and a line costs no copy.
pub(crate) struct Lines<R = Box<dyn Read>> {
    file: String,
    decoder: Decoder<R>,
    block: String,
    /// Bytes that were read but are not yet in a block.
    rest: Vec<u8>,
    /// The current line in `block`, with its end.
    current: Range<usize>,
    number: usize,
    /// For a part of a file, the error that comes after its last line.
    fault: Option<Error>,
    allows_zeros: bool,
    /// How many lines at the end are left out, not counting blank ones.
    footer: usize,
}

impl<R: Read> Lines<R> {
    pub fn new(file: String, decoder: Decoder<R>) -> Lines<R> {
        let (block, rest) = Default::default();
        Lines { file, decoder, block, rest, current: 0..0, number: 0, fault: None, allows_zeros: false, footer: 0 }
    }

    /// Lets lines hold zero bytes, which otherwise mark a file that is not text.
    pub fn allow_zeros(&mut self) {
        self.allows_zeros = true;
    }

    /// Ends the text before its last `count` lines that are not blank. No line must have been read yet.
    pub fn leave_out_last(&mut self, count: usize) {
        self.footer = count;
    }

    /// Returns the bytes after the current line that have been read already, and the source of all later ones.
    pub fn into_rest(self) -> (Vec<u8>, Decoder<R>) {
        ([self.ahead().as_bytes(), &self.rest].concat(), self.decoder)
    }

    /// Consumes the next block of lines and returns its text, or `None` at the end of the file.
    pub fn take_block(&mut self) -> Result<Option<String>, Error> {
        if self.current.end == self.block.len() && !self.refill()? {
            return Ok(None);
        }
        let mut block = std::mem::take(&mut self.block);
        block.drain(..std::mem::take(&mut self.current).end);
        self.number += memchr::memchr_iter(b'\n', block.as_bytes()).count() + usize::from(!block.ends_with('\n'));
        Ok(Some(block))
    }

    /// Returns a reader of the lines in `block`, which follows `before` lines of this file. After its last line, the
    /// reader fails with `fault` if that is given.
    pub fn part(&self, before: usize, block: String, fault: Option<Error>) -> Lines<Empty> {
        Lines { block, number: before, fault, ..Lines::new(self.file.clone(), Decoder::ended()) }
    }

    /// Adds a last line that lacks its end to the current block, so that [`Lines::ahead`] has it like any other.
    pub fn include_last_line(&mut self) -> Result<(), Error> {
        let has_ended = self.decoder.fill_buf().map_err(|error| unreadable(&self.file, &error))?.is_empty();
        if has_ended
            && self.footer == 0
            && !self.rest.contains(&0)
            && let Ok(last) = str::from_utf8(&self.rest)
        {
            self.block.push_str(last);
            self.rest.clear();
        }
        Ok(())
    }

    /// The rest of the current block, after the current line.
    pub fn ahead(&self) -> &str {
        &self.block[self.current.end..]
    }

    /// The length of [`Lines::ahead`].
    #[inline]
    pub fn bytes_ahead(&self) -> usize {
        self.block.len() - self.current.end
    }

    /// Moves to the next line, if there is one. A line that is not text is an error, and is passed over.
    #[inline]
    pub fn advance(&mut self) -> Result<bool, Error> {
        if self.current.end == self.block.len() && !self.refill()? {
            return Ok(false);
        }
        let start = self.current.end;
        let length = memchr::memchr(b'\n', &self.block.as_bytes()[start..]);
        self.current = start..length.map_or(self.block.len(), |length| start + length + 1);
        self.number += 1;
        Ok(true)
    }

    /// The current line with its end.
    pub fn raw(&self) -> &str {
        &self.block[self.current.clone()]
    }

    /// The current line without its end. A leading byte-order mark, left where files were concatenated, is dropped, and
    /// so is the end-of-file mark of DOS.
    #[inline]
    pub fn line(&self) -> Line<'_> {
        let mut text = self.raw();
        while let Some(b'\n' | b'\r') = text.as_bytes().last() {
            text = &text[..text.len() - 1];
        }
        let text = if text == "\x1A" { "" } else { text.strip_prefix('\u{FEFF}').unwrap_or(text) };
        Line { file: &self.file, number: self.number, text }
    }

    /// Moves over the next block of lines, for parsers that find the lines themselves.
    pub fn advance_block(&mut self) -> Result<bool, Error> {
        if self.current.end == self.block.len() && (self.is_at_end()? || !self.refill()?) {
            return Ok(false);
        }
        self.current = self.current.end..self.block.len();
        self.number += self.block().lines().count();
        Ok(true)
    }

    fn is_at_end(&mut self) -> Result<bool, Error> {
        Ok(self.rest.is_empty() && self.decoder.fill_buf().map_err(|error| unreadable(&self.file, &error))?.is_empty())
    }

    /// The text that the last [`Lines::advance_block`] moved over. The last block stays available after the end of the
    /// file.
    pub fn block(&self) -> &str {
        self.raw()
    }

    /// The length of `text` without the lines that would be the footer if it were the end of the file.
    fn before_footer(&self, mut text: &[u8]) -> Option<usize> {
        for _ in 0..self.footer {
            text = &text[..=memchr::memrchr(b'\n', text.trim_ascii_end())?];
        }
        Some(text.len())
    }

    fn refill(&mut self) -> Result<bool, Error> {
        self.fault.take().map_or(Ok(()), Err)?;
        let mut bytes = std::mem::take(&mut self.block).into_bytes();
        self.current = 0..0;
        bytes.clear();
        bytes.append(&mut self.rest);
        let mut searched = 0;
        let end = loop {
            if let Some(last) = memchr::memrchr(b'\n', &bytes[searched..])
                && let Some(end) = self.before_footer(&bytes[..=searched + last])
            {
                break end;
            }
            searched = bytes.len();
            if searched > MAX_LINE {
                let message = format!("this line is longer than the limit of {} MiB", MAX_LINE >> 20);
                return Err(self.bad_line(ErrorKind::Limit, &bytes[..80], 0, message));
            }
            let more = self.decoder.fill_buf().map_err(|error| unreadable(&self.file, &error))?;
            if more.is_empty() {
                bytes.truncate(self.before_footer(&bytes).unwrap_or(0));
                break bytes.len();
            }
            bytes.extend_from_slice(more);
            self.decoder.consume(bytes.len() - searched);
        };
        self.rest.extend(bytes.drain(end..));
        let zero = if self.allows_zeros { None } else { memchr::memchr(0, &bytes) };
        let (mut bytes, bad) = match (String::from_utf8(bytes), zero) {
            (Ok(block), None) => {
                self.block = block;
                return Ok(end > 0);
            }
            (Ok(block), Some(zero)) => (block.into_bytes(), zero),
            (Err(error), _) => {
                let bad = error.utf8_error().valid_up_to().min(zero.unwrap_or(end));
                (error.into_bytes(), bad)
            }
        };
        // The good lines before a bad one go first, so that faults are met in order.
        let good = memchr::memrchr(b'\n', &bytes[..bad]).map(|last| last + 1);
        let taken = good.or_else(|| memchr::memchr(b'\n', &bytes).map(|last| last + 1)).unwrap_or(end);
        self.rest.splice(..0, bytes.drain(taken..));
        if good.is_none() {
            return Err(self.not_text(&bytes, bad));
        }
        self.block = String::from_utf8_lossy(&bytes).into_owned();
        Ok(true)
    }

    fn not_text(&mut self, line: &[u8], bad: usize) -> Error {
        let (message, advice) = match line.starts_with(super::sqlite::MAGIC) {
            true => ("this is an SQLite database".into(), "it must be a file of its own, and not packed"),
            false => undecodable(line[bad], self.decoder.encoding_name()),
        };
        self.bad_line(ErrorKind::Data, line, bad, message).note(advice)
    }

    fn bad_line(&mut self, kind: ErrorKind, line: &[u8], at: usize, message: String) -> Error {
        self.number += 1;
        let text = String::from_utf8_lossy(line);
        Line { file: &self.file, number: self.number, text: text.trim_end() }.fault(kind, at..at + 3, message)
    }
}

/// The cause and the advice for a `byte` that is not text in that encoding.
pub(super) fn undecodable(byte: u8, encoding: &str) -> (String, &'static str) {
    match (byte, encoding) {
        (0, _) => ("this line holds a zero byte, so it is not text".into(), "for UTF-16, give --encoding utf-16le"),
        (byte, "UTF-8") => (
            format!("this line is not UTF-8: it holds the byte 0x{byte:02X}"),
            "name the file's code page, as in --encoding windows-1252, or save it as UTF-8",
        ),
        (_, name) => (format!("this line is not valid {name}"), "check --encoding, or save the file as UTF-8"),
    }
}
