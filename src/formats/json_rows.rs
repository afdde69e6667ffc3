//! Rows of JSON as facts, and JSON Lines files, which have a row on each line.

use std::io::Empty;

use serde_json::Value as Json;

use super::blocks::{self, Target};
use super::doubts::advise;
use super::empty::{self, Policy, Tally};
use super::json::{self, NO_NAMES};
use super::lines::{Line, Lines};
use super::settings::Settings;
use super::{Loaded, json_text, plural};
use crate::model::error::Place;
use crate::model::facts::{Filler, Gatherer};
use crate::model::schema::{Compound, MAX_ARITY, Schema, Type};
use crate::{Error, ErrorKind, Facts};

/// What is reported about the rows of a file, or of a part of it.
#[derive(Default)]
pub(super) struct Notes {
    empty: Tally,
    /// The first row in which a whole number became a symbol for want of a declared type.
    wide: Option<Place>,
}

impl Notes {
    fn merge(&mut self, later: Notes) {
        self.empty.merge(later.empty);
        self.wide = self.wide.take().or(later.wide);
    }

    pub fn into_warnings(self, settings: &Settings, file: &str) -> Vec<Error> {
        let wide = self.wide.map(|place| {
            let message = "a whole number in this row is too wide for 64 bits, so it is read as a symbol";
            Error::new(ErrorKind::Warning, message).at(&place, "").note("a .decl makes it a symbol or a float")
        });
        wide.into_iter().chain(self.empty.report(settings.empty, file)).collect()
    }
}

/// Collects the facts of a file from the JSON of one row at a time.
pub(super) struct Rows<'a> {
    schema: Option<&'a Schema>,
    empty: Option<Policy>,
    target: Target<'a>,
    /// The arity, and the facts so far. Without a schema, this is `None` until the first row sets the arity.
    filler: Option<(usize, Filler)>,
    notes: Notes,
}

