//! Holds the delimiter that was chosen from the first line of a table against the lines that follow.

use crate::Error;
use crate::formats::doubts::advise;
use crate::formats::lines::{Line, Lines};
use crate::formats::settings::{FileFormat, Settings};
use crate::formats::split::{DELIMITERS, Dialect, count_fields};

/// How many lines are compared.
const SAMPLE: usize = 20;

/// The first lines of a table.
pub struct Sample<'a> {
    first: Line<'a>,
    lines: Vec<&'a str>,
    /// The number of fields that a row should have, if that is known.
    width: Option<usize>,
}

impl<'a> Sample<'a> {
    /// The sample starts at the current line, and ends before any row that goes on over several lines.
    pub fn new(lines: &'a Lines, width: Option<usize>) -> Sample<'a> {
        let (first, later) = (lines.line(), lines.ahead());
        let lines = std::iter::once(first.text).chain(later.lines()).filter(|line| !line.trim().is_empty());
        let lines = lines.take(SAMPLE).take_while(|line| line.matches('"').count() % 2 == 0).collect();
        Sample { first, lines, width }
    }

    /// Whether `delimiter` splits all lines into the right number of fields, or if that is unknown, into equally many.
    fn fits(&self, delimiter: u8) -> bool {
        let wanted = self.width.unwrap_or_else(|| count_fields(self.first.text, delimiter));
        wanted > 1 && !self.lines.is_empty() && self.lines.iter().all(|line| count_fields(line, delimiter) == wanted)
    }

    /// A delimiter other than `chosen` that fits.
    fn rival(&self, chosen: Option<u8>) -> Option<u8> {
        DELIMITERS.into_iter().find(|&delimiter| Some(delimiter) != chosen && self.fits(delimiter))
    }

    fn has_commas_only_in_numbers(&self) -> bool {
        let is_harmless = |bytes: &[u8]| bytes[1] != b',' || bytes[0].is_ascii_digit() && bytes[2].is_ascii_digit();
        self.lines.iter().all(|line| line.as_bytes().windows(3).all(is_harmless))
    }

    /// Returns the dialect in which to read the file, and a warning if the file may be meant otherwise.
    pub fn review(&self, dialect: Dialect, format: FileFormat, settings: &Settings) -> (Dialect, Option<Error>) {
        if settings.delimiter.is_some() || self.width == Some(1) && dialect != Dialect::Blanks {
            return (dialect, None);
        }
        match dialect {
            Dialect::Quoted(chosen) if chosen != b'\t' && settings.quoted.is_none() => {
                self.review_csv(chosen, settings)
            }
            // Soufflé's `.csv` files have tabs on every line, so a tab that later lines lack is part of a field.
            Dialect::Verbatim(_)
                if format == FileFormat::Csv
                    && settings.quoted.is_none()
                    && self.lines.iter().any(|line| !line.contains('\t'))
                    && let Some(rival) = self.rival(Some(b'\t')) =>
            {
                (Dialect::Quoted(rival), None)
            }
            _ if self.width.is_some() || settings.columns.is_some() => (dialect, None),
            Dialect::Blanks if settings.format.is_none() => (dialect, self.doubt_of_blanks()),
            Dialect::Verbatim(_) if format == FileFormat::Tabs && settings.format.is_none() => {
                let warning = (!self.first.text.contains('\t')).then(|| self.doubt_of_one_column(None));
                (dialect, warning.flatten())
            }
            _ => (dialect, None),
        }
    }

    fn review_csv(&self, chosen: u8, settings: &Settings) -> (Dialect, Option<Error>) {
        let Some(rival) = self.rival(Some(chosen)).filter(|&rival| rival != b'\t') else {
            let is_one_column = self.width.is_none() && count_fields(self.first.text, chosen) == 1;
            return (Dialect::Quoted(chosen), is_one_column.then(|| self.doubt_of_one_column(Some(chosen))).flatten());
        };
        let needed = self.width.unwrap_or_else(|| count_fields(self.first.text, chosen));
        let is_ruled_out = chosen == b',' && settings.decimal_comma
            || self.lines.iter().any(|line| count_fields(line, chosen) < needed);
        if is_ruled_out {
            return (Dialect::Quoted(rival), None);
        } else if rival == b',' && self.has_commas_only_in_numbers() {
            return (Dialect::Quoted(chosen), None);
        }
        let [used, other] = [chosen, rival].map(|delimiter| char::from(delimiter).to_string());
        let warning = self.first.warning(format!("this file is split at {used:?}, but {other:?} would fit as well"));
        let advice =
            format!("delimiter={used:?} or delimiter={other:?} says which; decimal=\",\" reads a decimal comma");
        (Dialect::Quoted(chosen), Some(advise(warning, &advice)))
    }

    /// A warning for a file that is read as one column, although all its lines look like several.
    fn doubt_of_one_column(&self, chosen: Option<u8>) -> Option<Error> {
        let is_numbers =
            |line: &&str| line.trim().contains(' ') && line.split_whitespace().all(|word| word.parse::<f64>().is_ok());
        let advice = match self.rival(chosen) {
            Some(rival) => format!("delimiter={:?} splits it", char::from(rival).to_string()),
            None if !self.lines.is_empty() && self.lines.iter().all(is_numbers) => "format=edges splits it".to_owned(),
            None => return None,
        };
        let warning = self.first.warning("this file is read as one column");
        Some(advise(warning, &format!("{advice}, and a .decl of one column keeps it whole")))
    }

    /// A warning for a file that is split at blanks, although it seems to have a delimiter.
    fn doubt_of_blanks(&self) -> Option<Error> {
        let rival = self.rival(None)?;
        let words = self.first.text.split_ascii_whitespace().take_while(|word| !word.starts_with('#')).count();
        let fields = self.first.text.split('\t').filter(|field| !field.trim().is_empty()).count();
        if rival == b'\t' && (fields >= words || fields == 1)
            || rival == b',' && words > 1 && self.has_commas_only_in_numbers()
        {
            return None;
        }
        let other = char::from(rival).to_string();
        let warning = self.first.warning(format!("this file is split at blanks, but {other:?} would fit as well"));
        Some(advise(warning, &format!("delimiter={other:?} or format=edges says which")))
    }
}
