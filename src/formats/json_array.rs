//! Soufflé's JSON: a relation is one array, whose items are its rows.
//!
//! The file may be one line of any length, so it is not read by lines. A scan that knows only strings and brackets cuts
//! it into rows, and each row is then parsed, and so checked, on its own.

use std::io::{self, BufRead, Read, Write};
use std::ops::Range;

use serde_json::Value as Json;

use super::blocks::Target;
use super::decode::{Decoder, unreadable};
use super::json_rows::Rows;
use super::lines::{Line, MAX_LINE};
use super::settings::Settings;
use super::{Loaded, json, json_text, plural};
use crate::model::error::Place;
use crate::model::schema::{Column, Compound, Schema, Type};
use crate::{Error, ErrorKind, Facts, Value};

/// The text of one row, and the number of the line on which it starts.
#[derive(Default)]
struct Item {
    bytes: Vec<u8>,
    line: usize,
}

/// Cuts a stream into the items of its outermost array.
struct Scanner<'a, R> {
    file: &'a str,
    decoder: Decoder<R>,
    line: usize,
}

pub(super) fn read(
    file: &str,
    decoder: Decoder<impl Read>,
    settings: &Settings,
    schema: Option<&Schema>,
    target: Target,
) -> Result<Loaded, Error> {
    const ONE_ARRAY: &str =
        "the file is one array of rows, as in [[1, 2], [3, 4]]; for a row on each line, set format=jsonl";
    let mut scanner = Scanner { file, decoder, line: 1 };
    let (mut rows, mut warnings, mut item) = (Rows::new(settings, schema, target), Vec::new(), Item::default());
    match scanner.peek()? {
        Some(b'[') => scanner.decoder.consume(1),
        Some(_) => return Err(scanner.error_ahead("this is not a JSON array").note(ONE_ARRAY)),
        None => return Err(scanner.error_ahead("the file is empty").note("a relation without facts is written as []")),
    }
    let mut is_closed = scanner.peek()? == Some(b']');
    if is_closed {
        scanner.decoder.consume(1);
    }
    while !is_closed {
        is_closed = scanner.item(&mut item)?;
        let ((text, row), place) = (item.parse(file)?, || item.place(file, 0, None));
        let mut row = rows.unrounded(row, text, place);
        match (&mut row, schema.map(|schema| schema.columns.len())) {
            (Json::Null, Some(0)) => row = Json::Array(Vec::new()),
            (Json::Array(items), Some(arity)) if items.len() > arity => {
                if warnings.is_empty() {
                    let message = format!("this row has {}; all but {arity} are ignored", plural(items.len(), "item"));
                    warnings.push(item.fault(file, ErrorKind::Warning, 0, None, message));
                }
                items.truncate(arity);
            }
            (Json::Array(_) | Json::Object(_), _) => {}
            _ => return Err(item.fault(file, ErrorKind::Data, 0, None, "this is not a row").note(ONE_ARRAY)),
        }
        rows.push(row, place)?;
    }
    match scanner.peek()? {
        None => {
            let (facts, notes) = rows.finish();
            warnings.extend(notes.into_warnings(settings, file));
            Ok(Loaded { facts, warnings, ..Loaded::default() })
        }
        Some(_) => Err(scanner.error_ahead("the file goes on after its array").note(ONE_ARRAY)),
    }
}

impl<R: Read> Scanner<'_, R> {
    /// Skips blanks and the end-of-file mark of DOS, and returns the next byte without consuming it.
    fn peek(&mut self) -> Result<Option<u8>, Error> {
        loop {
            let arrived = self.decoder.fill_buf().map_err(|error| unreadable(self.file, &error))?;
            let blanks = arrived.iter().take_while(|&&byte| byte.is_ascii_whitespace() || byte == 0x1A).count();
            if blanks == 0 {
                return Ok(arrived.first().copied());
            }
            self.line += memchr::memchr_iter(b'\n', &arrived[..blanks]).count();
            self.decoder.consume(blanks);
        }
    }

    fn error_ahead(&mut self, message: &str) -> Error {
        let item = Item { bytes: self.decoder.fill_buf().unwrap_or_default().to_vec(), line: self.line };
        item.fault(self.file, ErrorKind::Data, 0, None, message)
    }

    /// Reads the next item and the comma or bracket after it. Returns whether that closes the array.
    fn item(&mut self, item: &mut Item) -> Result<bool, Error> {
        self.peek()?;
        item.bytes.clear();
        item.line = self.line;
        let (mut depth, mut in_string, mut escaped) = (0_usize, false, false);
        loop {
            let arrived = self.decoder.fill_buf().map_err(|error| unreadable(self.file, &error))?;
            let end = arrived.iter().position(|&byte| {
                match byte {
                    _ if escaped => escaped = false,
                    b'\\' if in_string => escaped = true,
                    b'"' => in_string = !in_string,
                    _ if in_string => {}
                    b',' | b']' if depth == 0 => return true,
                    b'[' | b'{' => depth += 1,
                    b']' | b'}' => depth = depth.saturating_sub(1),
                    _ => {}
                }
                false
            });
            let length = arrived.len();
            item.bytes.extend_from_slice(&arrived[..end.unwrap_or(length)]);
            if let Some(end) = end {
                let closes = arrived[end] == b']';
                self.decoder.consume(end + 1);
                self.line += memchr::memchr_iter(b'\n', &item.bytes).count();
                return Ok(closes);
            } else if length == 0 {
                item.parse(self.file)?;
                return Err(item.fault(self.file, ErrorKind::Data, 0, None, "the array lacks its `]` after this row"));
            } else if item.bytes.len() > MAX_LINE {
                let message = format!("this row is longer than the limit of {} MiB", MAX_LINE >> 20);
                return Err(item.fault(self.file, ErrorKind::Limit, 0, None, message));
            }
            self.decoder.consume(length);
        }
    }
}