impl<'a> Rows<'a> {
    pub fn new(settings: &Settings, schema: Option<&'a Schema>, target: Target<'a>) -> Rows<'a> {
        Rows::of_arity(schema.map(|schema| schema.columns.len()), settings, schema, target)
    }

    fn of_arity(arity: Option<usize>, settings: &Settings, schema: Option<&'a Schema>, target: Target<'a>) -> Rows<'a> {
        let filler = arity.map(|arity| (arity, Filler::new(target.facts(arity))));
        Rows { schema, empty: settings.empty, target, filler, notes: Notes::default() }
    }

    fn push_line(&mut self, line: Line) -> Result<(), Error> {
        if line.text.trim().is_empty() {
            return Ok(());
        }
        json_text::check_size(line.text.as_bytes()).map_err(|cause| line.fault(ErrorKind::Limit, 0..0, cause))?;
        let place = || line.place(0..line.text.len());
        let row = self.unrounded(json::parse(line)?, line.text, place);
        self.push(row, place)
    }

    /// Returns `row`, which was parsed from `text`, with a string for each whole number that the parser had to round.
    pub fn unrounded(&mut self, row: Json, text: &str, place: impl Fn() -> Place) -> Json {
        let quoted = has_huge_number(&row).then(|| json_text::quote_wide_numbers(text)).flatten();
        let Some(exact) = quoted.and_then(|text| serde_json::from_str(&text).ok()) else { return row };
        if self.schema.is_none_or(|schema| schema.columns.iter().any(|column| column.kind == Type::Any)) {
            self.notes.wide.get_or_insert_with(place);
        }
        exact
    }

    pub fn push(&mut self, mut row: Json, place: impl Fn() -> Place) -> Result<(), Error> {
        if let Some(policy) = self.empty
            && let gaps @ 1.. = self.fill_gaps(&mut row)
        {
            self.notes.empty.add(gaps, || Some(place()));
            if policy == Policy::Skip {
                return Ok(());
            }
        }
        self.add(&row).map_err(|cause| {
            let error = Error::new(ErrorKind::Data, cause).at(&place(), "");
            if self.empty.is_none() && self.schema.is_some() && self.fill_gaps(&mut row) > 0 {
                advise(error, empty::ADVICE)
            } else {
                error
            }
        })
    }

    /// Puts defaults in place of the empty, null and missing fields of `row`, and returns how many there were.
    fn fill_gaps(&self, row: &mut Json) -> usize {
        let columns = self.schema.map_or(&[][..], |schema| &schema.columns);
        let is_record =
            |name: &str| matches!(self.schema.and_then(|it| it.compounds.get(name)), Some(Compound::Record(_)));
        let fill = |field: &mut Json, kind: &Type| {
            let is_gap = match (&*field, kind) {
                (_, Type::Compound(name)) if is_record(name) => false,
                (Json::String(text), _) => empty::is_empty(text, kind),
                (other, _) => other.is_null(),
            };
            if is_gap && *kind != Type::Any {
                *field = empty::default_field(kind).into();
            }
            usize::from(is_gap)
        };
        match row {
            Json::Array(items) => {
                let kinds = columns.iter().map(|column| &column.kind).chain(std::iter::repeat(&Type::Any));
                items.iter_mut().zip(kinds).map(|(item, kind)| fill(item, kind)).sum()
            }
            // An object with none of the keys is more likely of another relation than a row of nothing but gaps.
            Json::Object(object) if columns.iter().any(|column| object.contains_key(&*column.name)) => {
                columns.iter().map(|column| fill(object.entry(&*column.name).or_insert(Json::Null), &column.kind)).sum()
            }
            _ => 0,
        }
    }

    fn add(&mut self, row: &Json) -> Result<(), String> {
        let values = match (row, self.schema) {
            (row, Some(schema)) => json::row(row, &schema.columns, schema),
            (Json::Array(items), _) if items.len() <= MAX_ARITY => items.iter().map(json::untyped).collect(),
            (Json::Array(_), _) => Err(format!("this row has more columns than the limit of {MAX_ARITY}")),
            _ => Err(NO_NAMES.to_owned()),
        }?;
        let start = || (values.len(), Filler::new(self.target.facts(values.len())));
        let (arity, filler) = self.filler.get_or_insert_with(start);
        if values.len() != *arity {
            return Err(format!("this row has {}, but the first has {arity}", plural(values.len(), "column")));
        }
        values.iter().for_each(|value| filler.value(value));
        filler.end_row();
        Ok(())
    }

    pub fn finish(self) -> (Facts, Notes) {
        (self.filler.map(|(_, filler)| filler.finish()).unwrap_or_default(), self.notes)
    }
}

/// Whether `json` has a float as large as those which the parser makes of whole numbers beyond 64 bits.
fn has_huge_number(json: &Json) -> bool {
    match json {
        Json::Number(number) => number.is_f64() && number.as_f64().is_some_and(|float| float.abs() >= i64::MAX as f64),
        Json::Array(items) => items.iter().any(has_huge_number),
        Json::Object(object) => object.values().any(has_huge_number),
        _ => false,
    }
}

pub(super) fn read_lines(
    mut lines: Lines,
    settings: &Settings,
    schema: Option<&Schema>,
    target: Target,
) -> Result<Loaded, Error> {
    let (file, mut first) = (lines.line().file.to_owned(), Rows::new(settings, schema, target));
    while first.filler.is_none() && lines.advance()? {
        first.push_line(lines.line())?;
    }
    let (first, mut notes) = first.finish();
    let (arity, mut facts) = (first.arity(), Gatherer::new(first));
    let parse = |mut lines: Lines<Empty>| {
        let mut rows = Rows::of_arity(Some(arity), settings, schema, target);
        while lines.advance()? {
            rows.push_line(lines.line())?;
        }
        Ok(rows.finish())
    };
    blocks::read(lines, None, target.threads, parse, |(more, later)| {
        facts.add(more);
        notes.merge(later);
    })?;
    Ok(Loaded { facts: facts.finish(), warnings: notes.into_warnings(settings, &file), ..Loaded::default() })
}
