//! Finds the end of a batch a byte at a time, so that the end is found as soon as it has arrived.
//!
//! The splitter knows only strings, IRIs, comments and the word `commit`. A string or IRI ends with its line at the
//! latest, and a `commit.` that starts a line counts whatever the lines before it held, unless it is in a block
//! comment. So a malformed batch does not swallow the next one.

use super::Syntax;

const COMMIT: &[u8] = b"commit";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Code,
    Word,
    /// A dot right after a word, as in a dotted name.
    WordDot,
    Slash,
    LineComment,
    BlockComment,
    BlockCommentStar,
    Quoted(u8),
    Escape(u8),
    Iri,
    /// This many letters of `commit` have been read.
    Commit(usize),
    /// After `commit` and a blank, where the number of an epoch may come before the dot.
    Epoch,
}

pub struct Splitter {
    prolog: bool,
    state: State,
    /// The last byte of the line that is neither blank nor in a comment.
    last: u8,
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte >= 0x80
}

impl Splitter {
    pub fn new(syntax: Syntax) -> Splitter {
        Splitter { prolog: syntax == Syntax::Prolog, state: State::Code, last: b'\n' }
    }

    /// The length of `bytes` up to and including the dot of a `commit`, if there is one.
    pub fn find_end(&mut self, bytes: &[u8]) -> Option<usize> {
        for (at, &byte) in bytes.iter().enumerate() {
            let line_end = matches!(byte, b'\n' | b'\r');
            self.state = match self.state {
                State::Commit(6) | State::Epoch if byte == b'.' => {
                    (self.state, self.last) = (State::Code, byte);
                    return Some(at + 1);
                }
                State::Commit(6) | State::Epoch if byte.is_ascii_whitespace() => State::Epoch,
                State::Epoch if byte.is_ascii_digit() => State::Epoch,
                State::Commit(letters) if COMMIT.get(letters) == Some(&byte) => State::Commit(letters + 1),
                State::Word | State::WordDot | State::Commit(_) if is_word(byte) => State::Word,
                State::Word if byte == b'.' => {
                    self.last = byte;
                    State::WordDot
                }
                State::Slash if byte == b'/' => State::LineComment,
                State::Slash if byte == b'*' => State::BlockComment,
                State::LineComment if !line_end => State::LineComment,
                State::BlockCommentStar if byte == b'/' => State::Code,
                State::BlockComment | State::BlockCommentStar if byte == b'*' => State::BlockCommentStar,
                State::BlockComment | State::BlockCommentStar => State::BlockComment,
                State::Quoted(quote) if byte == quote => State::Code,
                State::Quoted(quote) if byte == b'\\' => State::Escape(quote),
                State::Quoted(quote) | State::Escape(quote) if !line_end => State::Quoted(quote),
                State::Iri if byte > b' ' && !matches!(byte, b'>' | b'"') => {
                    self.last = byte;
                    State::Iri
                }
                _ => self.start(byte),
            };
        }
        None
    }

    /// The state after a byte that starts a token, or is blank.
    #[inline]
    fn start(&mut self, byte: u8) -> State {
        let last = self.last;
        let state = match byte {
            b' ' | b'\t' => return State::Code,
            b'/' => return State::Slash,
            b'%' if self.prolog => return State::LineComment,
            b'"' => State::Quoted(byte),
            b'\'' if self.prolog => State::Quoted(byte),
            b'<' if !is_word(last) && !b")]\"".contains(&last) => State::Iri,
            b'c' if !b"+-*%^=<>!,;:([$|".contains(&last) || last == b'>' && !self.prolog => State::Commit(1),
            // Digits start no dotted name, and bytes beyond ASCII may be a blank or a byte-order mark.
            b'a'..=b'z' | b'A'..=b'Z' | b'_' => State::Word,
            _ => State::Code,
        };
        self.last = byte;
        state
    }
}
