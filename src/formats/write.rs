//! Writes one relation as the content of a file, and looks for a *flaw*: a reason why the file would not read back as
//! the same facts.
//!
//! Flaws are found by giving each distinct spelling to the reader's own field parser, so this check cannot drift away
//! from the reader.

use std::fmt::Write as _;
use std::io::{self, Write};
use std::path::Path;

use oxrdf::LiteralRef;
use oxrdf::vocab::xsd;
use tidelog_dataflows::values::{Item, Word};

use super::field::{Fields, shown};
use super::render::{Frame, Spellings, Verbatim};
use super::settings::{FileFormat, RdfSyntax, Settings};
use super::split::{self, Dialect};
use super::{content, formula, header, json, json_array, plural};
use crate::model::schema::{Schema, Type};
use crate::{Error, ErrorKind, Facts, Value};

/// How one relation is written.
pub(super) struct Writer<'a> {
    settings: &'a Settings,
    schema: &'a Schema,
    format: FileFormat,
    delimiter: &'a str,
    quoted: bool,
}

/// The format in which the file at `path` is written.
pub(super) fn format_of(settings: &Settings, path: &Path) -> Result<FileFormat, Error> {
    match settings.format_of(path)? {
        FileFormat::Rdf(RdfSyntax::Xml | RdfSyntax::TriG | RdfSyntax::JsonLd) => {
            let message = format!("{}: writing RDF/XML, TriG and JSON-LD is not supported", path.display());
            Err(Error::new(ErrorKind::Unsupported, message).note("write N-Triples or N-Quads, to a .nt or .nq file"))
        }
        FileFormat::Sqlite if settings.standard_stream => Ok(FileFormat::Tabs),
        format => Ok(format),
    }
}

