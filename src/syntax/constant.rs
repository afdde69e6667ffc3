//! Numbers, strings and RDF terms, and the facts that consist of nothing else.

use std::borrow::Cow;
use std::net::Ipv4Addr;

use tidelog_dataflows::values::MAX_RECORD_DEPTH;

use super::lexer::{Kind, Token};
use super::tree::Form;
use super::{MAX_ARITY, Parser};
use crate::formats;
use crate::model::error::Error;
use crate::model::ir::{Name, Value};

/// Parses a decimal, `0x` or `0b` integer, or an IPv4 address.
pub fn integer(text: &str) -> Option<u64> {
    match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => u64::from_str_radix(&text[2..], 16).ok(),
        [b'0', b'b' | b'B', ..] => u64::from_str_radix(&text[2..], 2).ok(),
        _ => text.parse().ok().or_else(|| text.parse().ok().map(|address: Ipv4Addr| address.to_bits().into())),
    }
}

fn number(text: &str, negative: bool) -> Result<Value, &'static str> {
    const TOO_LARGE: &str = "does not fit in 64 bits";
    if let Some(magnitude) = integer(text) {
        return match negative {
            true => 0i64.checked_sub_unsigned(magnitude).map(Value::Number).ok_or(TOO_LARGE),
            false => Ok(i64::try_from(magnitude).map_or(Value::Unsigned(magnitude), Value::Number)),
        };
    }
    if let Some(magnitude) = text.strip_suffix('u').and_then(integer) {
        return if negative { Err("is unsigned, and cannot be negative") } else { Ok(Value::Unsigned(magnitude)) };
    }
    match text.parse::<f64>() {
        Ok(float) if float.is_finite() && text.contains(['.', 'e', 'E']) => {
            Ok((if negative { -float } else { float }).into())
        }
        Ok(_) => Err(TOO_LARGE),
        Err(_) => Err("is not a number"),
    }
}

/// Decodes the escapes between the first and last characters of `quoted`. The error is the first escape that is not
/// valid.
fn unescape(quoted: &str) -> Result<Cow<'_, str>, String> {
    let inside = &quoted[1..quoted.len() - 1];
    let doubles_quotes = quoted.starts_with('\'');
    if !inside.contains('\\') && !doubles_quotes {
        return Ok(inside.into());
    }
    let (mut text, mut characters) = (String::with_capacity(inside.len()), inside.chars());
    while let Some(character) = characters.next() {
        if character != '\\' {
            text.push(character);
            if doubles_quotes && character == '\'' {
                characters.next();
            }
            continue;
        }
        text.push(match characters.next().unwrap_or(' ') {
            same @ ('"' | '\'' | '\\') => same,
            'a' => '\x07',
            'b' => '\x08',
            'f' => '\x0C',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'v' => '\x0B',
            '\n' => continue,
            '\r' if characters.next().is_some() => continue,
            letter @ ('u' | 'U') => {
                let length = if letter == 'u' { 4 } else { 8 };
                let digits: String = characters.by_ref().take(length).take_while(char::is_ascii_hexdigit).collect();
                let code = u32::from_str_radix(&digits, 16).ok().filter(|_| digits.len() == length);
                code.and_then(char::from_u32).ok_or_else(|| format!("\\{letter}{digits}"))?
            }
            other => return Err(format!("\\{other}")),
        });
    }
    Ok(text.into())
}

