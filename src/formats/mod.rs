//! Data files and change streams, in and out.
//!
//! All text enters through [`decode`], which settles compression and encoding, and data files then through [`lines`],
//! which settles line ends and limits. So each format sees only clean UTF-8, and a way of saving files that one format
//! copes with, all do.

mod decode;
mod field;
mod header;
mod json;
mod json_array;
mod lines;
mod output;
mod rdf;
mod render;
mod settings;
mod split;
mod sqlite;
mod stream;
mod table;
mod term;
#[cfg(test)]
mod tests;
mod write;

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::schema::{FileOptions, Schema};
use crate::{Error, ErrorKind, Facts, Options};
pub(crate) use decode::Decoder;
pub use json::{value_from_json, value_to_json};
use lines::Lines;
pub(crate) use output::{Output, Written, unwritable};
pub(crate) use settings::drop_unknown_options;
use settings::{FileFormat, Settings};
pub use stream::{Format, Updates};
pub(crate) use term::literal;

/// What a data file holds.
#[derive(Debug, Default)]
pub(crate) struct Loaded {
    /// In the order of the file, with any repeats.
    pub facts: Facts,
    pub warnings: Vec<Error>,
    /// The distinct blank nodes that kept the label the file gave them, such as `_:b`.
    pub blank_nodes: Vec<Arc<str>>,
}

/// Reads a data file for `relation`. Without a `schema` the file sets the arity, and an empty one gives no facts of arity 0.
///
/// A `filename` among the `options` marks a file that a Soufflé program names, which is read as Soufflé would read it
/// wherever Soufflé can.
pub(crate) fn read(
    relation: &str,
    path: &Path,
    options: &FileOptions,
    schema: Option<&Schema>,
    engine: &Options,
) -> Result<Loaded, Error> {
    let settings = Settings::parse(options, true)?;
    let is_database = !settings.standard_stream && sqlite::is_database(path);
    let format = if is_database { FileFormat::Sqlite } else { settings.format_of(path)? };
    if format == FileFormat::Sqlite {
        return sqlite::read(path, settings.name.as_deref().unwrap_or(relation), &settings, schema);
    }
    let (name, source): (String, Box<dyn Read>) = if settings.standard_stream {
        ("<stdin>".into(), Box::new(std::io::stdin()))
    } else {
        (path.display().to_string(), Box::new(decode::open(path)?))
    };
    let source = decode::unpack(source).map_err(|error| decode::unreadable(&name, &error))?;
    let decoder = match &settings.encoding {
        Some(encoding) => Decoder::new(source, Some(encoding))?.insist(),
        None => Decoder::new(source, engine.encoding.as_deref())?,
    };
    if format == FileFormat::JsonArray {
        return json_array::read(&name, decoder, schema);
    }
    let mut lines = Lines::new(name, decoder);
    for _ in 0..settings.skip {
        if !lines.advance()? {
            break;
        }
    }
    match format {
        FileFormat::JsonLines => json::read(lines, schema),
        FileFormat::Rdf(syntax) => rdf::read(lines, syntax, schema, path, engine.scope_blank_nodes),
        _ => table::read(lines, format, &settings, schema),
    }
}

/// Refuses, by name, any option of an `.input` or `.output` that is unknown, unsupported or ill-formed.
pub(crate) fn check_options(options: &FileOptions, input: bool) -> Result<(), Error> {
    let settings = Settings::parse(options, input)?;
    let path = Path::new(options.get("filename").map_or("", String::as_str));
    if input { settings.format_of(path) } else { write::format_of(&settings, path) }.map(drop)
}

/// The file that `.input relation` reads. If `relation.facts` is absent, a packed or upper-case twin stands in for it.
pub(crate) fn input_path(relation: &str, options: &FileOptions, fact_dir: &Path) -> PathBuf {
    let folder = options.get("fact-dir").map_or(fact_dir, Path::new);
    let folder = if folder == Path::new(".") { Path::new("") } else { folder };
    let settings = Settings::parse(options, true).unwrap_or_default();
    let path = |extension: &str| folder.join(format!("{}.{extension}", settings.name.as_deref().unwrap_or(relation)));
    if let Some(path) = settings.named_path(options, folder).or_else(|| settings.own_extension().map(path)) {
        return path;
    }
    let mut twins = ["facts", "facts.gz", "facts.zst", "FACTS"].into_iter().map(path);
    twins.find(|path| path.exists()).unwrap_or_else(|| path("facts"))
}

/// The options for `path` when it is loaded in place of an `.input`'s file. If both files have the same extension they are
/// taken to be laid out alike, so the options of the `.input` hold wherever the load gives none.
pub(crate) fn options_in_place_of(input: &FileOptions, path: &Path, given: &FileOptions) -> FileOptions {
    let replaced = &input_path("r", input, Path::new(""));
    let mut options = input.clone();
    options.retain(|key, value| {
        (key != "IO" || value == "sqlite" || value == "jsonfile")
            && settings::extension(replaced) == settings::extension(path)
    });
    options.extend(given.clone());
    options
}

/// The text of a program, however it was saved. Lines may still end in CRLF.
pub(crate) fn read_text(path: &Path, encoding: Option<&str>) -> Result<String, Error> {
    const MAX_PROGRAM: usize = 1 << 30;
    let mut lines = Lines::new(path.display().to_string(), Decoder::new(decode::open(path)?, encoding)?);
    let mut text = String::new();
    while lines.advance_block()? {
        text.push_str(lines.block());
        if text.len() > MAX_PROGRAM {
            return Err(Error::new(ErrorKind::Limit, format!("{} is longer than 1 GiB", path.display())));
        }
    }
    Ok(text)
}

fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
