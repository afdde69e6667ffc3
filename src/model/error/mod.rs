//! Errors and warnings, with the place they point to.

mod excerpt;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use codespan_reporting::diagnostic::{Diagnostic, Label, LabelStyle, Severity};
use codespan_reporting::term::{self, Chars, Config};
use tidelog_dataflows::Passed;

use self::excerpt::Excerpts;

/// A program, batch or data file, or the part of one that is needed to show a place in it.
#[derive(Debug)]
pub(crate) struct Source {
    pub name: String,
    pub text: String,
    /// The number of the line on which `text` starts, from 1.
    pub first_line: usize,
}

/// A stretch of a [`Source`], in bytes.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    pub source: Arc<Source>,
    pub span: Range<usize>,
}

impl Place {
    pub fn text(&self) -> &str {
        &self.source.text[self.span.clone()]
    }

    pub fn line(&self) -> usize {
        self.source.first_line + memchr::memchr_iter(b'\n', &self.source.text.as_bytes()[..self.span.start]).count()
    }
}

/// The broad category of an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text is not a program or batch.
    Syntax,
    /// The program would be unsafe, ill-typed or unstratifiable, or names something that does not exist.
    Program,
    /// The input asks for a feature that tidelog, or the chosen evaluator, does not support. The message names it.
    Unsupported,
    /// A data file or fact is malformed, or does not fit its relation.
    Data,
    /// A file could not be read or written.
    Io,
    /// A budget or a stated limit was passed.
    Limit,
    /// The options make no sense.
    Usage,
    /// The engine has stopped for good: a worker died, a peer was lost, or the durable store failed.
    Stopped,
    /// Not an error: the batch was accepted all the same.
    Warning,
    /// An [`Interrupt`](crate::Interrupt) was cancelled. A deadline that passes is a [`ErrorKind::Limit`].
    Cancelled,
}

/// An error or warning. `Display` shows the offending line with the place underlined, and any advice.
///
/// Unless its kind is [`ErrorKind::Stopped`], the call that returned it changed nothing and the engine goes on.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    labels: Vec<(Place, String)>,
    notes: Vec<String>,
    passed: Option<Passed>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Error {
        Error(Box::new(Details { kind, message: message.into(), labels: Vec::new(), notes: Vec::new(), passed: None }))
    }

    /// Underlines `place`. The first place that is added is the primary one, which gives the error its file and line.
    pub(crate) fn at(mut self, place: &Place, label: impl Into<String>) -> Error {
        self.0.labels.push((place.clone(), label.into()));
        self
    }

    pub(crate) fn note(mut self, note: impl Into<String>) -> Error {
        self.0.notes.push(note.into());
        self
    }

    /// Records which budget a rule passed.
    pub(crate) fn passing(mut self, budget: Passed) -> Error {
        self.0.passed = Some(budget);
        self
    }

    /// The budget that a rule passed, if that is the cause.
    pub(crate) fn passed(&self) -> Option<Passed> {
        self.0.passed
    }

    /// Makes the error point first into the text that holds `causes`, the statements of a batch. If the error already
    /// has a place in that text, that place becomes the primary one. Otherwise the first cause is added as the primary
    /// place.
    pub(crate) fn caused_by(mut self, causes: &[Place]) -> Error {
        let labels = &mut self.0.labels;
        let is_cause = |place: &Place| causes.iter().any(|cause| Arc::ptr_eq(&cause.source, &place.source));
        match labels.iter().position(|(place, _)| is_cause(place)) {
            Some(at) => labels[..=at].rotate_right(1),
            None => drop(labels.splice(..0, causes.first().map(|cause| (cause.clone(), "after this change".into())))),
        }
        self
    }

    /// The broad category of the error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The cause, in one line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The name of the file or stream at fault.
    pub fn file(&self) -> Option<&str> {
        self.0.labels.first().map(|(place, _)| place.source.name.as_str())
    }

    /// The line at fault, from 1.
    pub fn line(&self) -> Option<usize> {
        self.0.labels.first().map(|(place, _)| place.line())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { kind, message, labels, notes, .. } = &*self.0;
        let severity = if *kind == ErrorKind::Warning { Severity::Warning } else { Severity::Error };
        let mut diagnostic = Diagnostic::new(severity).with_message(shorten(message));
        diagnostic.notes.extend(notes.iter().map(|note| shorten(note)));
        let mut excerpts = Excerpts::default();
        for (position, (place, label)) in labels.iter().enumerate() {
            let style = if position == 0 { LabelStyle::Primary } else { LabelStyle::Secondary };
            let (file, span) = excerpts.add(place);
            diagnostic.labels.push(Label::new(style, file, span).with_message(shorten(label)));
        }
        let config = Config { chars: Chars::ascii(), ..Config::default() };
        let text = term::emit_into_string(&config, &excerpts, &diagnostic);
        f.write_str(text.as_deref().unwrap_or(message).trim_end())
    }
}

/// Shows the message as people read it, since `Debug` is what `unwrap` and `main` print.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind())
    }
}

impl std::error::Error for Error {}

/// The message for a build that cannot do `what` because it lacks the cargo feature `feature`.
#[cfg(not(all(feature = "data-dir", feature = "rdf-xml", feature = "sqlite", feature = "zstd")))]
pub(crate) fn left_out(what: &str, feature: &str) -> String {
    format!("this build of tidelog leaves out {what}; turn on its cargo feature `{feature}`")
}

/// Cuts the middle out of a long text, and replaces control characters. Messages quote what users wrote, which may be
/// of any length.
fn shorten(text: &str) -> String {
    const KEPT: usize = 600;
    let text = match text.len() > 2 * KEPT {
        true => {
            [&text[..text.floor_char_boundary(KEPT)], &text[text.floor_char_boundary(text.len() - KEPT)..]].join(" … ")
        }
        false => text.to_owned(),
    };
    text.replace(excerpt::is_hidden, "?")
}
