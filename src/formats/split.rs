//! Splits the lines of a table into rows of fields.

use std::io::Read;
use std::ops::Range;

use csv_core::ReadFieldResult;

use super::lines::{Line, Lines, MAX_LINE};
use super::settings::{FileFormat, Settings};
use crate::model::error::Place;
use crate::{Error, ErrorKind};

/// How a line is split into fields.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    /// Splits at each delimiter, with no quoting, as Soufflé does. A delimiter that has a comma in it does not count
    /// within square brackets.
    Verbatim(String),
    /// Splits at this delimiter, with quoting as in RFC 4180.
    Quoted(u8),
    /// Splits at blanks, or at tabs alone if blanks give too many fields and tabs give the right number. `#` starts a
    /// comment.
    Blanks,
}

/// The delimiters that spreadsheets use. Of several that fit equally well, the first is taken.
pub(super) const DELIMITERS: [u8; 4] = [b'\t', b',', b';', b'|'];

impl Dialect {
    /// The dialect of a file whose first row is `line`, and whether it is one that Soufflé would have used too.
    pub fn choose(line: &str, format: FileFormat, settings: &Settings, width: Option<usize>) -> (Dialect, bool) {
        let tabs = (Dialect::Verbatim("\t".into()), true);
        let one_column = settings.named && settings.format.is_none() && width == Some(1);
        match (settings.quoted, settings.delimiter.as_deref().map(str::as_bytes), format) {
            (Some(true), Some(&[delimiter]), _) => (Dialect::Quoted(delimiter), true),
            (Some(true), ..) => {
                let goes_on = line.matches('"').count() % 2 == 1;
                let commas = goes_on || count_fields(line, b',') >= width.unwrap_or(2);
                let delimiter = if commas { b',' } else { sniff(line, width) };
                (Dialect::Quoted(delimiter), delimiter == b',')
            }
            (None, Some(&[delimiter]), FileFormat::Csv) if !settings.named && delimiter != b'\t' => {
                (Dialect::Quoted(delimiter), false)
            }
            (_, Some(_), _) => (Dialect::Verbatim(settings.delimiter.clone().unwrap_or_default()), true),
            (_, _, FileFormat::Csv | FileFormat::Edges) if one_column => tabs,
            (quoted, _, FileFormat::Csv) => match sniff(line, width) {
                b'\t' => tabs,
                delimiter if quoted == Some(false) => (Dialect::Verbatim(char::from(delimiter).into()), false),
                delimiter => (Dialect::Quoted(delimiter), false),
            },
            (_, _, FileFormat::Edges) => {
                let souffle = settings.named && settings.format.is_none() && !line.starts_with('#');
                if souffle && line.contains('\t') { tabs } else { (Dialect::Blanks, false) }
            }
            _ => tabs,
        }
    }
}

pub(super) fn count_fields(line: &str, delimiter: u8) -> usize {
    1 + line.split('"').step_by(2).map(|bare| bare.matches(char::from(delimiter)).count()).sum::<usize>()
}

/// Guesses the delimiter from the first line. Soufflé's own `.csv` files have tabs and no quoting, so tabs win wherever
/// there are enough of them, unless another delimiter fits and has a quoted field.
fn sniff(line: &str, width: Option<usize>) -> u8 {
    let fields = |delimiter: u8| count_fields(line, delimiter);
    let fits = |delimiter: &u8| Some(fields(*delimiter)) == width;
    let is_quoted = |delimiter: &u8| line.starts_with('"') || line.contains(&format!("{}\"", char::from(*delimiter)));
    let most = || [b'\t', b'|', b';', b','].into_iter().max_by_key(|&delimiter| fields(delimiter)).unwrap_or(b',');
    match DELIMITERS.into_iter().find(fits) {
        _ if width == Some(1) => {
            if fields(b'\t') > 1 {
                b'\t'
            } else {
                b','
            }
        }
        Some(delimiter) if is_quoted(&delimiter) => delimiter,
        None if width.is_none()
            && fields(b'\t') == 1
            && line.matches('"').count().is_multiple_of(2)
            && is_quoted(&most()) =>
        {
            most()
        }
        _ if line.matches('\t').count() + 1 >= width.unwrap_or(2).max(2) => b'\t',
        Some(delimiter) => delimiter,
        None => most(),
    }
}

/// The fields of one row, as stretches of `text`.
pub(super) struct Row<'a> {
    /// The line on which the row starts.
    pub line: Line<'a>,
    text: &'a str,
    spans: &'a [Range<usize>],
}

