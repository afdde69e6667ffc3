//! Tab-separated files, CSV and edge lists.
//!
//! One principle decides all doubtful cases. A file that Soufflé can read gives the facts that Soufflé would read, with
//! a warning wherever it probably means something else. Any other file gives what it plainly means, or an error. Each
//! message names the option that would remove the doubt.

use std::borrow::Cow;
use std::io::Empty;

use super::blocks::{self, Target};
use super::delimiter::Sample;
use super::doubts::{self, Doubt, Doubts, advise};
use super::field::{Fields, Filled, shown};
use super::header::{self, Suspicion};
use super::kinds::{Kinds, is_numeral};
use super::lines::Lines;
use super::margins::{self, FOOTER_ADVICE};
use super::settings::{FileFormat, Settings};
use super::split::{DELIMITERS, Dialect, Row, Splitter};
use super::{Loaded, empty, formula, plural};
use crate::model::facts::{Filler, Gatherer};
use crate::model::schema::MAX_ARITY;
use crate::model::schema::{Column, Schema, Type};
use crate::{Error, ErrorKind, Facts};

const HEADER_ADVICE: &str = "headers=true skips the first row, and headers=false reads it as a fact";

/// A header is looked for among this many rows at the start of a file, since a title may come before it.
const TITLE_ROWS: usize = 10;

pub(super) fn read(
    mut lines: Lines,
    format: FileFormat,
    settings: &Settings,
    schema: Option<&Schema>,
    target: Target,
) -> Result<Loaded, Error> {
    let arity = schema.map(|schema| schema.columns.len());
    if let (Some(arity), Some(columns)) = (arity, &settings.columns)
        && arity != columns.len()
    {
        let (file, picked) = (lines.line().file, plural(columns.len(), "column"));
        let message = format!("{file}: the option `columns` picks {picked}, but the relation has {arity}");
        return Err(Error::new(ErrorKind::Program, message));
    }
    let width = if settings.columns.is_some() { None } else { arity };
    let mut loaded = Loaded { facts: Facts::new(arity.unwrap_or(0)), ..Loaded::default() };
    let mut announced = None;
    loop {
        if !lines.advance()? {
            return Ok(loaded);
        }
        let text = lines.line().text;
        if arity == Some(0) || arity.is_none() && text == "()" {
            if settings.headers != Some(true) || lines.advance()? {
                loaded.facts.push(&[]);
            }
            return Ok(loaded);
        }
        match (text.as_bytes(), format) {
            (&[b's', b'e', b'p', b'=', delimiter], FileFormat::Csv) => announced = Some(delimiter),
            ([b'#', ..], FileFormat::Edges) if !settings.named => {}
            _ if text.trim_matches(' ').is_empty() && width != Some(1) => {}
            _ => break,
        }
    }
    lines.include_last_line()?;
    let (dialect, souffle) = match announced {
        Some(delimiter) => (Dialect::Quoted(delimiter), false),
        None if format == FileFormat::Tabs && is_all_quoted(lines.line().text, settings, schema) => {
            (Dialect::Quoted(b'\t'), false)
        }
        None => {
            let (chosen, souffle) = Dialect::choose(lines.line().text, format, settings, width);
            let (dialect, doubt) = Sample::new(&lines, width).review(chosen.clone(), format, settings);
            loaded.warnings.extend(doubt);
            let souffle = souffle && dialect == chosen;
            (dialect, souffle)
        }
    };
    let width = width.filter(|&width| width > 1 || !souffle);
    let mut splitter = Splitter::new(dialect.clone(), width);
    let mut untyped = Schema::default();
    let mut row = splitter.row(&mut lines)?;
    while schema.is_none() && is_blank(&row) {
        if !lines.advance()? {
            return Ok(loaded);
        }
        row = splitter.row(&mut lines)?;
    }
    if schema.is_none() {
        let arity = settings.columns.as_ref().map_or(row.len(), Vec::len);
        if arity > MAX_ARITY {
            let message = format!("this row has {arity} columns, and the limit is {MAX_ARITY}");
            return Err(row.line.fault(ErrorKind::Limit, 0..0, message));
        }
        untyped = Schema::untyped(arity);
    }
    let mut table = Table::new(settings, schema.unwrap_or(&untyped), dialect, souffle, target);
    table.layout.reads_header_as_fact &= format != FileFormat::Csv || settings.named;
    loop {
        table.take(&row)?;
        table.see_late(&row);
        if table.filler.len() > TITLE_ROWS || !lines.advance()? {
            let mut rest = table.read_rest(lines, width, target)?;
            loaded.warnings.append(&mut rest.warnings);
            return Ok(Loaded { facts: rest.facts, ..loaded });
        }
        row = splitter.row(&mut lines)?;
    }
}