impl Item {
    /// Returns the text of the row and its value.
    fn parse(&self, file: &str) -> Result<(&str, Json), Error> {
        json_text::check_size(&self.bytes).map_err(|cause| self.fault(file, ErrorKind::Limit, 0, None, cause))?;
        let text = str::from_utf8(&self.bytes).map_err(|error| {
            let below = memchr::memchr_iter(b'\n', &self.bytes[..error.valid_up_to()]).count();
            self.fault(file, ErrorKind::Data, below, None, "this row is not UTF-8")
                .note("name the file's code page, as in --encoding windows-1252, or save it as UTF-8")
        })?;
        if text.is_empty() {
            return Err(self
                .fault(file, ErrorKind::Data, 0, None, "a row is missing")
                .note("each comma has one after it"));
        }
        serde_json::from_str(text).map(|row| (text, row)).map_err(|error| {
            let (below, at) = (error.line().saturating_sub(1), error.column().saturating_sub(1));
            let message = format!("this row is not JSON: {}", json::cause(&error));
            self.fault(file, ErrorKind::Data, below, Some(at..at + 1), message)
        })
    }

    /// The place of `span`, or of the whole line, in the line that is `below` lines after the row's first.
    fn place(&self, file: &str, below: usize, span: Option<Range<usize>>) -> Place {
        let text = String::from_utf8_lossy(self.bytes.split(|&byte| byte == b'\n').nth(below).unwrap_or_default());
        Line { file, number: self.line + below, text: text.trim_end() }.place(span.unwrap_or(0..text.len()))
    }

    fn fault(
        &self,
        file: &str,
        kind: ErrorKind,
        below: usize,
        span: Option<Range<usize>>,
        message: impl Into<String>,
    ) -> Error {
        Error::new(kind, message).at(&self.place(file, below, span), "")
    }
}

/// Writes rows and records as arrays or, with `objects`, as objects with the declared names as keys.
pub(super) fn write(schema: &Schema, facts: &Facts, objects: bool, out: &mut dyn Write) -> io::Result<()> {
    let mut text = Vec::new();
    out.write_all(b"[")?;
    for (position, fact) in facts.iter().enumerate() {
        text.clear();
        text.extend_from_slice(if position > 0 { b",\n" } else { b"" });
        if fact.is_empty() {
            text.extend_from_slice(b"null\n");
        } else {
            Speller { schema, objects, text: &mut text }.fields(&fact, &schema.columns)?;
        }
        out.write_all(&text)?;
    }
    out.write_all(b"]\n")
}

struct Speller<'a> {
    schema: &'a Schema,
    objects: bool,
    text: &'a mut Vec<u8>,
}

impl Speller<'_> {
    fn fields(&mut self, values: &[Value], columns: &[Column]) -> io::Result<()> {
        // An undeclared relation has no names that a reader would know.
        let named = self.objects && columns.iter().all(|column| column.kind != Type::Any);
        self.text.push(if named { b'{' } else { b'[' });
        for (position, (value, column)) in values.iter().zip(columns).enumerate() {
            self.text.extend_from_slice(if position > 0 { b", " } else { b"" });
            if named {
                write!(self.text, "{}: ", Json::from(&*column.name))?;
            }
            self.value(value, &column.kind)?;
        }
        self.text.push(if named { b'}' } else { b']' });
        Ok(())
    }

    fn value(&mut self, value: &Value, kind: &Type) -> io::Result<()> {
        match (value, kind) {
            (Value::Symbol(symbol), _) => Ok(serde_json::to_writer(&mut *self.text, &**symbol)?),
            (Value::Float(_), Type::Float) => {
                let digits = json::value_to_json(value).to_string();
                self.text.write_all(digits.strip_suffix(".0").unwrap_or(&digits).as_bytes())
            }
            (Value::Record(fields), Type::Compound(name))
                if let Some(Compound::Record(columns)) = self.schema.compounds.get(name) =>
            {
                self.fields(fields, columns)
            }
            _ => write!(self.text, "{}", json::value_to_json(value)),
        }
    }
}
