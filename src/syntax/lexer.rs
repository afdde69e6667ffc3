//! Cuts text into tokens. The lexer never fails, since text that `#if` skips may hold anything. Text that is not a
//! token becomes [`Kind::Bad`], for the parser to report.
//!
//! Every punctuation mark is a token of one character. The parser joins `<` and `=`, or `rdf`, `:` and `type`, where
//! they touch, because only the parser can tell `x<-1` from `a(x)<-b(x)`.

use super::Syntax;
use crate::model::names::{is_word_part, is_word_start};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Word,
    Number,
    /// Text in double quotes, or in Prolog's single ones.
    Quoted,
    Iri,
    BlankNode,
    Mark(u8),
    Bad(Flaw),
    End,
    /// Marks the end of a macro's expansion. It never leaves the preprocessor.
    MacroEnd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    Character,
    OpenString,
    OpenComment,
}

/// A range of bytes in one of the preprocessor's sources.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub source: u32,
    pub start: u32,
    pub end: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub kind: Kind,
    /// Whether nothing, not even a blank, lies between this token and the one before.
    pub touches: bool,
    pub starts_line: bool,
    /// Whether the token must not be expanded as a macro, because it was met within that macro's own expansion or
    /// follows `defined`.
    pub spent: bool,
    pub text: Span,
    /// Where errors point: to the token's text, or to the use of the macro that made it.
    pub site: Span,
}

#[derive(Clone, Debug)]
pub struct Lexer {
    source: u32,
    position: usize,
    prolog: bool,
    starts_line: bool,
    touches: bool,
    /// Whether the last token ended an operand. If so, `<` is a comparison. Otherwise it may open an IRI.
    pub after_operand: bool,
    /// Whether the clause has had Prolog's `is` or a comparison. After those, `//` can divide instead of starting a
    /// comment.
    in_arithmetic: bool,
}

/// The end of the characters from `start` on that pass `test`.
#[inline]
fn end_of(text: &str, start: usize, test: impl Fn(char) -> bool) -> usize {
    text[start..].find(|character| !test(character)).map_or(text.len(), |length| start + length)
}

impl Lexer {
    pub fn new(source: u32, syntax: Syntax) -> Lexer {
        let prolog = syntax == Syntax::Prolog;
        Lexer {
            source,
            position: 0,
            prolog,
            starts_line: true,
            touches: false,
            after_operand: false,
            in_arithmetic: false,
        }
    }

    pub fn source(&self) -> usize {
        self.source as usize
    }

    /// Whether the line has no more tokens.
    pub fn at_line_end(&mut self, text: &str) -> bool {
        self.skip_blanks(text);
        self.starts_line || self.position == text.len()
    }

    #[inline]
    fn skip_blanks(&mut self, text: &str) {
        let bytes = text.as_bytes();
        loop {
            let rest = &bytes[self.position..];
            self.position += match rest {
                [b'\n', ..] => {
                    self.starts_line = true;
                    1
                }
                [b' ' | b'\t' | b'\r' | 0x0B | 0x0C | 0x1A, ..] => 1,
                [b'\\', b'\n', ..] => 2,
                [b'\\', b'\r', b'\n', ..] => 3,
                [b'/', b'/', ..] if !(self.in_arithmetic && self.after_operand && !self.starts_line) => {
                    memchr::memchr(b'\n', rest).unwrap_or(rest.len())
                }
                [b'%', ..] if self.prolog => memchr::memchr(b'\n', rest).unwrap_or(rest.len()),
                [b'/', b'*', inside @ ..] => match memchr::memmem::find(inside, b"*/") {
                    Some(length) => length + 4,
                    None => return,
                },
                [0x80..=0xFF, ..] => match text[self.position..].chars().next() {
                    Some(blank) if blank.is_whitespace() || matches!(blank, '\u{FEFF}' | '\u{200B}') => {
                        blank.len_utf8()
                    }
                    _ => return,
                },
                _ => return,
            };
            self.touches = false;
        }
    }