/// Whether every field of a tab-separated line is in quotes, even a number, which Soufflé could not read.
fn is_all_quoted(line: &str, settings: &Settings, schema: Option<&Schema>) -> bool {
    let is_numeric = |column: &Column| matches!(column.kind, Type::Number | Type::Unsigned | Type::Float);
    (settings.quoted, &settings.delimiter, settings.headers) == (None, &None, None)
        && schema.is_some_and(|schema| schema.columns.iter().any(is_numeric))
        && line.split('\t').all(|field| matches!(field.as_bytes(), [b'"', .., b'"']))
}

#[inline]
fn is_blank(row: &Row) -> bool {
    !row.was_quoted() && row.fields().all(|field| field.trim_start().is_empty())
}

/// How a file is laid out, as decided from its first rows.
#[derive(Clone)]
struct Layout<'a> {
    settings: &'a Settings,
    fields: Fields<'a>,
    dialect: Dialect,
    /// Whether Soufflé would split the file in the same way.
    souffle: bool,
    /// Whether a first row that could be a fact is read as one, even if it names the columns.
    reads_header_as_fact: bool,
    /// The line that was taken for the header.
    header: Option<String>,
    /// For each column of the relation, the position of its field in a row.
    positions: Vec<usize>,
    /// How many fields a row needs, and how many it may have.
    needed: usize,
    allowed: usize,
    /// Whether an option changes the text of fields before they are parsed.
    rewrites: bool,
}

impl Layout<'_> {
    /// The text of a field once the options `trim`, `empty` and `formulas` have been applied.
    fn rewrite<'t>(&self, text: &'t str, kind: &Type) -> Cow<'t, str> {
        let text = if self.settings.trim == Some(true) { text.trim() } else { text };
        if self.settings.empty.is_some() && empty::is_empty(text, kind) {
            empty::default_field(kind).into()
        } else if self.settings.escapes_formulas == Some(true) {
            formula::unescape(text, matches!(self.dialect, Dialect::Quoted(_)))
        } else {
            text.into()
        }
    }
}

/// Reads the first rows of a file, or one block of the rest.
struct Table<'a> {
    layout: Layout<'a>,
    is_first: bool,
    /// Whether a row that is not blank has been seen.
    begun: bool,
    /// Whether every symbol must be checked for doubts, and not only those that `doubts::has_odd_ends` picks out.
    doubts_all: bool,
    doubts: Doubts,
    filler: Filler,
}

