//! Batches from a stream.

use std::io::{self, BufRead};
use std::sync::Arc;

use super::preprocess::MAX_TEXT;
use super::splitter::Splitter;
use super::{Mode, Parser, ProgramOptions, Syntax, Tokens};
use crate::formats::Decoder;
use crate::model::error::{Error, ErrorKind, Place, Source};
use crate::syntax::batch::Batch;

/// Reads batches from a stream of UTF-8 or UTF-16.
///
/// It yields each batch as soon as its `commit.` has arrived. A malformed batch yields an error, and the reader goes on
/// with the next. Changes after the last `commit.` yield a last error.
///
/// ```
/// use tidelog::{BatchReader, Syntax};
///
/// let text = "+edge(1, 2). commit.\n+edge(1, . commit.\n-edge(1, 2). commit.\n";
/// let lines: Vec<_> = BatchReader::new("updates", Syntax::Souffle, text.as_bytes())
///     .map(|batch| batch.err().and_then(|error| error.line()))
///     .collect();
/// assert_eq!(lines, [None, Some(2), None]);
/// ```
pub struct BatchReader<R> {
    name: String,
    syntax: Syntax,
    input: Decoder<R>,
    splitter: Splitter,
    line: usize,
    ended: bool,
}

impl<R: BufRead> BatchReader<R> {
    /// Reads batches from `input`. Errors use `name` as its file name.
    pub fn new(name: &str, syntax: Syntax, input: R) -> BatchReader<R> {
        BatchReader::with_encoding(name, syntax, input, None).expect("only an unknown code page fails")
    }

    /// Like [`BatchReader::new`], with a code page such as `windows-1252` for text that is neither UTF-8 nor UTF-16.
    pub fn with_encoding(
        name: &str,
        syntax: Syntax,
        input: R,
        encoding: Option<&str>,
    ) -> Result<BatchReader<R>, Error> {
        let input = Decoder::new(input, encoding)?;
        Ok(BatchReader { name: name.into(), syntax, input, splitter: Splitter::new(syntax), line: 1, ended: false })
    }

    /// Reads the bytes up to the end of the next `commit.` or of the stream. Once there are more than `MAX_TEXT`, the
    /// rest are read but dropped.
    fn read_batch(&mut self) -> io::Result<Vec<u8>> {
        let (mut bytes, mut after_return) = (Vec::new(), false);
        loop {
            let arrived = match self.input.fill_buf() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                arrived => arrived?,
            };
            self.ended = arrived.is_empty();
            let end = self.splitter.find_end(arrived);
            let taken = &arrived[..end.unwrap_or(arrived.len())];
            let follows_return = |at: usize| at.checked_sub(1).map_or(after_return, |before| taken[before] == b'\r');
            self.line += memchr::memchr2_iter(b'\n', b'\r', taken)
                .filter(|&at| taken[at] == b'\r' || !follows_return(at))
                .count();
            after_return = taken.ends_with(b"\r");
            if bytes.len() <= MAX_TEXT {
                bytes.extend_from_slice(taken);
            }
            let length = taken.len();
            self.input.consume(length);
            if end.is_some() || self.ended {
                return Ok(bytes);
            }
        }
    }

    fn parse(&self, bytes: Vec<u8>, first_line: usize) -> Result<Option<Batch>, Error> {
        let source = |text| Source { name: self.name.clone(), text, first_line };
        if bytes.len() > MAX_TEXT {
            return Err(Error::new(ErrorKind::Limit, format!("the batch at {}:{first_line} is over 2 GiB", self.name)));
        }
        let text = String::from_utf8(bytes).map_err(|bad| {
            let (start, text) = (bad.utf8_error().valid_up_to(), String::from_utf8_lossy(bad.as_bytes()).into_owned());
            let place = Place { source: Arc::new(source(text)), span: start..start + '\u{FFFD}'.len_utf8() };
            let error = Error::new(ErrorKind::Syntax, "this batch is not UTF-8").at(&place, "");
            error.note("save it as UTF-8, or name its code page, as in --encoding windows-1252")
        })?;
        let options = ProgramOptions::default();
        let tokens = Tokens::new(source(text), self.syntax, Some(&options))?;
        let source = tokens.sources[0].clone();
        let parsed = Parser::new(tokens).batch(Mode::Batch);
        if !self.ended {
            return parsed.map(Some);
        }
        let advice = "end every batch with `commit.`";
        if parsed.map_err(|error| error.note(advice))?.is_empty() {
            return Ok(None);
        }
        let first = super::lexer::Lexer::new(0, self.syntax).next(&source.text).site;
        let place = Place { source, span: first.start as usize..first.end as usize };
        let error = Error::new(ErrorKind::Syntax, "the changes after the last `commit.` were not applied");
        Err(error.at(&place, "from here on").note(advice))
    }
}

impl<R: BufRead> Iterator for BatchReader<R> {
    type Item = Result<Batch, Error>;

    fn next(&mut self) -> Option<Result<Batch, Error>> {
        if self.ended {
            return None;
        }
        let first_line = self.line;
        match self.read_batch() {
            Ok(bytes) => self.parse(bytes, first_line).transpose(),
            Err(cause) => {
                self.ended = true;
                Some(Err(Error::new(ErrorKind::Io, format!("cannot read {}: {cause}", self.name))))
            }
        }
    }
}
