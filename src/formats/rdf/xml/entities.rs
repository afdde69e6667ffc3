//! The entities that a document type declares, and their expansion.
//!
//! Entities may name other entities, so a few lines could fill all memory. Each replacement is counted before it is
//! made, against a limit for one entity and against an allowance for the whole document.

use std::borrow::Cow;

use quick_xml::escape::{EscapeError, resolve_predefined_entity, unescape_with};
use rustc_hash::FxHashMap;

use super::Fault;

/// The longest document type declaration, in bytes.
pub const MAX_DOCTYPE: usize = 4 << 20;
/// The most bytes that one entity may stand for.
const MAX_ENTITY: usize = 4096;
/// The longest chain of entities that each name one which is declared later.
const MAX_CHAIN: usize = 64;
/// All references together may stand for `ALLOWANCE` bytes, and for `GROWTH` more with each byte of the document.
const ALLOWANCE: usize = 16 << 20;
const GROWTH: usize = 100;

#[derive(Default)]
pub struct Entities {
    texts: FxHashMap<String, String>,
    /// How many bytes have been put in place of references.
    spent: usize,
}

/// The values of entities as they are written, by name.
type Declared<'a> = FxHashMap<&'a str, &'a str>;

impl Entities {
    /// Reads the document type declaration at the start of `text`, and returns its length. An error comes with its
    /// position.
    pub fn declare(&mut self, text: &str) -> Result<usize, (usize, Fault)> {
        let (mut declared, mut in_order) = (Declared::default(), Vec::new());
        let unclosed = |at: usize| match text.len() < MAX_DOCTYPE {
            true => (at, Fault::syntax("this declaration is never closed")),
            false => (at, Fault::limit(format!("the DOCTYPE is longer than the limit of {} MiB", MAX_DOCTYPE >> 20))),
        };
        let mut at = find_unquoted(text, b"[>").ok_or_else(|| unclosed(0))?;
        while !text[at..].starts_with('>') {
            at += text[at..].find(['<', ']']).ok_or_else(|| unclosed(0))?;
            let rest = &text[at..];
            let end = match rest.as_bytes() {
                [b']', ..] => rest.find('>'),
                [b'<', b'!', b'-', b'-', ..] => rest.find("-->"),
                [b'<', b'?', ..] => rest.find("?>"),
                _ => find_unquoted(rest, b">").map(|end| end + 1),
            };
            let end = end.ok_or_else(|| unclosed(at))?;
            if let Some(body) = rest[..end].strip_prefix("<!ENTITY")
                && let Some((name, value)) = internal_entity(body)
            {
                // Of several declarations of one name, the first holds.
                declared.entry(name).or_insert(value);
                in_order.push((at, name));
            }
            at += end;
        }
        for (at, name) in in_order {
            self.define(name, &declared, 0).map_err(|fault| (at, fault))?;
        }
        Ok(at + 1)
    }

    /// Works out the text of the entity `name`, after that of the entities which it names.
    fn define(&mut self, name: &str, declared: &Declared, chain: usize) -> Result<(), Fault> {
        let Some(value) = declared.get(name).filter(|_| !self.texts.contains_key(name)) else { return Ok(()) };
        if chain > MAX_CHAIN {
            let cause = format!("this entity names itself, or passes the limit of {MAX_CHAIN} entities in a chain");
            return Err(Fault::limit(cause));
        }
        if value.contains('<') {
            return Err(Fault::syntax(format!("the entity `{name}` holds markup, which is not supported")));
        }
        for (other, _) in value.split('&').skip(1).filter_map(|rest| rest.split_once(';')) {
            if resolve_predefined_entity(other).is_none() {
                self.define(other, declared, chain + 1)?;
            }
        }
        let text = self.expand(&value.replace("\r\n", "\n"), 0)?.into_owned();
        if text.len() > MAX_ENTITY {
            return Err(Fault::limit(format!("this entity stands for more than the limit of {MAX_ENTITY} bytes")));
        }
        self.texts.insert(name.to_owned(), text);
        Ok(())
    }

    /// Replaces the references in `text`, which ends `position` bytes into the document.
    pub fn expand<'a>(&mut self, text: &'a str, position: usize) -> Result<Cow<'a, str>, Fault> {
        let (texts, spent) = (&self.texts, &mut self.spent);
        let allowed = position.saturating_mul(GROWTH).saturating_add(ALLOWANCE);
        let expanded = unescape_with(text, |name| {
            let replacement = resolve_predefined_entity(name).or_else(|| texts.get(name).map(String::as_str))?;
            *spent += replacement.len();
            (*spent <= allowed).then_some(replacement)
        });
        expanded.map_err(|error| match error {
            _ if self.spent > allowed => {
                Fault::limit(format!("entities make the text grow by more than the limit of {GROWTH} times"))
            }
            EscapeError::UnrecognizedEntity(_, name) => {
                Fault::syntax(format!("the file does not give the text of `&{name};`, and no other file is read"))
            }
            other => Fault::syntax(other),
        })
    }
}

/// The name and value in the body of a declaration, unless it is of a parameter entity or refers to another file.
fn internal_entity(body: &str) -> Option<(&str, &str)> {
    let (name, rest) = body.trim_start().split_once(|character: char| character.is_ascii_whitespace())?;
    let rest = rest.trim_start();
    let quote = rest.chars().next().filter(|quote| matches!(quote, '"' | '\''))?;
    Some((name, rest[1..].split_once(quote)?.0))
}

/// The position of the first of the `wanted` bytes outside quotes. Only the kind of quote that opens a value ends it.
fn find_unquoted(text: &str, wanted: &[u8]) -> Option<usize> {
    let mut open = None;
    text.bytes().position(|byte| {
        match (open, byte) {
            (None, b'"' | b'\'') => open = Some(byte),
            (Some(quote), _) if quote == byte => open = None,
            _ => {}
        }
        open.is_none() && wanted.contains(&byte)
    })
}