impl<'a> Table<'a> {
    fn new(settings: &'a Settings, schema: &'a Schema, dialect: Dialect, souffle: bool, target: Target) -> Table<'a> {
        let arity = schema.columns.len();
        let positions = settings.columns.clone().unwrap_or_else(|| (0..arity).collect());
        let layout = Layout {
            settings,
            fields: Fields { schema, rdf: settings.rdf, decimal_comma: settings.decimal_comma },
            dialect,
            souffle,
            reads_header_as_fact: souffle,
            header: None,
            needed: positions.iter().max().map_or(0, |last| last + 1),
            allowed: if settings.columns.is_some() { usize::MAX } else { arity },
            positions,
            rewrites: settings.trim == Some(true)
                || settings.empty.is_some()
                || settings.escapes_formulas == Some(true),
        };
        let (filler, doubts) = (Filler::new(target.facts(arity)), Doubts::new(arity));
        Table { layout, is_first: true, begun: false, doubts_all: true, doubts, filler }
    }

    fn read_rest(self, lines: Lines, width: Option<usize>, target: Target) -> Result<Loaded, Error> {
        let Table { layout, mut doubts, filler, .. } = self;
        let (file, arity) = (lines.line().file.to_owned(), layout.positions.len());
        let (known, mut facts) = (doubts.for_block(arity), Gatherer::new(filler.finish()));
        let parse = |mut lines: Lines<Empty>| {
            let text = lines.ahead().as_bytes();
            let has_stray_return = memchr::memchr_iter(b'\r', text).any(|at| text.get(at + 1) != Some(&b'\n'));
            let mut block = Table {
                layout: layout.clone(),
                is_first: false,
                begun: true,
                doubts_all: has_stray_return || layout.dialect == Dialect::Quoted(b',') && layout.needed == 1,
                doubts: known.for_block(arity),
                filler: Filler::new(target.facts(arity)),
            };
            let mut splitter = Splitter::new(layout.dialect.clone(), width);
            while lines.advance()? {
                let is_late = lines.ahead().len() < margins::TAIL;
                let row = splitter.row(&mut lines)?;
                block.take(&row)?;
                if is_late {
                    block.see_late(&row);
                }
            }
            Ok((block.filler.finish(), block.doubts))
        };
        let quoted = if let Dialect::Quoted(delimiter) = layout.dialect { Some(delimiter) } else { None };
        blocks::read(lines, quoted, target.threads, parse, |(more, later)| {
            facts.add(more);
            doubts.merge(later);
        })?;
        Ok(Loaded {
            facts: facts.finish(),
            warnings: doubts.into_warnings(layout.settings, &file),
            ..Loaded::default()
        })
    }

    #[inline]
    fn take(&mut self, row: &Row) -> Result<(), Error> {
        if is_blank(row) {
            return if self.keeps_blank(row) { self.add(row) } else { Ok(()) };
        }
        if self.begun {
            self.add(row)?;
            if self.is_first {
                self.doubts.margins.see_early(row, &self.layout.positions, false);
            }
            if let Some(suspicion) = &mut self.doubts.suspicion {
                suspicion.see(row);
            }
            if self.is_stray_header(row) && self.doubts.is_new(Doubt::Header) {
                let warning = row.line.warning("this row is read as a fact, but it looks like a header");
                self.doubts.raise(
                    Doubt::Header,
                    warning,
                    "skip=N passes over N lines above a header, and headers=false reads all as facts",
                );
            }
            return Ok(());
        }
        self.begun = true;
        if self.is_header(row) {
            self.layout.header = Some(row.line.text.to_owned());
            return Ok(());
        }
        let unsaid = self.layout.settings.headers.is_none() && self.doubts.is_new(Doubt::FirstRow);
        self.add(row).map_err(|error| match row.line.text {
            text if !unsaid || !text.contains(char::is_alphabetic) => error,
            _ => advise(error, "if this is a header, set headers=true; skip=N passes over N lines of title or comment"),
        })?;
        self.doubts.first_kinds = std::mem::replace(&mut self.doubts.kinds, Kinds::new(self.layout.positions.len()));
        if unsaid && self.filler.len() > 0 {
            self.doubts.margins.see_early(row, &self.layout.positions, true);
            self.doubts.first_has_names =
                header::has_names(row, &self.layout.fields.schema.columns, self.layout.reads_header_as_fact);
            let warning = row.line.warning("this row is read as a fact, but it looks like a header");
            self.doubts.suspect(Suspicion::new(row, &self.layout.positions), advise(warning, HEADER_ADVICE));
        }
        Ok(())
    }

    /// Looks at a row that may be the last of the file, and so a total.
    fn see_late(&mut self, row: &Row) {
        if self.layout.settings.footer.is_none() && (self.filler.len() > 1 || !self.is_first) {
            self.doubts.margins.see_late(row);
        }
    }

    /// Whether `row` is a header below a title, or a repeat of the header, as when files were concatenated.
    #[inline]
    fn is_stray_header(&self, row: &Row) -> bool {
        let early = self.is_first
            && self.filler.len() <= TITLE_ROWS
            && self.layout.needed > 1
            && self.layout.settings.headers != Some(false);
        self.layout.header.as_deref() == Some(row.line.text)
            || early
                && header::positions(row, &self.layout.fields.schema.columns).as_ref() == Some(&self.layout.positions)
    }

    fn keeps_blank(&mut self, row: &Row) -> bool {
        let symbols = self.layout.fields.schema.columns.iter().all(|column| column.kind == Type::Symbol);
        let possible =
            symbols && row.len() >= self.layout.needed && (self.begun || self.layout.settings.headers != Some(true));
        if possible && self.layout.souffle && self.layout.settings.blanks.is_none() && self.doubts.is_new(Doubt::Blank)
        {
            let warning = row.line.warning("this blank row is read as a fact, as Soufflé reads it");
            self.doubts.raise(Doubt::Blank, warning, "blanks=false skips blank rows, and blanks=true keeps them");
        }
        possible && self.layout.settings.blanks.unwrap_or(self.layout.souffle)
    }

    fn is_header(&mut self, row: &Row) -> bool {
        let named = header::positions(row, &self.layout.fields.schema.columns);
        let order = |named: &[usize]| named.iter().map(usize::to_string).collect::<Vec<_>>().join(":");
        let certain = !header::could_be_fact(row, &self.layout.positions, &self.layout.fields);
        match (self.layout.settings.headers, &named) {
            (Some(false), _) | (None, None) => return false,
            (None, Some(_)) if !certain && self.layout.reads_header_as_fact => {
                let warning = row.line.warning("this row is read as a fact, but it looks like a header");
                self.doubts.raise(Doubt::FirstRow, warning, HEADER_ADVICE);
                return false;
            }
            (None, Some(_)) if !certain => {
                self.doubts.raise(
                    Doubt::FirstRow,
                    row.line.warning("this row is taken for a header, as it names the columns"),
                    HEADER_ADVICE,
                );
            }
            _ => {}
        }
        if named.is_some() {
            self.layout.allowed = self.layout.allowed.max(row.len());
        } else if self.layout.settings.columns.is_none()
            && let Some(cause) = header::misplaced(row.fields(), &self.layout.fields.schema.columns)
        {
            let warning = row.line.warning(format!("this header lacks some of the declared names, so {cause}"));
            self.doubts.raise(Doubt::FirstRow, warning, "the option `columns`, such as \"1:0\", gives the positions");
        }
        match named.filter(|named| self.layout.settings.columns.is_none() && *named != self.layout.positions) {
            Some(named) if self.layout.souffle && self.layout.settings.headers.is_some() => {
                let warning = row.line.warning("columns are read by position, but this header has them elsewhere");
                self.doubts.raise(
                    Doubt::FirstRow,
                    warning,
                    &format!("columns=\"{}\" follows the header", order(&named)),
                );
            }
            Some(named) => {
                self.layout.needed = named.iter().max().map_or(0, |last| last + 1);
                self.layout.positions = named;
            }
            None => {}
        }
        true
    }

    #[inline]
    fn add(&mut self, row: &Row) -> Result<(), Error> {
        if row.len() < self.layout.needed {
            return Err(self.too_short(row));
        }
        if row.len() > self.layout.allowed
            && row.fields().skip(self.layout.allowed).any(|field| !field.trim().is_empty())
        {
            self.too_long(row)?;
        }
        if self.layout.settings.empty.is_some() && self.counts_empty(row) == Some(empty::Policy::Skip) {
            return Ok(());
        }
        for (index, column) in self.layout.fields.schema.columns.iter().enumerate() {
            let position = self.layout.positions[index];
            let mut text = row.field(position);
            let rewritten;
            if self.layout.rewrites {
                rewritten = self.layout.rewrite(text, &column.kind);
                text = &rewritten;
            }
            let filled = self.layout.fields.fill(text, &column.kind, &mut self.filler);
            let filled = filled.map_err(|cause| misfit(row, position, column, &cause))?;
            let is_guess = matches!(column.kind, Type::Any);
            match filled {
                Filled::Symbol if self.doubts_all || doubts::has_odd_ends(text) => {
                    self.examine(row, position, text, Filled::Symbol)
                }
                Filled::Float(_) if is_guess => self.examine(row, position, text, filled),
                _ => {}
            }
            if is_guess {
                self.doubts.kinds.see(index, row, position, filled);
            }
        }
        self.filler.end_row();
        Ok(())
    }

    /// Counts the empty fields of `row`. If it has any, returns what the user wants done with it.
    fn counts_empty(&mut self, row: &Row) -> Option<empty::Policy> {
        let fields = self.layout.positions.iter().zip(&self.layout.fields.schema.columns);
        let mut gaps = fields.filter(|&(&at, column)| empty::is_empty(row.field(at), &column.kind));
        let (&first, _) = gaps.next()?;
        self.doubts.empty.add(1 + gaps.count(), || Some(row.place(first)));
        self.layout.settings.empty
    }

    #[cold]
    fn too_short(&self, row: &Row) -> Error {
        let message = format!("this row has {}, but needs {}", plural(row.len(), "column"), self.layout.needed);
        let error = row.line.error(message);
        let fits = |delimiter: &char| row.line.text.split(*delimiter).count() >= self.layout.needed && row.len() == 1;
        match DELIMITERS.into_iter().map(char::from).find(fits) {
            Some(delimiter) => {
                advise(error, &format!("if {delimiter:?} parts the columns, set delimiter={:?}", delimiter.to_string()))
            }
            None if fits(&' ') && self.layout.dialect != Dialect::Blanks => {
                advise(error, "if blanks part the columns, set format=\"edges\"")
            }
            None if self.filler.len() > 0 => {
                advise(error, "if it is a note below the table, footer=N leaves out N lines")
            }
            None => error,
        }
    }

    #[cold]
    fn too_long(&mut self, row: &Row) -> Result<(), Error> {
        let allowed = self.layout.allowed;
        let message = || format!("this row has {}, but {allowed} are expected", plural(row.len(), "column"));
        let advice = || {
            let first: Vec<String> = (0..allowed).map(|position| position.to_string()).collect();
            format!("columns=\"{}\" picks the columns to read", first.join(":"))
        };
        let opens_late = |field: &str| {
            field.starts_with(' ') && field.trim_start().starts_with('"') && field.matches('"').count() == 1
        };
        if row.was_quoted() && row.fields().any(opens_late) {
            let error = row.fault(ErrorKind::Data, allowed, message());
            return Err(error.note("a quote counts only at the very start of a field: take out the blank before it"));
        }
        let declared = self.layout.fields.schema.columns.iter().all(|column| column.kind != Type::Any);
        if !(declared && (self.layout.souffle || self.layout.dialect == Dialect::Blanks)) {
            let mut error = row.fault(ErrorKind::Data, allowed, message());
            if !declared && self.is_first {
                error = error
                    .note("the first row sets the number of columns; if it is a title, skip=N passes over N lines");
            }
            return Err(advise(error, &advice()));
        }
        if self.doubts.is_new(Doubt::Surplus) {
            let warning = row.fault(ErrorKind::Warning, allowed, message() + ", so the rest are ignored");
            self.doubts.raise(Doubt::Surplus, warning, &advice());
        }
        Ok(())
    }

    fn examine(&mut self, row: &Row, position: usize, text: &str, filled: Filled) {
        let Layout { settings, dialect, .. } = &self.layout;
        let found = match filled {
            Filled::Float(float) if self.doubts.is_new(Doubt::Decimal) => doubts::of_float(text, float, settings),
            Filled::Symbol => doubts::of_symbol(text, row, settings, dialect),
            _ => None,
        };
        if let Some((doubt, cause, advice)) = found.filter(|(doubt, ..)| self.doubts.is_new(*doubt)) {
            self.doubts.raise(
                doubt,
                row.fault(ErrorKind::Warning, position, format!("{} {cause}", shown(text))),
                advice,
            );
        }
    }
}

#[cold]
fn misfit(row: &Row, position: usize, column: &Column, cause: &str) -> Error {
    let text = row.field(position);
    let error = row.fault(ErrorKind::Data, position, format!("{} in column `{}` {cause}", shown(text), column.name));
    match column.kind {
        _ if margins::is_total(row) => advise(error, FOOTER_ADVICE),
        _ if empty::is_empty(text, &column.kind) => advise(error, empty::ADVICE),
        Type::Float if text.replace(',', ".").trim().parse::<f64>().is_ok_and(f64::is_finite) => {
            advise(error, "decimal=\",\" reads a decimal comma, and decimal=\".\" a point")
        }
        _ if text.starts_with('"') => advise(error, "rfc4180=true reads quoted fields"),
        _ if is_numeral(text) && !text.trim().trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit()) => {
            error.note("save numbers without grouping or units; only a float may have a fraction or an exponent")
        }
        _ if text.starts_with('#') => advise(error, "format=\"edges\" passes over comments"),
        _ => error,
    }
}
