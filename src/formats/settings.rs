//! The options of one file, checked and typed.

use std::path::{Path, PathBuf};

use oxiri::Iri;

use super::empty;
use crate::model::schema::FileOptions;
use crate::{Error, ErrorKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FileFormat {
    Tabs,
    Csv,
    Edges,
    JsonLines,
    JsonArray,
    Sqlite,
    Rdf(RdfSyntax),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RdfSyntax {
    Triples,
    Quads,
    Turtle,
    TriG,
    Xml,
    JsonLd,
}

impl FileFormat {
    /// The format with that extension, which is also its name in the `format` option.
    fn named(name: &str) -> Option<FileFormat> {
        Some(match name.to_ascii_lowercase().as_str() {
            "facts" | "tsv" | "tab" => FileFormat::Tabs,
            "csv" => FileFormat::Csv,
            "txt" | "edges" | "edgelist" => FileFormat::Edges,
            "jsonl" | "ndjson" => FileFormat::JsonLines,
            "json" => FileFormat::JsonArray,
            "sqlite" | "sqlite3" => FileFormat::Sqlite,
            "nt" | "ntriples" => FileFormat::Rdf(RdfSyntax::Triples),
            "nq" | "nquads" => FileFormat::Rdf(RdfSyntax::Quads),
            "ttl" | "turtle" | "n3" => FileFormat::Rdf(RdfSyntax::Turtle),
            "trig" => FileFormat::Rdf(RdfSyntax::TriG),
            "jsonld" | "json-ld" => FileFormat::Rdf(RdfSyntax::JsonLd),
            "rdf" | "rdfs" | "owl" | "xml" | "rdfxml" => FileFormat::Rdf(RdfSyntax::Xml),
            _ => return None,
        })
    }
}

/// Whether the value of the option `format` names a syntax of RDF.
pub(crate) fn is_for_graphs(format: &str) -> bool {
    matches!(FileFormat::named(format), Some(FileFormat::Rdf(_)))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    Gzip,
    Zstd,
}

/// The parsed options of one file. `None` means that the user has not set an option, in which case a doubtful file
/// draws a warning or an error that names it.
#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    pub standard_stream: bool,
    /// Whether the program gives a `filename`.
    pub named: bool,
    pub format: Option<FileFormat>,
    /// Whether rows and records are written as JSON objects.
    pub objects: bool,
    /// A name to use in place of the relation's: for its file, for its table in a database, and as its title when it is
    /// printed.
    pub name: Option<String>,
    /// The header, in place of the names of the columns.
    pub header: Option<String>,
    pub delimiter: Option<String>,
    pub quoted: Option<bool>,
    pub headers: Option<bool>,
    pub columns: Option<Vec<usize>>,
    pub trim: Option<bool>,
    pub blanks: Option<bool>,
    pub rdf: Option<bool>,
    pub decimal_comma: bool,
    pub skip: usize,
    /// How many lines at the end are left out.
    pub footer: Option<usize>,
    pub empty: Option<empty::Policy>,
    /// What relative IRIs are resolved against.
    pub base: Option<Iri<String>>,
    /// Whether text that a spreadsheet would run as a formula has an apostrophe before it.
    pub escapes_formulas: Option<bool>,
    pub encoding: Option<String>,
    pub compress: bool,
}

const BOTH: [&str; 10] =
    ["IO", "filename", "dbname", "name", "format", "delimiter", "rfc4180", "headers", "rdf", "formulas"];
const INPUT: [&str; 10] =
    ["fact-dir", "columns", "trim", "blanks", "decimal", "skip", "footer", "empty", "base", "encoding"];
const OUTPUT: [&str; 3] = ["output-dir", "compress", "attributeNames"];
const FORMATS: &str = "tsv, csv, edges, jsonl, json, sqlite, nt, nq, ttl, trig, jsonld or rdfxml";

fn known_options(input: bool) -> Vec<&'static str> {
    [&BOTH[..], if input { &INPUT[..] } else { &OUTPUT[..] }].concat()
}

