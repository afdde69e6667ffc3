//! Turns the bytes of a file into UTF-8.
//!
//! Only what the bytes themselves prove is detected: compression, a byte-order mark, the zeros of UTF-16, an XML
//! declaration. A code page is never guessed. Bytes that cannot be decoded come out as invalid UTF-8, so that whoever
//! splits the text into lines can say on which line they are.

use std::fs::File;
use std::io::{self, BufRead, Cursor, Read};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{Error, ErrorKind};

const CHUNK: usize = 128 << 10;

pub(crate) fn open(path: &Path) -> Result<File, Error> {
    File::open(path).map_err(|error| unreadable(&path.display().to_string(), &error))
}

pub(crate) fn unreadable(name: &str, error: &io::Error) -> Error {
    let damaged = error.raw_os_error().is_none();
    Error::new(if damaged { ErrorKind::Data } else { ErrorKind::Io }, format!("cannot read {name}: {error}"))
}

/// Unpacks gzip and zstd, whatever the file is called. Other known containers, such as zip, get an error that names
/// them.
pub(crate) fn unpack(mut source: Box<dyn Read>) -> io::Result<Box<dyn Read>> {
    let mut head = Vec::new();
    source.by_ref().take(CHUNK as u64).read_to_end(&mut head)?;
    let whole = Cursor::new(head.clone()).chain(source);
    let refuse = |what: &str| Err(io::Error::other(what.to_owned()));
    match head[..] {
        [0x1F, 0x8B, ..] => Ok(Box::new(Unpacked("gzip", flate2::read::MultiGzDecoder::new(whole)))),
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
            #[cfg(feature = "zstd")]
            return Ok(Box::new(Unpacked("zstd", zstd::Decoder::new(whole)?)));
            #[cfg(not(feature = "zstd"))]
            refuse(&crate::model::error::left_out("zstd", "zstd"))
        }
        [b'P', b'K', 3, 4, ..] => refuse("it is a zip archive or a spreadsheet; unpack it, or save it as CSV"),
        [0xD0, 0xCF, 0x11, 0xE0, ..] => refuse("it is a spreadsheet; save it as CSV"),
        [0xFD, b'7', b'z', b'X', b'Z', ..] => refuse("xz is not supported; unpack it, or use gzip or zstd"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => refuse("bzip2 is not supported; unpack it, or use gzip or zstd"),
        _ => Ok(Box::new(whole)),
    }
}

/// A decompressing reader whose errors name the kind of compression.
struct Unpacked<R>(&'static str, R);

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|error| match error.raw_os_error() {
            Some(_) => error,
            None => io::Error::other(format!("its {} data is damaged or cut short ({error})", self.0)),
        })
    }
}

pub(super) fn encoding(label: &str) -> Result<&'static Encoding, Error> {
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    known(label).or_else(|| known(&label.replace('-', ""))).ok_or_else(|| {
        Error::new(ErrorKind::Usage, format!("unknown encoding `{label}`"))
            .note("known ones include windows-1252, iso-8859-2, macintosh, shift_jis, gbk and utf-16le")
    })
}

enum State {
    Start,
    /// All has been ASCII so far. The first other bytes decide between UTF-8 and this code page.
    Ascii(&'static Encoding),
    Utf8,
    Other(encoding_rs::Decoder),
}

/// A reader that decodes to UTF-8 as it goes. It never waits for more input while it holds a whole line.
pub(crate) struct Decoder<R> {
    source: R,
    code_page: Option<&'static Encoding>,
    insist: bool,
    state: State,
    raw: Vec<u8>,
    text: Vec<u8>,
    consumed: usize,
    ended: bool,
    /// Whether lines end in a lone carriage return. It is `None` until a line end has been seen.
    returns: Option<bool>,
}

impl<R: Read> Decoder<R> {
    /// `code_page` is for text that is neither UTF-8 nor UTF-16.
    pub fn new(source: R, code_page: Option<&str>) -> Result<Decoder<R>, Error> {
        Ok(Decoder {
            source,
            code_page: code_page.map(encoding).transpose()?,
            insist: false,
            state: State::Start,
            raw: Vec::new(),
            text: Vec::new(),
            consumed: 0,
            ended: false,
            returns: None,
        })
    }

    /// Uses the code page even on text that would pass for UTF-8. A byte-order mark still wins.
    pub fn insist(self) -> Decoder<R> {
        Decoder { insist: true, ..self }
    }

