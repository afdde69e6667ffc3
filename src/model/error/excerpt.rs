//! The lines that an error shows, cut out of sources that may be huge or have very long lines.

use std::ops::Range;
use std::sync::Arc;

use codespan_reporting::files::{self, Files};

use super::{Place, Source};

/// A line of more bytes than this is shown only around the place.
const LONG_LINE: usize = 240;
const MARGIN: usize = 60;
const MOST_LINES: usize = 6;
const CUT: &str = "...";

/// Whether a character could act on a terminal if it were printed.
pub fn is_hidden(character: char) -> bool {
    character.is_control() && !matches!(character, '\n' | '\t')
}

struct Excerpt {
    source: Arc<Source>,
    /// The bytes of the source that it shows.
    shown: Range<usize>,
    text: String,
    /// Where in `text` the shown bytes start.
    offset: usize,
    first_line: usize,
    /// How many characters of the first line come before `text`.
    hidden_columns: usize,
}

#[derive(Default)]
pub struct Excerpts(Vec<Excerpt>);

impl Excerpts {
    /// Returns the id of an excerpt that shows `place`, and the span of `place` within it. It adds an excerpt if none
    /// shows the place yet.
    pub fn add(&mut self, place: &Place) -> (usize, Range<usize>) {
        let Range { start, end } = place.span;
        let shows = |excerpt: &Excerpt| Arc::ptr_eq(&excerpt.source, &place.source) && excerpt.shown.contains(&start);
        let id = self.0.iter().position(shows).unwrap_or_else(|| {
            self.0.push(Excerpt::around(place));
            self.0.len() - 1
        });
        let Excerpt { shown, offset, .. } = &self.0[id];
        (id, start - shown.start + offset..end.min(shown.end) - shown.start + offset)
    }

    fn line_starts(&self, id: usize) -> impl Iterator<Item = usize> {
        files::line_starts(&self.0[id].text)
    }
}

impl Excerpt {
    fn around(place: &Place) -> Excerpt {
        let (text, span) = (&place.source.text, &place.span);
        let line_end = |from: usize| text[from..].find('\n').map_or(text.len(), |length| from + length);
        let line_start = text[..span.start].rfind('\n').map_or(0, |newline| newline + 1);
        let mut shown = line_start..line_end(span.start);
        let (mut before, mut after) = ("", "");
        if shown.len() > LONG_LINE {
            let start = text.floor_char_boundary(span.start.saturating_sub(MARGIN)).max(shown.start);
            let end = text.ceil_char_boundary(span.end.min(span.start + 2 * MARGIN) + MARGIN).min(shown.end);
            (before, after) =
                (if start > shown.start + CUT.len() { CUT } else { "" }, if end < shown.end { CUT } else { "" });
            shown = if before.is_empty() { shown.start..end } else { start..end };
        } else {
            for _ in 1..MOST_LINES {
                if shown.end < span.end && line_end(shown.end + 1) - shown.end <= LONG_LINE {
                    shown.end = line_end(shown.end + 1);
                }
            }
        }
        let mut visible = String::from(before);
        for character in text[shown.clone()].chars() {
            match character {
                '\r' => visible.push(' '),
                _ if is_hidden(character) => visible.extend(std::iter::repeat_n('?', character.len_utf8())),
                _ => visible.push(character),
            }
        }
        Excerpt {
            source: place.source.clone(),
            text: visible + after,
            offset: before.len(),
            first_line: place.line(),
            hidden_columns: text[line_start..shown.start].chars().count().saturating_sub(before.len()),
            shown,
        }
    }
}

impl<'a> Files<'a> for Excerpts {
    type FileId = usize;
    type Name = &'a str;
    type Source = &'a str;

    fn name(&'a self, id: usize) -> Result<&'a str, files::Error> {
        Ok(&self.0[id].source.name)
    }

    fn source(&'a self, id: usize) -> Result<&'a str, files::Error> {
        Ok(&self.0[id].text)
    }

    fn line_index(&'a self, id: usize, byte: usize) -> Result<usize, files::Error> {
        Ok(self.line_starts(id).take_while(|&start| start <= byte).count() - 1)
    }

    fn line_number(&'a self, id: usize, line: usize) -> Result<usize, files::Error> {
        Ok(self.0[id].first_line + line)
    }

    fn column_number(&'a self, id: usize, line: usize, byte: usize) -> Result<usize, files::Error> {
        let Excerpt { text, hidden_columns, .. } = &self.0[id];
        Ok(hidden_columns + files::column_index(text, self.line_range(id, line)?, byte) + 1)
    }

    fn line_range(&'a self, id: usize, line: usize) -> Result<Range<usize>, files::Error> {
        let start = |line| self.line_starts(id).nth(line).unwrap_or(self.0[id].text.len());
        Ok(start(line)..start(line + 1))
    }
}
