//! The parser's view of the tokens: looking ahead, taking, and saying what was expected.

use super::lexer::{Flaw, Kind, Span, Token};
use super::tree::Mention;
use super::{MAX_ARITY, MAX_NESTING, Syntax, Tokens};
use crate::model::error::{Error, ErrorKind, Place};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Statements need no sign, and cannot be retracted.
    Program,
    /// Facts, rules and queries start with `+` or `-`.
    Batch,
}

pub struct Parser<'a> {
    pub(super) tokens: Tokens<'a>,
    /// The tokens of the current statement so far, so that the parser can go back to its start.
    buffer: Vec<Token>,
    pub(super) position: usize,
    /// An error from the preprocessor. The parser sees the end of the text there, and this error replaces whatever the
    /// parser then returns.
    failure: Option<Error>,
    /// How deeply groups, negations, aggregates and components nest at this point.
    depth: usize,
    /// How deeply the calls that parse an expression nest at this point.
    calls: usize,
    /// Whether the parser is in the target of an aggregate, where `x:a` is not a prefixed name.
    pub(super) in_target: bool,
    /// Whether the statement has the sign `-`. A declaration that is retracted needs only its name.
    pub(super) retracting: bool,
}

impl<'a> Parser<'a> {
    pub fn new(tokens: Tokens<'a>) -> Parser<'a> {
        Parser {
            tokens,
            buffer: Vec::with_capacity(16),
            position: 0,
            failure: None,
            depth: 0,
            calls: 0,
            in_target: false,
            retracting: false,
        }
    }

    pub(super) fn finish<T>(&mut self, result: Result<T, Error>) -> Result<T, Error> {
        self.failure.take().map_or(result, Err)
    }

    pub(super) fn prolog(&self) -> bool {
        self.tokens.syntax == Syntax::Prolog
    }

    /// Forgets the tokens that were taken, except the last one.
    pub(super) fn start_statement(&mut self) {
        if self.position > 1 {
            self.buffer.drain(..self.position - 1);
            self.position = 1;
        }
    }

    #[inline]
    pub(super) fn ahead(&mut self, distance: usize) -> Token {
        while self.buffer.len() <= self.position + distance {
            self.fill();
        }
        self.buffer[self.position + distance]
    }

    fn fill(&mut self) {
        let token = match self.buffer.last() {
            Some(&end) if end.kind == Kind::End => end,
            _ if let Some(token) = self.tokens.next_if_plain() => token,
            _ => self.tokens.next().unwrap_or_else(|error| {
                self.failure = Some(error);
                let nowhere = Span { source: 0, start: 0, end: 0 };
                Token { kind: Kind::End, touches: false, starts_line: true, spent: false, text: nowhere, site: nowhere }
            }),
        };
        self.buffer.push(token);
    }

    #[inline]
    pub(super) fn peek(&mut self) -> Token {
        self.ahead(0)
    }

    #[inline]
    pub(super) fn take(&mut self) -> Token {
        let token = self.peek();
        self.position += 1;
        token
    }

    #[inline]
    pub(super) fn text(&self, token: Token) -> &str {
        self.tokens.text(token)
    }

    /// Whether the token at `distance` is of this kind and touches the one before.
    #[inline]
    pub(super) fn touching(&mut self, distance: usize, kind: Kind) -> bool {
        let token = self.ahead(distance);
        token.kind == kind && token.touches
    }

    /// The number of tokens that `spelling` takes, if it comes next. `spelling` is either a word, or punctuation marks
    /// that must touch.
    #[inline]
    fn length_of(&mut self, spelling: &str) -> Option<usize> {
        let (first, bytes) = (self.peek(), spelling.as_bytes());
        match first.kind {
            Kind::Word => (self.text(first) == spelling).then_some(1),
            Kind::Mark(mark) if mark == bytes[0] => {
                (1..bytes.len()).all(|at| self.touching(at, Kind::Mark(bytes[at]))).then_some(bytes.len())
            }
            _ => None,
        }
    }

    #[inline]
    pub(super) fn sees(&mut self, spelling: &str) -> bool {
        self.length_of(spelling).is_some()
    }

    #[inline]
    pub(super) fn eat(&mut self, spelling: &str) -> bool {
        self.length_of(spelling).map(|length| self.position += length).is_some()
    }

    pub(super) fn expect(&mut self, spelling: &str) -> Result<(), Error> {
        if self.eat(spelling) { Ok(()) } else { Err(self.expected(&format!("`{spelling}`"))) }
    }

    pub(super) fn expect_kind(&mut self, kind: Kind, what: &str) -> Result<Token, Error> {
        if self.peek().kind == kind { Ok(self.take()) } else { Err(self.expected(what)) }
    }

    pub(super) fn error(&self, token: Token, message: impl Into<String>) -> Error {
        self.tokens.error(ErrorKind::Syntax, token, message)
    }

    pub(super) fn unsupported(&self, token: Token, what: &str, advice: &str) -> Error {
        self.tokens.error(ErrorKind::Unsupported, token, format!("{what} is not supported")).note(advice)
    }

    pub(super) fn expected(&mut self, what: &str) -> Error {
        let mut found = self.peek();
        let text: String = self.text(found).chars().take(40).collect();
        let previous = self.position.checked_sub(1).map(|previous| self.buffer[previous]);
        let error = match found.kind {
            Kind::Bad(Flaw::OpenString) => return self.error(found, "this string is not closed on its line"),
            Kind::Bad(Flaw::OpenComment) => {
                found.site = Span { end: found.text.start + 2, ..found.text };
                return self.error(found, "this comment is never closed");
            }
            Kind::Bad(Flaw::Character) => self.error(found, format!("unexpected character `{}`", text.escape_debug())),
            Kind::End => self.error(previous.unwrap_or(found), format!("expected {what}, but the text ends")),
            _ => match previous {
                // If the unexpected token starts a line, something is missing from the line before, so point there.
                Some(previous) if found.starts_line && what != "a statement" => {
                    let error = self.error(previous, format!("expected {what} after this, found `{text}`"));
                    error.at(&self.tokens.place(found.site), "")
                }
                _ => self.error(found, format!("expected {what}, found `{text}`")),
            },
        };
        match text.as_str() {
            "“" | "”" | "„" | "‘" | "’" => error.note("strings take plain double quotes: \"like this\""),
            "'" => error.note("strings take double quotes; for Prolog's quoted atoms, pass --syntax prolog"),
            "%" | "\\" if !self.prolog() => error.note("if this is written as in Prolog, pass --syntax prolog"),
            "\0" => error.note("this looks like UTF-16 without a byte-order mark; save it as UTF-8"),
            _ => error,
        }
    }

    /// The span from `first` to the last token that was taken.
    pub(super) fn span_from(&self, first: Token) -> Span {
        let last = self.buffer[self.position - 1].site;
        let end = if last.source == first.site.source { last.end.max(first.site.end) } else { first.site.end };
        Span { end, ..first.site }
    }

    pub(super) fn place_from(&self, first: Token) -> Place {
        self.tokens.place(self.span_from(first))
    }

    pub(super) fn too_deep(&self, token: Token) -> Error {
        let error = self.tokens.error(ErrorKind::Limit, token, format!("this nests more than {MAX_NESTING} deep"));
        error.note("name some of its parts with variables or relations")
    }

    /// Runs `parse` one level deeper among groups, negations, aggregates and components.
    pub(super) fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T, Error>) -> Result<T, Error> {
        self.descend(|parser| &mut parser.depth, MAX_NESTING, parse)
    }