impl<'a> Row<'a> {
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn field(&self, position: usize) -> &'a str {
        &self.text[self.spans[position].clone()]
    }

    pub fn fields(&self) -> impl DoubleEndedIterator<Item = &'a str> + ExactSizeIterator + Clone {
        self.spans.iter().map(|span| &self.text[span.clone()])
    }

    /// Whether quotes were taken off any field.
    pub fn was_quoted(&self) -> bool {
        !std::ptr::eq(self.text, self.line.text)
    }

    /// The place of a field, or of the whole line if quotes were taken off.
    pub fn place(&self, position: usize) -> Place {
        self.line.place(if self.was_quoted() { 0..self.line.text.len() } else { self.spans[position].clone() })
    }

    pub fn fault(&self, kind: ErrorKind, position: usize, message: String) -> Error {
        Error::new(kind, message).at(&self.place(position), "")
    }
}

pub(super) struct Splitter {
    dialect: Dialect,
    width: Option<usize>,
    spans: Vec<Range<usize>>,
    csv: csv_core::Reader,
    /// For a row with quotes: its first line, and its fields end to end.
    first_line: String,
    unquoted: String,
    /// The field that is being unquoted: its raw bytes are in `written`, and its content is in `meant`.
    written: Vec<u8>,
    meant: Vec<u8>,
}

impl Splitter {
    pub fn new(dialect: Dialect, width: Option<usize>) -> Splitter {
        // Building a CSV reader is slow, and only the quoted dialect needs one.
        let csv = match dialect {
            Dialect::Quoted(delimiter) => {
                csv_core::ReaderBuilder::new().delimiter(delimiter).terminator(csv_core::Terminator::Any(b'\n')).build()
            }
            _ => csv_core::Reader::default(),
        };
        let (spans, first_line, unquoted, written, meant) = Default::default();
        Splitter { dialect, width, spans, csv, first_line, unquoted, written, meant }
    }

    /// The row that starts on the current line. A quoted field may take more lines.
    #[inline]
    pub fn row<'a>(&'a mut self, lines: &'a mut Lines<impl Read>) -> Result<Row<'a>, Error> {
        self.spans.clear();
        if matches!(self.dialect, Dialect::Quoted(_)) && lines.raw().contains('"') {
            let number = lines.line().number;
            lines.line().text.clone_into(&mut self.first_line);
            let fault = self.unquote(lines)?;
            let line = Line { number, text: &self.first_line, ..lines.line() };
            return match fault {
                Some(cause) => Err(line.error(cause).note("within quotes, a quote is written twice: \"6\"\" nail\"")),
                None => Ok(Row { line, text: &self.unquoted, spans: &self.spans }),
            };
        }
        let line = lines.line();
        match &self.dialect {
            Dialect::Quoted(_) if self.width == Some(1) => {
                self.spans.push(0..line.text.trim_end_matches(',').len());
            }
            Dialect::Quoted(delimiter) => at_byte(line.text, *delimiter, &mut self.spans),
            Dialect::Verbatim(delimiter) => verbatim(line.text, delimiter, &mut self.spans),
            Dialect::Blanks => at_blanks(line.text, self.width, &mut self.spans),
        }
        Ok(Row { line, text: line.text, spans: &self.spans })
    }

