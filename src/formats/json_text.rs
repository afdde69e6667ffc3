//! What can be told about JSON from its text alone, before a parser has built anything from it.

use std::ops::Range;

/// About the most memory, in bytes, that one parsed row may take.
const MAX_ROW: usize = 1 << 30;
/// About how many bytes the parser needs for an object that has keys, and for any other value.
const OBJECT_BYTES: usize = 700;
const VALUE_BYTES: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Token {
    /// The bracket that opens an array.
    Array,
    /// The brace that opens an object.
    Object,
    Close,
    String,
    /// A number, `true`, `false` or `null`.
    Bare,
}

/// The tokens of `text` with their places, without commas and colons. It accepts any text.
pub(super) fn tokens(text: &[u8]) -> impl Iterator<Item = (Token, Range<usize>)> {
    let is_between = |byte: &u8| byte.is_ascii_whitespace() || matches!(byte, b',' | b':');
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = end + text[end..].iter().position(|byte| !is_between(byte))?;
        let rest = &text[start + 1..];
        let (token, more) = match text[start] {
            b'[' => (Token::Array, 0),
            b'{' => (Token::Object, 0),
            b']' | b'}' => (Token::Close, 0),
            b'"' => {
                let mut escaped = false;
                let closes = |&byte: &u8| {
                    let closes = !escaped && byte == b'"';
                    escaped = !escaped && byte == b'\\';
                    closes
                };
                (Token::String, rest.iter().position(closes).map_or(rest.len(), |at| at + 1))
            }
            _ => (Token::Bare, rest.iter().take_while(|byte| !is_between(byte) && !b"[]{}\"".contains(byte)).count()),
        };
        end = start + 1 + more;
        Some((token, start..end))
    })
}

/// The places of the items of the array that starts at `start`, or of the keys and values of the object that does.
pub(super) fn items(text: &[u8], start: usize) -> impl Iterator<Item = Range<usize>> {
    let mut tokens = tokens(&text[start..]).skip(1);
    let items = std::iter::from_fn(move || {
        let (first, mut span) = tokens.next().filter(|(token, _)| *token != Token::Close)?;
        let mut depth = usize::from(matches!(first, Token::Array | Token::Object));
        while depth > 0 {
            let (token, next) = tokens.next()?;
            depth =
                depth + usize::from(matches!(token, Token::Array | Token::Object)) - usize::from(token == Token::Close);
            span.end = next.end;
        }
        Some(start + span.start..start + span.end)
    });
    items.fuse()
}

/// Refuses a row that would take too much memory once it is parsed.
#[inline]
pub(super) fn check_size(row: &[u8]) -> Result<(), &'static str> {
    let cost = |(token, _)| if token == Token::Object { OBJECT_BYTES } else { VALUE_BYTES };
    if row.len() > MAX_ROW / OBJECT_BYTES && tokens(row).map(cost).sum::<usize>() > MAX_ROW {
        return Err("this row has so many values that it would pass the limit of 1 GiB of memory");
    }
    Ok(())
}

/// Puts quotes around each whole number of `text` that does not fit in 64 bits, since a parser would round it. Returns
/// `None` if there is no such number.
pub(super) fn quote_wide_numbers(text: &str) -> Option<String> {
    let is_wide = |number: &str| {
        number.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit())
            && number.parse::<i64>().is_err()
            && number.parse::<u64>().is_err()
    };
    let (mut quoted, mut copied) = (String::new(), 0);
    for (_, span) in
        tokens(text.as_bytes()).filter(|(token, span)| *token == Token::Bare && is_wide(&text[span.clone()]))
    {
        quoted.extend([&text[copied..span.start], "\"", &text[span.clone()], "\""]);
        copied = span.end;
    }
    (copied > 0).then(|| quoted + &text[copied..])
}
