//! Warnings about a table that can be read, but perhaps not as its author meant.

use super::empty::Tally;
use super::header::Suspicion;
use super::kinds::Kinds;
use super::margins::Margins;
use super::settings::Settings;
use super::split::{Dialect, Row};
use crate::Error;

/// A kind of warning. Each kind is given at most once for a file, at the place where it first arises.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Doubt {
    /// Whether the first row is a header, or what it says.
    FirstRow,
    /// Whether a later row is a header.
    Header,
    Blank,
    Surplus,
    Comma,
    Spaces,
    Quotes,
    Iri,
    Return,
    Decimal,
}

#[derive(Default)]
pub(super) struct Doubts {
    raised: Vec<(Doubt, Error)>,
    /// Tracks whether the first row, which was read as a fact, looks like a header after all.
    pub suspicion: Option<Suspicion>,
    /// The warning to give if the suspicion still holds at the end of the file.
    if_suspected: Option<Error>,
    /// Whether the words of the first row are enough to suspect it.
    pub first_has_names: bool,
    /// The kinds of value in the first row, which do not count if it looks like a header or title, and in the others.
    pub first_kinds: Kinds,
    pub kinds: Kinds,
    pub margins: Margins,
    pub empty: Tally,
}

impl Doubts {
    pub fn new(arity: usize) -> Doubts {
        Doubts { first_kinds: Kinds::new(arity), kinds: Kinds::new(arity), ..Doubts::default() }
    }

    /// The doubts with which a later block starts: it knows which have been raised, and has counted nothing yet.
    pub fn for_block(&self, arity: usize) -> Doubts {
        let (raised, suspicion) = (self.raised.clone(), self.suspicion.clone());
        Doubts { raised, suspicion, ..Doubts::new(arity) }
    }

    #[inline]
    pub fn is_new(&self, doubt: Doubt) -> bool {
        self.raised.iter().all(|(raised, _)| *raised != doubt)
    }

    pub fn raise(&mut self, doubt: Doubt, warning: Error, advice: &str) {
        self.raised.push((doubt, advise(warning, advice)));
    }

    pub fn suspect(&mut self, suspicion: Suspicion, warning: Error) {
        (self.suspicion, self.if_suspected) = (Some(suspicion), Some(warning));
    }

    /// Merges in the doubts of a later block.
    pub fn merge(&mut self, mut later: Doubts) {
        later.raised.retain(|(doubt, _)| self.is_new(*doubt));
        self.raised.append(&mut later.raised);
        if let (Some(own), Some(later)) = (&mut self.suspicion, &later.suspicion) {
            own.merge(later);
        }
        self.kinds.merge(later.kinds);
        self.margins.merge(later.margins);
        self.empty.merge(later.empty);
    }

    pub fn into_warnings(mut self, settings: &Settings, file: &str) -> Vec<Error> {
        let is_header =
            self.first_has_names && self.is_new(Doubt::Header) || self.suspicion.as_ref().is_some_and(Suspicion::holds);
        let title = self.margins.title().filter(|_| self.is_new(Doubt::Header));
        let first = title.or(self.if_suspected.filter(|_| is_header));
        let mut kinds = self.kinds;
        if first.is_none() {
            self.first_kinds.merge(kinds);
            kinds = self.first_kinds;
        }
        let raised = self.raised.into_iter().map(|(_, warning)| warning);
        let (total, empty) = (self.margins.total(), self.empty.report(settings.empty, file));
        raised.chain(first).chain(total).chain(kinds.into_warnings()).chain(empty).collect()
    }
}

/// Adds advice that names an option, and where to give it.
pub(super) fn advise(message: Error, advice: &str) -> Error {
    message.note(advice).note("options go in parentheses after an .input or .load, or in --load-option")
}

/// A doubt about a field, with what to say after the field's text, and advice.
type Finding = (Doubt, &'static str, &'static str);

/// Returns a doubt if a field of an undeclared relation is read as a float that would be spelled differently.
pub(super) fn of_float(text: &str, float: f64, settings: &Settings) -> Option<Finding> {
    (!settings.decimal_comma && format!("{float:?}") != text).then_some((
        Doubt::Decimal,
        "is read as a float, which loses its spelling",
        "a .decl makes it a float or a symbol",
    ))
}

/// A quick test of whether the ends of a symbol could raise a doubt. If they cannot, [`of_symbol`] can find only a
/// carriage return, or a delimiter in a row of one field.
#[inline]
pub(super) fn has_odd_ends(text: &str) -> bool {
    let bytes = text.as_bytes();
    let is_odd = |end: Option<&u8>| end.is_some_and(|&byte| !byte.is_ascii_graphic() || byte == b'"');
    is_odd(bytes.first()) || is_odd(bytes.last()) || bytes.starts_with(b"<http")
}

pub(super) fn of_symbol(text: &str, row: &Row, settings: &Settings, dialect: &Dialect) -> Option<Finding> {
    let bare = || !row.was_quoted() || !row.line.text.contains(&format!("\"{}", &text[..text.ceil_char_boundary(1)]));
    let is_one_field = row.len() == 1 && settings.delimiter.is_none() && *dialect == Dialect::Quoted(b',');
    Some(match text.as_bytes() {
        _ if settings.trim.is_none() && text.trim().len() < text.len() && bare() => {
            (Doubt::Spaces, "is read with the blanks around it", "trim=true drops them, and trim=false keeps them")
        }
        [b'"', .., b'"'] if settings.quoted.is_none() && !row.was_quoted() => (
            Doubt::Quotes,
            "is read with its quotes",
            "rfc4180=true reads quoted fields, and rfc4180=false keeps the quotes",
        ),
        [b'<', b'h', b't', b't', b'p', .., b'>'] if settings.rdf.is_none() => (
            Doubt::Iri,
            "is read as a plain symbol, which equals no IRI",
            "rdf=true reads RDF terms, and rdf=false keeps them as text",
        ),
        bytes if bytes.contains(&b'\r') && !row.was_quoted() => {
            (Doubt::Return, "is read with its carriage return", "if it ends a line, save all line ends alike")
        }
        _ if is_one_field && !row.was_quoted() && text.contains([',', ';']) => (
            Doubt::Comma,
            "is read as one field",
            "columns=\"0\" picks its first column, and delimiter=\"\\t\" keeps all",
        ),
        _ => return None,
    })
}