    /// Splits a row that has quotes, and returns what is wrong with it, if anything. `csv_core` never fails, and reads
    /// a stray quote as best it can. So each field is checked by comparing its content with its raw bytes.
    fn unquote(&mut self, lines: &mut Lines<impl Read>) -> Result<Option<&'static str>, Error> {
        self.unquoted.clear();
        let mut buffer = [0; 256];
        let mut text = lines.raw().trim_start_matches('\u{FEFF}');
        loop {
            for mut input in [text.trim_end_matches('\n').as_bytes(), b"\n"] {
                while !input.is_empty() {
                    let (result, read, written) = self.csv.read_field(input, &mut buffer);
                    self.written.extend_from_slice(&input[..read]);
                    self.meant.extend_from_slice(&buffer[..written]);
                    input = &input[read..];
                    let ReadFieldResult::Field { record_end } = result else { continue };
                    if !self.finish_field(record_end) {
                        return Ok(Some("a quoted field of this row goes on after its closing quote"));
                    }
                    if record_end {
                        if lines.raw().ends_with("\r\n") && self.unquoted.contains("\r\n") {
                            self.drop_returns();
                        }
                        return Ok(None);
                    }
                }
            }
            if self.unquoted.len() + self.meant.len() > MAX_LINE {
                return Ok(Some("a quote in this row is not closed within the limit of 64 MiB"));
            }
            if !lines.advance()? {
                return Ok(Some("a quote in this row is never closed"));
            }
            text = lines.raw();
        }
    }

    fn finish_field(&mut self, last: bool) -> bool {
        let quotes = |bytes: &[u8]| memchr::memchr_iter(b'"', bytes).count();
        let written = self.written[..self.written.len() - 1].trim_ascii_end();
        let sound = match written {
            [b'"', .., b'"'] => quotes(written) == 2 + 2 * quotes(&self.meant),
            _ => !written.starts_with(b"\""),
        };
        if written.starts_with(b"\"") {
            self.meant.truncate(self.meant.len().saturating_sub(self.written.len() - 1 - written.len()));
        } else {
            while self.meant.pop_if(|byte| last && *byte == b'\r').is_some() {}
        }
        let start = self.unquoted.len();
        self.unquoted.push_str(&String::from_utf8_lossy(&self.meant));
        self.spans.push(start..self.unquoted.len());
        self.written.clear();
        self.meant.clear();
        sound
    }

    /// Turns each CRLF within a field into a line feed. In a file whose lines end in CRLF, that is how a line feed was
    /// saved.
    fn drop_returns(&mut self) {
        let old = std::mem::take(&mut self.unquoted);
        for span in &mut self.spans {
            let start = self.unquoted.len();
            self.unquoted.push_str(&old[span.clone()].replace("\r\n", "\n"));
            *span = start..self.unquoted.len();
        }
    }
}

#[inline]
fn at_byte(line: &str, delimiter: u8, spans: &mut Vec<Range<usize>>) {
    const LOW_BITS: u64 = u64::from_ne_bytes([0x7F; 8]);
    let mut start = 0;
    let mut cut = |end: usize| spans.push(std::mem::replace(&mut start, end + 1)..end);
    if line.len() > 32 {
        memchr::memchr_iter(delimiter, line.as_bytes()).for_each(&mut cut);
        return cut(line.len());
    }
    // For a short line, calling `memchr` costs more than it saves, so the line is searched eight bytes at a time.
    let (eights, rest) = line.as_bytes().as_chunks::<8>();
    for (at, eight) in eights.iter().enumerate() {
        let differences = u64::from_le_bytes(*eight) ^ u64::from_ne_bytes([delimiter; 8]);
        // This sets the top bit of each byte in which `differences` is zero, which is where the delimiters are.
        let mut found = !(((differences & LOW_BITS) + LOW_BITS) | differences | LOW_BITS);
        while found != 0 {
            cut(8 * at + found.trailing_zeros() as usize / 8);
            found &= found - 1;
        }
    }
    (line.len() - rest.len()..).zip(rest).filter(|(_, byte)| **byte == delimiter).for_each(|(at, _)| cut(at));
    cut(line.len());
}

#[inline]
pub(super) fn verbatim(line: &str, delimiter: &str, spans: &mut Vec<Range<usize>>) {
    let brackets = delimiter.as_bytes().contains(&b',') && line.contains('[');
    if let (&[delimiter], false) = (delimiter.as_bytes(), brackets) {
        return at_byte(line, delimiter, spans);
    }
    let (mut start, mut counted, mut depth) = (0, 0, 0);
    for (end, _) in line.match_indices(delimiter) {
        depth += line[counted..end].bytes().map(|byte| i64::from(byte == b'[') - i64::from(byte == b']')).sum::<i64>();
        counted = end;
        if !brackets || depth <= 0 {
            spans.push(start..end);
            (start, depth) = (end + delimiter.len(), 0);
        }
    }
    spans.push(start..line.len());
}

fn at_blanks(line: &str, width: Option<usize>, spans: &mut Vec<Range<usize>>) {
    let span = |field: &str| {
        let start = field.as_ptr().addr() - line.as_ptr().addr();
        start..start + field.len()
    };
    let is_data = |field: &&str| !field.starts_with('#');
    spans.extend(line.split_ascii_whitespace().take_while(is_data).map(span));
    if let (Some(width), Some(last)) = (width, spans.last())
        && spans.len() > width
    {
        let fields = line[..last.end].split('\t').map(str::trim_ascii).filter(|field| !field.is_empty());
        if fields.clone().count() == width {
            spans.clear();
            spans.extend(fields.map(span));
        }
    }
}