impl Settings {
    pub fn parse(options: &FileOptions, input: bool) -> Result<Settings, Error> {
        let known = known_options(input);
        let stream = if input { "stdin" } else { "stdout" };
        let mut settings = Settings::default();
        for (key, value) in options {
            let wrong = |wanted: &str| {
                Error::new(ErrorKind::Program, format!("the option `{key}` must be {wanted}, not {value:?}"))
            };
            let flag = || value.to_ascii_lowercase().parse::<bool>().map_err(|_| wrong("true or false"));
            match key.as_str() {
                _ if !known.contains(&key.as_str()) => return Err(unknown(ErrorKind::Unsupported, key, input)),
                "IO" if value == "file" || value == stream => settings.standard_stream = value == stream,
                "IO" if value == "sqlite" => settings.format = Some(FileFormat::Sqlite),
                "IO" if value == "json" || value == "jsonfile" => {
                    (settings.format, settings.standard_stream) = (Some(FileFormat::JsonArray), value == "json");
                }
                "IO" => {
                    let error = Error::new(ErrorKind::Unsupported, format!("`IO={value}` is not supported"));
                    return Err(error.note(format!("use IO=file, {stream}, sqlite, json or jsonfile")));
                }
                "filename" | "dbname" | "name" | "delimiter" if value.is_empty() => {
                    return Err(wrong("at least one character"));
                }
                "filename" => settings.named = true,
                "name" => settings.name = Some(value.clone()),
                "attributeNames" => settings.header = Some(value.clone()),
                "delimiter" if value.contains(['\n', '\r']) => return Err(wrong("free of line ends")),
                "delimiter" => settings.delimiter = Some(value.replace("\\t", "\t")),
                "format" if value == "list" || value == "object" => settings.objects = value == "object",
                // `IO` sorts before `format`, so a format that `IO` has set takes precedence.
                "format" => _ = settings.format.get_or_insert(FileFormat::named(value).ok_or_else(|| wrong(FORMATS))?),
                "rfc4180" => settings.quoted = Some(flag()?),
                "headers" => settings.headers = Some(flag()?),
                "rdf" => settings.rdf = Some(flag()?),
                "trim" => settings.trim = Some(flag()?),
                "blanks" => settings.blanks = Some(flag()?),
                "compress" => settings.compress = flag()?,
                "decimal" if value == "," || value == "." => settings.decimal_comma = value == ",",
                "decimal" => return Err(wrong("\".\" or \",\"")),
                "skip" => settings.skip = value.parse().map_err(|_| wrong("a number of lines"))?,
                "footer" => settings.footer = Some(value.parse().map_err(|_| wrong("a number of lines"))?),
                "empty" if value == "skip" => settings.empty = Some(empty::Policy::Skip),
                "empty" if value == "default" => settings.empty = Some(empty::Policy::Default),
                "empty" => return Err(wrong("skip or default")),
                "formulas" if value == "escape" || value == "keep" => {
                    settings.escapes_formulas = Some(value == "escape")
                }
                "formulas" => return Err(wrong("escape or keep")),
                "base" => {
                    let iri = value.strip_prefix('<').and_then(|iri| iri.strip_suffix('>')).unwrap_or(value);
                    let wanted = "an absolute IRI, such as \"http://example.org/\"";
                    settings.base = Some(Iri::parse(iri.to_owned()).map_err(|_| wrong(wanted))?);
                }
                "columns" => {
                    let columns = value.split(':').map(|column| column.trim().parse::<u16>().map(usize::from));
                    let columns: Result<_, _> = columns.collect();
                    settings.columns = Some(columns.map_err(|_| wrong("positions from 0, such as \"0:2\""))?);
                }
                "encoding" => settings.encoding = Some(super::decode::encoding(value)?.name().to_owned()),
                _ => {}
            }
        }
        let quoted = settings.quoted == Some(true);
        if quoted && settings.delimiter.as_ref().is_some_and(|delimiter| delimiter.len() > 1 || delimiter == "\"") {
            let message = "with `rfc4180`, a `delimiter` other than one ASCII character is not supported, nor is `\"`";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(settings)
    }

    /// The format that the options ask for, or else the extension. Soufflé knows no extensions, so tabs are the
    /// default.
    pub fn format_of(&self, path: &Path) -> Result<FileFormat, Error> {
        let extension = extension(path);
        let format = match (self.format, FileFormat::named(&extension)) {
            (Some(format), _) | (_, Some(format @ (FileFormat::Csv | FileFormat::Tabs))) => format,
            _ if self.delimiter.is_some() || self.quoted.is_some() => FileFormat::Tabs,
            (_, Some(format)) => format,
            _ if ["parquet", "xlsx"].contains(&extension.as_str()) => {
                let message = format!("{}: .{extension} files are not supported", path.display());
                let advice = format!("if it is really of another kind, set the option `format` to {FORMATS}");
                return Err(Error::new(ErrorKind::Unsupported, message).note(advice));
            }
            _ => FileFormat::Tabs,
        };
        if self.columns.is_some()
            && matches!(format, FileFormat::JsonLines | FileFormat::JsonArray | FileFormat::Rdf(_))
        {
            let message = format!("{}: the option `columns` is supported only for tables", path.display());
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(format)
    }

    /// Whether the options say how the file is laid out, so that its content has no say in its format.
    pub fn fix_the_format(&self) -> bool {
        self.format.is_some()
            || self.delimiter.is_some()
            || self.quoted.is_some()
            || self.columns.is_some()
            || self.skip > 0
    }

    /// The file that `options` name, if any, in its folder. `dbname` is Soufflé's older word for a database.
    pub fn named_path(&self, options: &FileOptions, folder: &Path) -> Option<PathBuf> {
        let is_database = self.format == Some(FileFormat::Sqlite);
        let name = Path::new(options.get("filename").or(options.get("dbname").filter(|_| is_database))?);
        Some(if is_database && super::sqlite::is_uri(name) { name.to_owned() } else { folder.join(name) })
    }

    /// The extension of the default file name, for the formats that have their own: JSON and SQLite.
    pub fn own_extension(&self) -> Option<&'static str> {
        match self.format? {
            FileFormat::JsonArray => Some("json"),
            FileFormat::Sqlite => Some("sqlite"),
            _ => None,
        }
    }
}

/// The extension of `path` in lower case, ignoring a final `.gz` or `.zst`.
pub(crate) fn extension(path: &Path) -> String {
    let unpacked = compression(path).and(path.file_stem()).map_or(path, Path::new);
    unpacked.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

pub(crate) fn compression(path: &Path) -> Option<Compression> {
    match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
        "gz" => Some(Compression::Gzip),
        "zst" | "zstd" => Some(Compression::Zstd),
        _ => None,
    }
}

/// Removes the unknown options, which Soufflé ignores too, and returns a warning for each.
pub(crate) fn drop_unknown_options(options: &mut FileOptions, input: bool) -> Vec<Error> {
    let known = known_options(input);
    let dropped = options.extract_if(.., |key, _| !known.contains(&key.as_str()));
    dropped.map(|(key, _)| unknown(ErrorKind::Warning, &key, input)).collect()
}

fn unknown(kind: ErrorKind, key: &str, input: bool) -> Error {
    let (side, known) = (if input { "input" } else { "output" }, known_options(input));
    let error = Error::new(kind, format!("the {side} option `{key}` means nothing to tidelog"));
    let close = |other: &&&str| strsim::osa_distance(&key.to_lowercase(), &other.to_lowercase()) <= other.len() / 4;
    match known.iter().find(close) {
        Some(other) => error.note(format!("did you mean `{other}`?")),
        None => error.note(format!("the {side} options are {}", known.join(", "))),
    }
}