    pub fn encoding_name(&self) -> &'static str {
        if let State::Other(decoder) = &self.state { decoder.encoding().name() } else { "UTF-8" }
    }

    fn start(&mut self) -> io::Result<State> {
        let other = |encoding: &'static Encoding| {
            if encoding == UTF_8 { State::Utf8 } else { State::Other(encoding.new_decoder_without_bom_handling()) }
        };
        if let [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] = self.raw[..] {
            return Err(io::Error::other("UTF-32 is not supported; save it as UTF-8"));
        }
        if let Some((encoding, length)) = Encoding::for_bom(&self.raw) {
            self.raw.drain(..length);
            return Ok(other(encoding));
        }
        let head = &self.raw[..self.raw.len().min(1024)];
        let zeros = |offset: usize| head.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
        let code_page = self.code_page;
        Ok(match declared_in_xml(head).or(code_page) {
            _ if self.insist => other(code_page.unwrap_or(UTF_8)),
            _ if zeros(1) > 4 * zeros(0) + head.len() / 8 => other(UTF_16LE),
            _ if zeros(0) > 4 * zeros(1) + head.len() / 8 => other(UTF_16BE),
            Some(encoding) if encoding.is_ascii_compatible() => State::Ascii(encoding),
            Some(encoding) if head.contains(&0) || head.contains(&0x1B) || str::from_utf8(head).is_err() => {
                other(encoding)
            }
            _ => State::Utf8,
        })
    }

    fn decode(&mut self) -> io::Result<()> {
        if let State::Start = self.state {
            if self.raw.len() < 4 && !self.ended {
                return Ok(());
            }
            self.state = self.start()?;
        }
        if let State::Ascii(code_page) = self.state {
            let ascii = Encoding::ascii_valid_up_to(&self.raw);
            self.text.extend(self.raw.drain(..ascii));
            self.state = match str::from_utf8(&self.raw) {
                Ok("") => return Ok(()),
                Ok(_) => State::Utf8,
                Err(error) if error.error_len().is_some() || self.ended => {
                    State::Other(code_page.new_decoder_without_bom_handling())
                }
                Err(error) if error.valid_up_to() > 0 => State::Utf8,
                Err(_) => return Ok(()),
            };
        }
        let State::Other(decoder) = &mut self.state else {
            if self.text.is_empty() {
                std::mem::swap(&mut self.text, &mut self.raw);
            }
            self.text.append(&mut self.raw);
            return Ok(());
        };
        let mut rest = &self.raw[..];
        let mut buffer = [0; 4096];
        loop {
            let (result, read, written) = decoder.decode_to_utf8_without_replacement(rest, &mut buffer, self.ended);
            self.text.extend_from_slice(&buffer[..written]);
            rest = &rest[read..];
            match result {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => self.text.push(0xFF),
            }
        }
        self.raw.clear();
        Ok(())
    }

    fn mend_line_ends(&mut self) {
        if self.returns.is_none() {
            let inner = self.text.trim_ascii_end();
            if self.text.contains(&b'\n') {
                self.returns = Some(false);
            } else if inner.contains(&b'\r') {
                self.returns = Some(true);
            }
        }
        if self.returns == Some(true) {
            self.text.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        }
    }
}

impl Decoder<io::Empty> {
    /// Returns a decoder that is already at the end of its text.
    pub(super) fn ended() -> Decoder<io::Empty> {
        Decoder { ended: true, ..Decoder::new(io::empty(), None).expect("no encoding is named") }
    }
}

fn declared_in_xml(head: &[u8]) -> Option<&'static Encoding> {
    let declaration = head.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let rest = &declaration[memchr::memmem::find(declaration, b"encoding")?..];
    let label = rest.split(|&byte| byte == b'"' || byte == b'\'').nth(1)?;
    Encoding::for_label(label).filter(|encoding| encoding.is_ascii_compatible() && *encoding != UTF_8)
}

impl<R: Read> BufRead for Decoder<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.text.len() && !self.ended {
            self.text.clear();
            self.consumed = 0;
            let held = self.raw.len();
            self.raw.resize(held + CHUNK, 0);
            let result = self.source.read(&mut self.raw[held..]);
            self.raw.truncate(held + *result.as_ref().unwrap_or(&0));
            match result {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                other => self.ended = other? == 0,
            }
            self.decode()?;
            self.mend_line_ends();
        }
        Ok(&self.text[self.consumed..])
    }

    fn consume(&mut self, amount: usize) {
        self.consumed += amount;
    }
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(buffer)?;
        self.consume(read);
        Ok(read)
    }
}