    /// Runs `parse` one call deeper in an expression. The real limit on an expression is its height. The limit on calls
    /// is looser, to leave room for any parentheses that printing an expression adds.
    pub(super) fn operand_of<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T, Error>) -> Result<T, Error> {
        self.descend(|parser| &mut parser.calls, 4 * MAX_NESTING, parse)
    }

    fn descend<T>(
        &mut self,
        counter: fn(&mut Self) -> &mut usize,
        most: usize,
        parse: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if *counter(self) >= most {
            let token = self.peek();
            return Err(self.too_deep(token));
        }
        *counter(self) += 1;
        let parsed = stacker::maybe_grow(1 << 18, 1 << 22, || parse(self));
        *counter(self) -= 1;
        parsed
    }

    /// Fails if a statement that stands for `copies` statements, as a rule with several heads does, would expand too
    /// far. The statement began at position `start`, with the token `first`.
    pub(super) fn limit_copies(&self, copies: usize, start: usize, first: Token) -> Result<(), Error> {
        if copies > MAX_ARITY || copies > 1 && copies * (self.position - start) > 1 << 21 {
            let message =
                format!("this statement names too many relations for its size; it may name at most {MAX_ARITY}");
            return Err(self.tokens.error(ErrorKind::Limit, first, message).note("split it into several"));
        }
        Ok(())
    }

    /// Takes items with commas between them, up to and including `close`.
    pub(super) fn list<T>(
        &mut self,
        close: &str,
        mut item: impl FnMut(&mut Self) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut items = Vec::new();
        while !self.eat(close) {
            if !items.is_empty() && !self.eat(",") {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
            if items.len() == MAX_ARITY {
                let (token, message) =
                    (self.peek(), format!("at most {MAX_ARITY} columns, fields or arguments are allowed"));
                return Err(self.tokens.error(ErrorKind::Limit, token, message));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Takes one or more items with `separator` between them.
    pub(super) fn separated<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// How many tokens the name at `distance` takes, with any dots in it.
    pub(super) fn name_length(&mut self, distance: usize) -> usize {
        let mut length = usize::from(self.ahead(distance).kind == Kind::Word);
        while length > 0
            && self.touching(distance + length, Kind::Mark(b'.'))
            && self.touching(distance + length + 1, Kind::Word)
        {
            length += 2;
        }
        length
    }

    /// Takes `count` tokens and adds their text to `text`.
    pub(super) fn take_text(&mut self, count: usize, text: &mut String) {
        for _ in 0..count {
            let token = self.take();
            text.push_str(self.text(token));
        }
    }

    /// Takes a name, which may have dots in it. `what` says in an error what was expected.
    pub(super) fn mention(&mut self, what: &str) -> Result<Mention, Error> {
        let (first, length, mut name) = (self.peek(), self.name_length(0), String::new());
        if length == 0 {
            return Err(self.expected(what));
        }
        self.take_text(length, &mut name);
        Ok(Mention { name: name.into(), place: self.place_from(first) })
    }

    /// The distance of the token after the bracket that closes the one at `distance`.
    pub(super) fn past_brackets(&mut self, mut distance: usize) -> usize {
        let mut depth = 0;
        loop {
            match self.ahead(distance).kind {
                Kind::Mark(b'(' | b'[' | b'{') => depth += 1,
                Kind::Mark(b')' | b']' | b'}') => depth -= 1,
                Kind::End => return distance,
                _ => {}
            }
            distance += 1;
            if depth <= 0 || depth > 5 * MAX_NESTING as isize {
                return distance;
            }
        }
    }
}