impl<'a> Writer<'a> {
    pub fn new(settings: &'a Settings, schema: &'a Schema, path: &Path) -> Result<Writer<'a>, Error> {
        let format = format_of(settings, path)?;
        let arity = schema.columns.len();
        if matches!(format, FileFormat::Rdf(syntax) if arity != 3 && (arity, syntax) != (4, RdfSyntax::Quads)) {
            let message =
                format!("cannot write {} as RDF: the relation has {}", path.display(), plural(arity, "column"));
            return Err(Error::new(ErrorKind::Data, message).note("triples need 3 columns, and quads 3 or 4"));
        }
        // In a program, `.csv` is only what Soufflé calls its tab-separated files.
        let csv = format == FileFormat::Csv && (settings.format.is_some() || !settings.named);
        let simple = settings.delimiter.as_ref().is_none_or(|delimiter| delimiter.len() == 1 && delimiter != "\"");
        let quoted = settings.quoted.unwrap_or(csv && simple);
        let delimiter = settings.delimiter.as_deref().unwrap_or(if quoted || csv { "," } else { "\t" });
        Ok(Writer { settings, schema, format, delimiter, quoted })
    }

    pub fn is_table(&self) -> bool {
        matches!(self.format, FileFormat::Tabs | FileFormat::Csv | FileFormat::Edges)
    }

    pub fn header(&self, out: &mut dyn Write) -> io::Result<()> {
        let names: Vec<&str> = self.schema.columns.iter().map(|column| &*column.name).collect();
        writeln!(out, "{}", self.settings.header.clone().unwrap_or_else(|| names.join(self.delimiter)))
    }

    /// Writes the rows. If they would not read back as the same facts, it returns the reason.
    pub fn rows(&self, facts: &Facts, threads: usize, out: &mut dyn Write) -> io::Result<Option<String>> {
        match self.format {
            FileFormat::JsonLines => {
                let frame = Frame { open: "[", between: ",", close: "]\n" };
                Spellings::new(facts, Verbatim::PlainSymbols, json::spell).write_all(facts, frame, threads, out)?;
                Ok(json::flaw(facts))
            }
            FileFormat::JsonArray => {
                json_array::write(self.schema, facts, self.settings.objects, out)?;
                Ok(json::flaw(facts))
            }
            FileFormat::Rdf(_) => triples(facts, out),
            _ => {
                let verbatim = match (self.escapes_formulas(), self.quoted) {
                    (true, _) => Verbatim::Nothing,
                    (false, true) => Verbatim::PlainSymbols,
                    (false, false) => Verbatim::Texts,
                };
                let spellings = Spellings::new(facts, verbatim, |value, text| self.spell(value, text));
                let open = if facts.arity() == 0 { "()" } else { "" };
                let frame = Frame { open, between: self.delimiter, close: "\n" };
                spellings.write_all(facts, frame, threads, out)?;
                let mut first = Vec::new();
                spellings.write(facts.rows.iter().take(1), frame, &mut first)?;
                Ok(self.table_flaw(
                    facts,
                    &spellings,
                    String::from_utf8_lossy(&first).lines().next().unwrap_or_default(),
                ))
            }
        }
    }

    fn escapes_formulas(&self) -> bool {
        self.settings.escapes_formulas == Some(true)
    }

    /// Returns a value of `facts` that a spreadsheet could run as a formula, unless the user has said what to do with
    /// such values.
    pub fn formula(&self, facts: &Facts) -> Option<String> {
        if !self.is_table() || self.settings.escapes_formulas.is_some() {
            return None;
        }
        facts.first_fault(None, |word| {
            let mut spelled = String::new();
            let text = match facts.table().item(word) {
                Item::Symbol(text) | Item::Rdf(text) => text,
                Item::Record(_) | Item::Branch(..) if !self.quoted => {
                    self.spell_bare(&facts.value(word), false, &mut spelled);
                    &spelled
                }
                _ => return None,
            };
            formula::is_in(text, self.quoted).then(|| shown(text))
        })
    }

    fn is_untyped(&self) -> bool {
        self.schema.columns.iter().any(|column| column.kind == Type::Any)
    }

    fn spell(&self, value: &Value, text: &mut String) {
        let start = text.len();
        self.spell_bare(value, false, text);
        if self.escapes_formulas() {
            let bare = text.split_off(start);
            text.push_str(&formula::escape(&bare, self.quoted));
        }
        if self.quoted && !matches!(value, Value::Number(_) | Value::Unsigned(_) | Value::Float(_)) {
            let bare = text.split_off(start);
            text.extend(["\"", &bare.replace('"', "\"\""), "\""]);
        }
    }

    fn spell_bare(&self, value: &Value, inner: bool, text: &mut String) {
        let list = |open: char, fields: &[Value], close: char, text: &mut String| {
            text.push(open);
            for (position, field) in fields.iter().enumerate() {
                text.push_str(if position > 0 { ", " } else { "" });
                self.spell_bare(field, true, text);
            }
            text.push(close);
        };
        match value {
            Value::Float(float) => {
                let digits = format!("{:?}", float + 0.0).to_lowercase();
                text.push_str(digits.strip_suffix(".0").filter(|_| !self.is_untyped()).unwrap_or(&digits));
            }
            Value::Symbol(symbol) if inner && self.quoted => {
                text.extend(["\"", &symbol.replace('\\', "\\\\").replace('"', "\\\""), "\""]);
            }
            Value::Symbol(symbol) => text.push_str(symbol),
            Value::Record(fields) => list('[', fields, ']', text),
            Value::Branch(name, fields) => {
                text.extend(["$", name]);
                if !fields.is_empty() {
                    list('(', fields, ')', text);
                }
            }
            other => write!(text, "{other}").expect("a string takes any text"),
        }
    }

    fn table_flaw(&self, facts: &Facts, spellings: &Spellings, first_line: &str) -> Option<String> {
        let arity = facts.arity();
        let loading = Settings { named: false, ..self.settings.clone() };
        let (dialect, _) = Dialect::choose(first_line, self.format, &loading, Some(arity));
        let taken_for_csv = !self.quoted && matches!(dialect, Dialect::Quoted(_));
        if !self.quoted && self.delimiter.contains(|c: char| c.is_ascii_digit() || c == '-') {
            return Some("its delimiter can be part of a number".to_owned());
        }
        if self.quoted && !facts.is_empty() && dialect != Dialect::Quoted(self.delimiter.as_bytes()[0]) {
            return Some("its first row hides its delimiter, so it must be read with rfc4180=true".to_owned());
        }
        if let Some(flaw) = self.first_row_flaw(facts, first_line, &loading) {
            return Some(flaw.to_owned());
        }
        let table = facts.table();
        let is_blank = |&word: &Word| table.item(word).text().is_some_and(|text| text.trim().is_empty());
        if self.is_untyped() && !self.quoted && facts.rows.iter().any(|row| row.iter().all(is_blank)) {
            return Some("a row is blank, and needs the quotes that rfc4180=true gives it".to_owned());
        }
        // In the common case, a printable symbol in a tab-separated file, there is no need to try parsing the field.
        let has_tabs =
            self.delimiter == "\t" && dialect == Dialect::Verbatim("\t".into()) && self.settings.rdf != Some(true);
        let is_printable = |text: &str| text.bytes().fold(true, |all, byte| all & matches!(byte, b' '..=b'~'));
        let flaw = |word: Word, index: usize, kind: &Type| {
            let (item, digits) = (table.item(word), &mut itoa::Buffer::new());
            if has_tabs && matches!((item, kind), (Item::Symbol(text), Type::Symbol) if is_printable(text)) {
                return None;
            }
            let text = match (spellings.spelled(word), item) {
                (Some(text), _) | (None, Item::Symbol(text) | Item::Rdf(text)) => text,
                (None, Item::Number(number)) => digits.format(number),
                (None, Item::Unsigned(number)) => digits.format(number),
                _ => unreachable!("all other values were spelled"),
            };
            let inner = text.strip_prefix('"').and_then(|text| text.strip_suffix('"')).filter(|_| self.quoted);
            let cause = match inner {
                Some(inner) => self.value_flaw(facts, word, &inner.replace("\"\"", "\""), kind),
                None if !self.quoted
                    && (self.breaks_row(text, index, &dialect)
                        || taken_for_csv
                            && (text.starts_with('"') || text.ends_with(',') || text.trim().is_empty())) =>
                {
                    Some("needs quotes, which rfc4180=true gives it")
                }
                None => self.value_flaw(facts, word, text, kind),
            };
            cause.map(|cause| format!("{} {cause}", shown(text)))
        };
        let mut columns = self.schema.columns.iter().enumerate();
        columns.find_map(|(index, column)| facts.first_fault(Some(index), |word| flaw(word, index, &column.kind)))
    }

    /// Finds a first row from which a reader would draw the wrong conclusion about the whole file.
    fn first_row_flaw(&self, facts: &Facts, line: &str, loading: &Settings) -> Option<&'static str> {
        let first = facts.get(0).filter(|_| self.settings.headers.is_none() && facts.arity() > 0)?;
        let texts = first.iter().map(|value| if let Value::Symbol(text) = value { &**text } else { "" });
        let schema = (!self.is_untyped()).then_some(self.schema);
        // The reader of an undeclared relation may have to tell the number of columns from this row.
        let is_split_wrongly = match Dialect::choose(line, self.format, loading, None).0 {
            Dialect::Quoted(delimiter) if self.quoted => self.delimiter.as_bytes() != [delimiter],
            Dialect::Quoted(delimiter) => split::count_fields(line, delimiter) != facts.arity(),
            Dialect::Blanks => line.split_ascii_whitespace().count() != facts.arity(),
            Dialect::Verbatim(_) => self.quoted,
        };
        let is_announcement = self.format == FileFormat::Csv && line.len() == 5 && line.starts_with("sep=");
        if self.format == FileFormat::Csv && header::has_all_names(texts, &self.schema.columns) {
            Some("its first row would be taken for a header, which headers=true on output and input avoids")
        } else if is_announcement || schema.is_none() && (is_split_wrongly || line == "()") {
            Some("its first row would be split in another way, which rfc4180=true on output and input avoids")
        } else if !loading.fix_the_format() && content::format(line.as_bytes(), self.format, schema) != self.format {
            Some("its first row would be taken for another format, which rfc4180=true avoids")
        } else {
            None
        }
    }

    /// Whether `text`, without quotes, would not come back as the one field at `index`.
    fn breaks_row(&self, text: &str, index: usize, dialect: &Dialect) -> bool {
        if *dialect == Dialect::Blanks
            && (text.split_ascii_whitespace().any(|word| word.starts_with('#'))
                || text.is_empty()
                || text.trim_ascii() != text)
        {
            return true;
        }
        let splits = self.delimiter.chars().any(|part| text.contains(part))
            || self.delimiter.contains(',') && text.contains('[');
        let arity = self.schema.columns.len();
        text.contains('\n')
            || index + 1 == arity && text.ends_with('\r')
            || index == 0 && text.starts_with(['\u{FEFF}', '\x1A', '\x1F'])
            || splits && {
                let mut spans = Vec::new();
                split::verbatim(&format!("{text}{}", self.delimiter), self.delimiter, &mut spans);
                spans.len() != 2 || spans[0].end != text.len()
            }
    }

    fn value_flaw(&self, facts: &Facts, word: Word, text: &str, kind: &Type) -> Option<&'static str> {
        let fields = Fields { schema: self.schema, rdf: self.settings.rdf, decimal_comma: false };
        let text = &*if self.escapes_formulas() { formula::unescape(text, self.quoted) } else { text.into() };
        Some(match (facts.table().item(word), kind) {
            _ if text.contains('\0') => "holds a zero byte, which only format=\"jsonl\" keeps",
            (Item::Symbol(_), Type::Symbol) if self.settings.rdf != Some(true) => return None,
            _ if fields.value(text, kind) == Ok(facts.value(word)) => return None,
            (Item::Rdf(_), _) => "would be a plain symbol; write a .nt file, or set rdf=true on output and input",
            (_, Type::Any) => "would be another kind of value; a .decl or format=\"jsonl\" keeps its kind",
            (_, Type::Compound(_)) if !self.quoted => "would be another record; rfc4180=true quotes the symbols in it",
            _ => "would be another value; format=\"jsonl\" keeps it",
        })
    }
}