impl Parser<'_> {
    /// The text within a string or an IRI, with its escapes decoded.
    pub(super) fn unquote(&self, token: Token) -> Result<Cow<'_, str>, Error> {
        unescape(self.text(token)).map_err(|escape| {
            let error = self.error(token, format!("`{escape}` is not an escape"));
            error.note(r#"write `\\` for a backslash; the escapes are \" \' \\ \a \b \f \n \r \t \v \uXXXX \UXXXXXXXX"#)
        })
    }

    pub(super) fn string(&mut self, what: &str) -> Result<Name, Error> {
        let token = self.expect_kind(Kind::Quoted, what)?;
        Ok(self.unquote(token)?.into())
    }

    /// Takes an IRI, and returns it without its angle brackets.
    pub(super) fn iri(&mut self) -> Result<Name, Error> {
        let token = self.expect_kind(Kind::Iri, "an IRI such as <http://example.org/>")?;
        let iri = self.unquote(token)?;
        if iri.contains(|character| character <= ' ' || "<>\"\\".contains(character)) {
            return Err(self.error(token, "an IRI cannot hold blanks, quotes, backslashes or angle brackets"));
        }
        Ok(iri.into())
    }

    /// Takes a constant if one comes next. A minus sign is part of a number, unless `^` follows, which binds more
    /// tightly.
    pub(super) fn constant(&mut self) -> Result<Option<Form>, Error> {
        let token = self.peek();
        let value = match token.kind {
            Kind::Number => self.number(false)?,
            Kind::Mark(b'-') if self.ahead(1).kind == Kind::Number && self.ahead(2).kind != Kind::Mark(b'^') => {
                self.take();
                self.number(true)?
            }
            Kind::Quoted => return self.literal().map(Some),
            Kind::Iri if self.text(token).contains('\\') => Value::Rdf(format!("<{}>", self.iri()?).into()),
            Kind::Iri | Kind::BlankNode => {
                self.take();
                Value::Rdf(self.text(token).into())
            }
            _ if self.sees_prefixed() && !self.in_target => return Ok(Some(self.prefixed(None))),
            Kind::Word if self.eat("nil") => Value::Nil,
            Kind::Word if self.prolog() && self.is_prolog_constant(token) => {
                self.take();
                self.text(token).into()
            }
            _ => return Ok(None),
        };
        Ok(Some(Form::Constant(value)))
    }

    fn is_prolog_constant(&mut self, word: Token) -> bool {
        !self.text(word).starts_with(|first: char| first.is_uppercase() || first == '_' || first == '?')
            && self.ahead(1).kind != Kind::Mark(b'(')
            && !self.sees_keyword_operand()
    }

    fn number(&mut self, negative: bool) -> Result<Value, Error> {
        let token = self.take();
        number(self.text(token), negative).map_err(|why| {
            let shown: String = self.text(token).chars().take(40).collect();
            self.error(token, format!("`{shown}` {why}"))
        })
    }

    /// Takes a string, with its language tag or datatype if it has one.
    fn literal(&mut self) -> Result<Form, Error> {
        let (token, lexical) = (self.peek(), self.string("a string")?);
        if self.touching(0, Kind::Mark(b'@')) {
            self.take();
            let (length, mut tag) = (self.local_length(0, false), String::new());
            self.take_text(length, &mut tag);
            if !tag.starts_with(|first: char| first.is_ascii_alphabetic())
                || tag.contains(|part: char| !part.is_ascii_alphanumeric() && part != '-')
            {
                return Err(self.error(token, "expected a language tag such as `@en` or `@de-CH` after this string"));
            }
            return Ok(Form::Constant(formats::literal(&lexical, Some(&tag), None)));
        }
        if !self.eat("^^") {
            return Ok(Form::Constant(Value::Symbol(lexical.text())));
        }
        if self.sees_prefixed() {
            return Ok(self.prefixed(Some(lexical)));
        }
        Ok(Form::Constant(formats::literal(&lexical, None, Some(&self.iri()?))))
    }

    pub(super) fn sees_prefixed(&mut self) -> bool {
        match self.peek().kind {
            Kind::Word => self.touching(1, Kind::Mark(b':')) && self.local_length(2, true) > 0 && !self.sees("count"),
            Kind::Mark(b':') => self.local_length(1, true) > 0,
            _ => false,
        }
    }

    /// The number of tokens from `distance` on that touch each other and form one name. The name may have hyphens
    /// inside it, and with `dots` also dots.
    fn local_length(&mut self, distance: usize, dots: bool) -> usize {
        let is_part = |parser: &mut Self, at| parser.touching(at, Kind::Word) || parser.touching(at, Kind::Number);
        let mut end = distance;
        while is_part(self, end) {
            end += 1;
            let next_statement = |parser: &mut Self| matches!(parser.ahead(end + 2).kind, Kind::Mark(b'(' | b'.'));
            let dot = dots && self.touching(end, Kind::Mark(b'.')) && is_part(self, end + 1) && !next_statement(self);
            if dot || self.touching(end, Kind::Mark(b'-')) && is_part(self, end + 1) {
                end += 1;
            }
        }
        end - distance
    }

    fn prefixed(&mut self, lexical: Option<Name>) -> Form {
        let (mut prefix, mut local) = (String::new(), String::new());
        let named = self.peek().kind == Kind::Word;
        self.take_text(named.into(), &mut prefix);
        self.take();
        let length = self.local_length(0, true);
        self.take_text(length, &mut local);
        Form::Prefixed { prefix: prefix.into(), local: local.into(), lexical }
    }

    /// Takes `relation(values).` if it comes next. This keeps its own stack instead of recursing, so records may nest
    /// as deeply as any that an engine prints. If it returns `None`, the caller must reset the parser's position.
    pub(super) fn plain_fact(&mut self, relation: &mut String, values: &mut Vec<Value>) -> Option<()> {
        relation.clear();
        values.clear();
        let length = self.name_length(0);
        self.take_text(length, relation);
        (length > 0 && self.eat("(") && !matches!(relation.as_str(), "match" | "contains")).then_some(())?;
        // The name of each open branch, or `None` for a record, and where its fields start in `values`.
        let mut open: Vec<(Option<Name>, usize)> = Vec::new();
        loop {
            let (close, start) =
                open.last().map_or((")", 0), |(name, start)| (if name.is_some() { ")" } else { "]" }, *start));
            if self.eat(close) {
                let Some((branch, _)) = open.pop() else { break };
                let fields = values.drain(start..).collect();
                values.push(match branch {
                    Some(branch) => Value::Branch(branch.text(), fields),
                    None => Value::Record(fields),
                });
                continue;
            }
            let count = values.len() - start;
            ((count == 0 || self.eat(",")) && count < MAX_ARITY && open.len() <= MAX_RECORD_DEPTH as usize)
                .then_some(())?;
            match self.constant().ok()? {
                Some(Form::Constant(value)) => values.push(value),
                Some(_) => return None,
                None if self.eat("[") => open.push((None, values.len())),
                None if self.eat("$") => {
                    open.push((Some(self.mention("").ok()?.name), values.len()));
                    self.eat("(").then_some(())?;
                }
                None if self.eat("to_float") && self.eat("(") => {
                    let text = self.string("").ok().filter(|text| matches!(&**text, "inf" | "-inf" | "nan"))?;
                    values.push(text.parse::<f64>().ok().filter(|_| self.eat(")"))?.into());
                }
                None => return None,
            }
        }
        self.eat_full_stop().then_some(())
    }
}
