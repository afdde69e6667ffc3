//! Tab-separated files, CSV and edge lists.
//!
//! One rule settles what is doubtful. A file that Soufflé can read gives Soufflé's facts, with a warning wherever it
//! probably means something else. Any other file gives what it plainly means, or an error. Each message names the option
//! that settles it.

use super::field::{Fields, shown};
use super::header::{self, Suspicion};
use super::lines::Lines;
use super::settings::{FileFormat, Settings};
use super::split::{DELIMITERS, Dialect, Row, Splitter};
use super::{Loaded, plural};
use crate::schema::{Column, Schema, Type};
use crate::syntax::MAX_ARITY;
use crate::{Error, ErrorKind, Facts, Value};

const HEADER_ADVICE: &str = "headers=true skips the first row, and headers=false reads it as a fact";

/// How far down a header is looked for.
const TITLE_ROWS: usize = 10;

pub(super) fn read(
    mut lines: Lines,
    format: FileFormat,
    settings: &Settings,
    schema: Option<&Schema>,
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
    let (dialect, souffle) = match announced {
        Some(delimiter) => (Dialect::Quoted(delimiter), false),
        None if format == FileFormat::Tabs && is_all_quoted(lines.line().text, settings, schema) => {
            (Dialect::Quoted(b'\t'), false)
        }
        None => Dialect::choose(lines.line().text, format, settings, width),
    };
    let mut splitter = Splitter::new(dialect.clone(), width.filter(|&width| width > 1 || !souffle));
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
    let mut table = Table::new(settings, schema.unwrap_or(&untyped), dialect, souffle);
    table.keeps_header &= format != FileFormat::Csv || settings.named;
    loop {
        table.take(&row)?;
        if !lines.advance()? {
            return Ok(table.finish());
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

/// Adds advice that names an option, and where to give it.
fn advise(message: Error, advice: &str) -> Error {
    message.note(advice).note("options go in parentheses after an .input or .load, or in --load-option")
}

#[inline]
fn is_blank(row: &Row) -> bool {
    !row.was_quoted() && row.fields().all(|field| field.trim_start().is_empty())
}

/// Each draws one warning a file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Doubt {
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

struct Table<'a> {
    settings: &'a Settings,
    fields: Fields<'a>,
    dialect: Dialect,
    /// Whether Soufflé would split the file in the same way.
    souffle: bool,
    /// Whether a first row that could be a fact is one, even if it names the columns.
    keeps_header: bool,
    /// The line that was taken for the header.
    header: Option<String>,
    /// The field for each column.
    positions: Vec<usize>,
    /// How many fields a row needs, and how many it may have.
    needed: usize,
    allowed: usize,
    /// Whether a row that is not blank has been seen.
    begun: bool,
    suspicion: Option<(Suspicion, Error)>,
    doubts: Vec<Doubt>,
    loaded: Loaded,
}

impl<'a> Table<'a> {
    fn new(settings: &'a Settings, schema: &'a Schema, dialect: Dialect, souffle: bool) -> Table<'a> {
        let arity = schema.columns.len();
        let positions = settings.columns.clone().unwrap_or_else(|| (0..arity).collect());
        Table {
            settings,
            fields: Fields { schema, rdf: settings.rdf, decimal_comma: settings.decimal_comma },
            dialect,
            souffle,
            keeps_header: souffle,
            header: None,
            needed: positions.iter().max().map_or(0, |last| last + 1),
            allowed: if settings.columns.is_some() { usize::MAX } else { arity },
            positions,
            begun: false,
            suspicion: None,
            doubts: Vec::new(),
            loaded: Loaded { facts: Facts::new(arity), ..Loaded::default() },
        }
    }

    #[inline]
    fn take(&mut self, row: &Row) -> Result<(), Error> {
        if is_blank(row) {
            return if self.keeps_blank(row) { self.add(row) } else { Ok(()) };
        }
        if self.begun {
            self.add(row)?;
            if let Some((suspicion, _)) = &mut self.suspicion {
                suspicion.see(row);
            }
            if self.is_stray_header(row) && self.is_new(Doubt::Header) {
                let warning = row.line.warning("this row is read as a fact, but it looks like a header");
                self.warn(warning, "skip=N passes over N lines above a header, and headers=false reads all as facts");
            }
            return Ok(());
        }
        self.begun = true;
        let warned = self.loaded.warnings.len();
        if self.is_header(row) {
            self.header = Some(row.line.text.to_owned());
            return Ok(());
        }
        let unsaid = self.settings.headers.is_none() && self.loaded.warnings.len() == warned;
        self.add(row).map_err(|error| match row.line.text {
            text if !unsaid || !text.contains(char::is_alphabetic) => error,
            _ => advise(error, "if this is a header, set headers=true; skip=N passes over N lines of title or comment"),
        })?;
        if unsaid {
            let warning = row.line.warning("this row is read as a fact, but it looks like a header");
            self.suspicion = Some((Suspicion::new(row, &self.positions), advise(warning, HEADER_ADVICE)));
        }
        Ok(())
    }

    /// Whether it is a header below a title, or the header again, as when files were joined.
    #[inline]
    fn is_stray_header(&self, row: &Row) -> bool {
        let early = self.loaded.facts.len() <= TITLE_ROWS && self.needed > 1 && self.settings.headers != Some(false);
        self.header.as_deref() == Some(row.line.text)
            || early && header::positions(row, &self.fields.schema.columns).as_ref() == Some(&self.positions)
    }

    fn keeps_blank(&mut self, row: &Row) -> bool {
        let symbols = self.fields.schema.columns.iter().all(|column| column.kind == Type::Symbol);
        let possible = symbols && row.len() >= self.needed && (self.begun || self.settings.headers != Some(true));
        if possible && self.souffle && self.settings.blanks.is_none() && self.is_new(Doubt::Blank) {
            let warning = row.line.warning("this blank row is read as a fact, as Soufflé reads it");
            self.warn(warning, "blanks=false skips blank rows, and blanks=true keeps them");
        }
        possible && self.settings.blanks.unwrap_or(self.souffle)
    }

    fn is_header(&mut self, row: &Row) -> bool {
        let named = header::positions(row, &self.fields.schema.columns);
        let order = |named: &[usize]| named.iter().map(usize::to_string).collect::<Vec<_>>().join(":");
        let certain = !header::could_be_fact(row, &self.positions, &self.fields);
        match (self.settings.headers, &named) {
            (Some(false), _) | (None, None) => return false,
            (None, Some(_)) if !certain && self.keeps_header => {
                let warning = row.line.warning("this row is read as a fact, but it looks like a header");
                self.warn(warning, HEADER_ADVICE);
                return false;
            }
            (None, Some(_)) if !certain => {
                self.warn(row.line.warning("this row is taken for a header, as it names the columns"), HEADER_ADVICE);
            }
            _ => {}
        }
        if named.is_some() {
            self.allowed = self.allowed.max(row.len());
        }
        match named.filter(|named| self.settings.columns.is_none() && *named != self.positions) {
            Some(named) if self.souffle && self.settings.headers.is_some() => {
                let warning = row.line.warning("columns are read by position, but this header has them elsewhere");
                self.warn(warning, &format!("columns=\"{}\" follows the header", order(&named)));
            }
            Some(named) => {
                self.needed = named.iter().max().map_or(0, |last| last + 1);
                self.positions = named;
            }
            None => {}
        }
        true
    }

    #[inline]
    fn add(&mut self, row: &Row) -> Result<(), Error> {
        if row.len() < self.needed {
            return Err(self.too_short(row));
        }
        if row.len() > self.allowed && row.fields().skip(self.allowed).any(|field| !field.trim().is_empty()) {
            self.too_long(row)?;
        }
        for (index, column) in self.fields.schema.columns.iter().enumerate() {
            let position = self.positions[index];
            let text = if self.settings.trim == Some(true) { row.field(position).trim() } else { row.field(position) };
            let known = self.loaded.facts.values.len();
            let word = self.fields.word(text, &column.kind, &mut self.loaded.facts);
            let word = word.map_err(|cause| misfit(row, position, column, &cause))?;
            self.loaded.facts.rows.words.push(word);
            if self.loaded.facts.values.len() > known {
                self.examine(row, position, text, &column.kind);
            }
        }
        self.loaded.facts.rows.len += 1;
        Ok(())
    }

    #[cold]
    fn too_short(&self, row: &Row) -> Error {
        let message = format!("this row has {}, but needs {}", plural(row.len(), "column"), self.needed);
        let error = row.line.error(message);
        let fits = |delimiter: &char| row.line.text.split(*delimiter).count() >= self.needed && row.len() == 1;
        match DELIMITERS.into_iter().map(char::from).find(fits) {
            Some(delimiter) => {
                advise(error, &format!("if {delimiter:?} parts the columns, set delimiter={:?}", delimiter.to_string()))
            }
            None if fits(&' ') && self.dialect != Dialect::Blanks => {
                advise(error, "if blanks part the columns, set format=\"edges\"")
            }
            None => error,
        }
    }

    #[cold]
    fn too_long(&mut self, row: &Row) -> Result<(), Error> {
        let allowed = self.allowed;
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
        let declared = self.fields.schema.columns.iter().all(|column| column.kind != Type::Any);
        if !(declared && (self.souffle || self.dialect == Dialect::Blanks)) {
            return Err(advise(row.fault(ErrorKind::Data, allowed, message()), &advice()));
        }
        if self.is_new(Doubt::Surplus) {
            self.warn(row.fault(ErrorKind::Warning, allowed, message() + ", so the rest are ignored"), &advice());
        }
        Ok(())
    }

    /// Looks at a value that has just entered the table of values, so at each only once.
    fn examine(&mut self, row: &Row, position: usize, text: &str, kind: &Type) {
        let settings = self.settings;
        let bare =
            || !row.was_quoted() || !row.line.text.contains(&format!("\"{}", &text[..text.ceil_char_boundary(1)]));
        let (doubt, cause, advice) = match self.loaded.facts.values.last() {
            Some(Value::Float(float)) if *kind == Type::Any && !settings.decimal_comma => {
                if format!("{float:?}") == text {
                    return;
                }
                (Doubt::Decimal, "is read as a float, which loses its spelling", "a .decl makes it a float or a symbol")
            }
            Some(Value::Symbol(_)) => match text.as_bytes() {
                _ if settings.trim.is_none() && text.trim().len() < text.len() && bare() => (
                    Doubt::Spaces,
                    "is read with the blanks around it",
                    "trim=true drops them, and trim=false keeps them",
                ),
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
                _ if self.dialect == Dialect::Quoted(b',') && !row.was_quoted() && text.contains([',', ';']) => {
                    if row.len() > 1 || settings.delimiter.is_some() {
                        return;
                    }
                    (
                        Doubt::Comma,
                        "is read as one field",
                        "columns=\"0\" picks its first column, and delimiter=\"\\t\" keeps all",
                    )
                }
                _ => return,
            },
            _ => return,
        };
        if self.is_new(doubt) {
            self.warn(row.fault(ErrorKind::Warning, position, format!("{} {cause}", shown(text))), advice);
        }
    }

    fn is_new(&mut self, doubt: Doubt) -> bool {
        !self.doubts.contains(&doubt) && {
            self.doubts.push(doubt);
            true
        }
    }

    fn warn(&mut self, warning: Error, advice: &str) {
        self.loaded.warnings.push(advise(warning, advice));
    }

    fn finish(mut self) -> Loaded {
        self.loaded.warnings.extend(self.suspicion.filter(|(seen, _)| seen.holds()).map(|(_, warning)| warning));
        self.loaded
    }
}

#[cold]
fn misfit(row: &Row, position: usize, column: &Column, cause: &str) -> Error {
    let text = row.field(position);
    let error = row.fault(ErrorKind::Data, position, format!("{} in column `{}` {cause}", shown(text), column.name));
    match column.kind {
        Type::Float if text.replace(',', ".").trim().parse::<f64>().is_ok_and(f64::is_finite) => {
            advise(error, "decimal=\",\" reads a decimal comma, and decimal=\".\" a point")
        }
        _ if text.starts_with('"') => advise(error, "rfc4180=true reads quoted fields"),
        _ if text.starts_with('#') => advise(error, "format=\"edges\" passes over comments"),
        _ => error,
    }
}
