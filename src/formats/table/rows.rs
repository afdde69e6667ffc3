//! Turns the rows of a table into facts, and notes on the way what is doubtful about them.

use std::borrow::Cow;
use std::io::Empty;

use super::misfits;
use crate::formats::blocks::{self, Target};
use crate::formats::doubts::{self, Doubt, Doubts, advise};
use crate::formats::field::{Fields, Filled, shown};
use crate::formats::header::{self, Suspicion};
use crate::formats::kinds::Kinds;
use crate::formats::lines::Lines;
use crate::formats::settings::Settings;
use crate::formats::split::{Dialect, Row, Splitter};
use crate::formats::{Loaded, empty, formula, margins, plural};
use crate::model::facts::{Filler, Gatherer};
use crate::model::schema::{Schema, Type};
use crate::{Error, ErrorKind};

const HEADER_ADVICE: &str = "headers=true skips the first row, and headers=false reads it as a fact";

/// A header is looked for among this many rows at the start of a file, since a title may come before it.
const TITLE_ROWS: usize = 10;

#[inline]
pub fn is_blank(row: &Row) -> bool {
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
pub struct Table<'a> {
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
    pub fn new(
        settings: &'a Settings,
        schema: &'a Schema,
        dialect: Dialect,
        souffle: bool,
        target: Target,
    ) -> Table<'a> {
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

    /// Lets a first row that names the columns be a header, even where Soufflé would read it as a fact.
    pub fn expect_header(&mut self) {
        self.layout.reads_header_as_fact = false;
    }

    /// Takes one of the first rows, and returns whether the next one is still among those.
    pub fn take_early(&mut self, row: &Row) -> Result<bool, Error> {
        self.take(row)?;
        self.see_late(row);
        Ok(self.filler.len() <= TITLE_ROWS)
    }

    pub fn read_rest(self, lines: Lines, width: Option<usize>, target: Target) -> Result<Loaded, Error> {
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
                let is_late = lines.bytes_ahead() < margins::TAIL;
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
            return Err(misfits::too_short(row, self.layout.needed, &self.layout.dialect, self.filler.len() > 0));
        }
        if row.len() > self.layout.allowed
            && row.fields().skip(self.layout.allowed).any(|field| !field.trim().is_empty())
        {
            self.too_long(row)?;
        }
        if self.layout.rewrites { self.add_fields::<true>(row) } else { self.add_fields::<false>(row) }
    }

    /// It is compiled twice, so that a file without the options that rewrite fields pays nothing for them.
    #[inline]
    fn add_fields<const REWRITES: bool>(&mut self, row: &Row) -> Result<(), Error> {
        if REWRITES && self.layout.settings.empty.is_some() && self.counts_empty(row) == Some(empty::Policy::Skip) {
            return Ok(());
        }
        for (index, column) in self.layout.fields.schema.columns.iter().enumerate() {
            let position = self.layout.positions[index];
            let mut text = row.field(position);
            let rewritten;
            if REWRITES {
                rewritten = self.layout.rewrite(text, &column.kind);
                text = &rewritten;
            }
            let filled = self.layout.fields.fill(text, &column.kind, &mut self.filler);
            let filled = filled.map_err(|cause| misfits::wrong_type(row, position, column, &cause))?;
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
