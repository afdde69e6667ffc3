//! The options of one file, checked and typed.

use std::path::Path;

use crate::schema::FileOptions;
use crate::{Error, ErrorKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FileFormat {
    Tabs,
    Csv,
    Edges,
    JsonLines,
    Rdf(RdfSyntax),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RdfSyntax {
    Triples,
    Quads,
    Turtle,
    Xml,
}

impl FileFormat {
    /// The format with that extension, which is also its name in the `format` option.
    fn named(name: &str) -> Option<FileFormat> {
        Some(match name.to_ascii_lowercase().as_str() {
            "facts" | "tsv" | "tab" => FileFormat::Tabs,
            "csv" => FileFormat::Csv,
            "txt" | "edges" | "edgelist" => FileFormat::Edges,
            "jsonl" | "ndjson" => FileFormat::JsonLines,
            "nt" | "ntriples" => FileFormat::Rdf(RdfSyntax::Triples),
            "nq" | "nquads" => FileFormat::Rdf(RdfSyntax::Quads),
            "ttl" | "turtle" => FileFormat::Rdf(RdfSyntax::Turtle),
            "rdf" | "rdfs" | "owl" | "xml" | "rdfxml" => FileFormat::Rdf(RdfSyntax::Xml),
            _ => return None,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Compression {
    Gzip,
    Zstd,
}

/// `None` means that the user has not said, so that a doubtful file draws a message.
#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    pub standard_stream: bool,
    /// Whether the program gives a `filename`.
    pub named: bool,
    pub format: Option<FileFormat>,
    pub delimiter: Option<String>,
    pub quoted: Option<bool>,
    pub headers: Option<bool>,
    pub columns: Option<Vec<usize>>,
    pub trim: Option<bool>,
    pub blanks: Option<bool>,
    pub rdf: Option<bool>,
    pub decimal_comma: bool,
    pub skip: usize,
    pub encoding: Option<String>,
    pub compress: bool,
}

const BOTH: [&str; 7] = ["IO", "filename", "format", "delimiter", "rfc4180", "headers", "rdf"];
const INPUT: [&str; 7] = ["fact-dir", "columns", "trim", "blanks", "decimal", "skip", "encoding"];
const OUTPUT: [&str; 2] = ["output-dir", "compress"];
const FORMATS: &str = "tsv, csv, edges, jsonl, nt, nq, ttl or rdfxml";

impl Settings {
    pub fn parse(options: &FileOptions, input: bool) -> Result<Settings, Error> {
        let known = [&BOTH[..], if input { &INPUT[..] } else { &OUTPUT[..] }].concat();
        let stream = if input { "stdin" } else { "stdout" };
        let mut settings = Settings::default();
        for (key, value) in options {
            let wrong = |wanted: &str| {
                Error::new(ErrorKind::Program, format!("the option `{key}` must be {wanted}, not {value:?}"))
            };
            let flag = || value.to_ascii_lowercase().parse::<bool>().map_err(|_| wrong("true or false"));
            match key.as_str() {
                _ if !known.contains(&key.as_str()) => return Err(unknown(key, &known, input)),
                "IO" if value == "file" || value == stream => settings.standard_stream = value == stream,
                "IO" => {
                    let error = Error::new(ErrorKind::Unsupported, format!("`IO={value}` is not supported"));
                    let advice = match value.as_str() {
                        "json" | "jsonfile" => "format=jsonl gives JSON Lines, with one row on each line".to_owned(),
                        "stdoutprintsize" => "use `.printsize`".to_owned(),
                        _ => format!("use IO=file or IO={stream}"),
                    };
                    return Err(error.note(advice));
                }
                "filename" | "delimiter" if value.is_empty() => return Err(wrong("at least one character")),
                "filename" => settings.named = true,
                "delimiter" if value.contains(['\n', '\r']) => return Err(wrong("free of line ends")),
                "delimiter" => settings.delimiter = Some(value.replace("\\t", "\t")),
                "format" => settings.format = Some(FileFormat::named(value).ok_or_else(|| wrong(FORMATS))?),
                "rfc4180" => settings.quoted = Some(flag()?),
                "headers" => settings.headers = Some(flag()?),
                "rdf" => settings.rdf = Some(flag()?),
                "trim" => settings.trim = Some(flag()?),
                "blanks" => settings.blanks = Some(flag()?),
                "compress" => settings.compress = flag()?,
                "decimal" if value == "," || value == "." => settings.decimal_comma = value == ",",
                "decimal" => return Err(wrong("\".\" or \",\"")),
                "skip" => settings.skip = value.parse().map_err(|_| wrong("a number of lines"))?,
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

    /// The format that the options ask for, or else the extension. Soufflé knows no extensions, so tabs are the default.
    pub fn format_of(&self, path: &Path) -> Result<FileFormat, Error> {
        let extension = extension(path);
        let format = match (self.format, FileFormat::named(&extension)) {
            (Some(format), _) | (_, Some(format @ (FileFormat::Csv | FileFormat::Tabs))) => format,
            _ if self.delimiter.is_some() || self.quoted.is_some() => FileFormat::Tabs,
            (_, Some(format)) => format,
            _ if ["json", "jsonld", "trig", "n3", "parquet", "xlsx"].contains(&extension.as_str()) => {
                let message = format!("{}: .{extension} files are not supported", path.display());
                let advice = format!("if it is really of another kind, set the option `format` to {FORMATS}");
                return Err(Error::new(ErrorKind::Unsupported, message).note(advice));
            }
            _ => FileFormat::Tabs,
        };
        if self.columns.is_some() && matches!(format, FileFormat::JsonLines | FileFormat::Rdf(_)) {
            let message = format!("{}: the option `columns` is supported only for tables", path.display());
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(format)
    }
}

/// In lower case, and from before any `.gz` or `.zst`.
pub(super) fn extension(path: &Path) -> String {
    let unpacked = compression(path).and(path.file_stem()).map_or(path, Path::new);
    unpacked.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

pub(super) fn compression(path: &Path) -> Option<Compression> {
    match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
        "gz" => Some(Compression::Gzip),
        "zst" | "zstd" => Some(Compression::Zstd),
        _ => None,
    }
}

fn unknown(key: &str, known: &[&str], input: bool) -> Error {
    let side = if input { "input" } else { "output" };
    let error = Error::new(ErrorKind::Unsupported, format!("the {side} option `{key}` is not supported"));
    let close = |other: &&&str| strsim::osa_distance(&key.to_lowercase(), &other.to_lowercase()) <= other.len() / 4;
    match known.iter().find(close) {
        Some(other) => error.note(format!("did you mean `{other}`?")),
        None => error.note(format!("the {side} options are {}", known.join(", "))),
    }
}