    #[inline(always)]
    pub fn next(&mut self, text: &str) -> Token {
        self.skip_blanks(text);
        let start = self.position;
        let (kind, end) = self.scan(text, start);
        let span = Span { source: self.source, start: start as u32, end: end as u32 };
        let Lexer { touches, starts_line, .. } = *self;
        self.after_operand = match kind {
            Kind::Mark(b'<') => text[end..].starts_with('<'),
            Kind::Mark(mark) => matches!(mark, b')' | b']'),
            _ => true,
        };
        if self.prolog {
            match &text[start..end] {
                "is" | "=" | "<" | ">" => self.in_arithmetic = true,
                "." => self.in_arithmetic = false,
                _ => {}
            }
        }
        (self.position, self.touches, self.starts_line) = (end, true, false);
        Token { kind, touches, starts_line, spent: false, text: span, site: span }
    }

    fn scan(&self, text: &str, start: usize) -> (Kind, usize) {
        let bytes = text.as_bytes();
        let word = |from| (Kind::Word, end_of(text, from, |next| is_word_part(next) && !(self.prolog && next == '?')));
        match bytes[start..] {
            [] => (Kind::End, start),
            [b'0'..=b'9', ..] => (Kind::Number, number_end(bytes, start)),
            [b'_', b':', first, ..] if first.is_ascii_alphanumeric() || first == b'_' || first >= 0x80 => {
                let label = |next: char| !next.is_whitespace() && (next >= '\u{B7}' || "_-.:".contains(next));
                let end = end_of(text, start + 2, |next| next.is_ascii_alphanumeric() || label(next));
                (Kind::BlankNode, start + text[start..end].trim_end_matches('.').len())
            }
            [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => word(start + 1),
            [b'?', ..] if text[start + 1..].starts_with(is_word_part) => word(start + 1),
            [b'?', ..] if !self.after_operand && !self.prolog && !text[start + 1..].starts_with('-') => word(start + 1),
            [b'"', ..] => quoted(bytes, start),
            [b'\'', ..] if self.prolog => quoted(bytes, start),
            [b'/', b'*', ..] => (Kind::Bad(Flaw::OpenComment), bytes.len()),
            [b'<', ..] if !self.after_operand => {
                let end = end_of(text, start + 1, |next| next > ' ' && !"<>\"".contains(next));
                // Prolog's `X=<Y,Z>0` holds no IRI.
                let compares = self.prolog && bytes[..start].ends_with(b"=") && !text[start..end].contains(':');
                if bytes.get(end) == Some(&b'>') && !compares {
                    (Kind::Iri, end + 1)
                } else {
                    (Kind::Mark(b'<'), start + 1)
                }
            }
            [mark, ..] if mark.is_ascii_punctuation() => (Kind::Mark(mark), start + 1),
            _ => match text[start..].chars().next() {
                Some(first) if is_word_start(first) => word(start),
                other => (Kind::Bad(Flaw::Character), start + other.map_or(0, char::len_utf8)),
            },
        }
    }
}

/// The end of the number at `start`. It includes all that could belong to a number, so that `12ab` is one bad number
/// and not two tokens.
fn number_end(bytes: &[u8], start: usize) -> usize {
    let mut end = start;
    loop {
        end += match bytes[end..] {
            [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] if !matches!(bytes[start + 1], b'x' | b'X') => 3,
            [b'.', b'0'..=b'9', ..] => 2,
            [next, ..] if next.is_ascii_alphanumeric() || next == b'_' => 1,
            _ => return end,
        };
    }
}

fn quoted(bytes: &[u8], start: usize) -> (Kind, usize) {
    let quote = bytes[start];
    let mut end = start + 1;
    while let Some(length) = memchr::memchr3(quote, b'\\', b'\n', &bytes[end..]) {
        end += length;
        end += match bytes[end..] {
            [b'\n', ..] => return (Kind::Bad(Flaw::OpenString), end),
            [b'\\', b'\r', b'\n', ..] => 3,
            [b'\\', _, ..] | [b'\'', b'\'', ..] => 2,
            [b'\\'] => 1,
            _ => return (Kind::Quoted, end + 1),
        };
    }
    (Kind::Bad(Flaw::OpenString), bytes.len())
}