/// Spells a value as one field with no quotes around it. Symbols within a record are still quoted.
#[cfg(feature = "sqlite")]
pub(super) fn spell_unquoted(value: &Value) -> String {
    let (settings, schema, mut text) = (&Settings::default(), &Schema::default(), String::new());
    Writer { settings, schema, format: FileFormat::Csv, delimiter: ",", quoted: true }
        .spell_bare(value, false, &mut text);
    text
}

/// Writes facts as N-Triples or N-Quads, and returns any flaw. Rules can derive facts that RDF cannot express, such as
/// one with a literal as its subject. Other tools would refuse the whole file for such a fact, so it is left out.
fn triples(facts: &Facts, out: &mut dyn Write) -> io::Result<Option<String>> {
    let term = |word: Word| facts.table().item(word);
    let starts = |word: Word, marks: &[char]| matches!(term(word), Item::Rdf(text) if text.starts_with(marks));
    let is_plain = |word: Word| term(word).text().is_some();
    let in_default = |row: &[Word]| row.len() == 3 || term(row[3]) == Item::Symbol("");
    let is_valid = |row: &&[Word]| {
        starts(row[0], &['<', '_']) && starts(row[1], &['<']) && (in_default(row) || starts(row[3], &['<', '_']))
    };
    let spellings = Spellings::new(facts, Verbatim::PlainSymbolsAndTerms, |value, text| text.push_str(&object(value)));
    let plain = facts.rows.iter().filter(is_valid).filter(|row| is_plain(row[2]));
    let frame = Frame { open: "", between: " ", close: " .\n" };
    spellings.write(plain.map(|row| if in_default(row) { &row[..3] } else { row }), frame, out)?;
    let mut flaw = None;
    for row in facts.rows.iter().filter(is_valid).filter(|row| !is_plain(row[2])) {
        let terms = row[..if in_default(row) { 3 } else { 4 }].iter().map(|&word| object(&facts.value(word)));
        writeln!(out, "{} .", terms.collect::<Vec<_>>().join(" "))?;
        flaw.get_or_insert_with(|| format!("{} is written as an RDF literal", facts.value(row[2])));
    }
    let mut invalid = facts.rows.iter().filter(|row| !is_valid(row));
    let Some(row) = invalid.next() else { return Ok(flaw) };
    let (count, subject, predicate) = (plural(1 + invalid.count(), "fact"), facts.value(row[0]), facts.value(row[1]));
    Ok(Some(format!(
        "it leaves out {count} that RDF cannot express, as with the subject {subject} and the predicate {predicate}"
    )))
}

fn object(value: &Value) -> String {
    match value {
        Value::Rdf(spelling) => spelling.to_string(),
        Value::Symbol(text) => LiteralRef::new_simple_literal(text).to_string(),
        Value::Number(_) | Value::Unsigned(_) => format!("\"{value}\"^^{}", xsd::INTEGER),
        Value::Float(float) => oxrdf::Literal::from(*float).to_string(),
        other => LiteralRef::new_simple_literal(&other.to_string()).to_string(),
    }
}
