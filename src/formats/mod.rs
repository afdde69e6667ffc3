//! Reads and writes data files, and has the parts that change streams share with them.
//!
//! All text enters through [`decode`], which handles compression and encoding. Data files then go through [`lines`],
//! which handles line ends and limits. So each format sees only clean UTF-8, and all formats accept the same
//! compressions, encodings and line ends.

mod blocks;
mod content;
pub(crate) mod decode;
mod doubts;
mod empty;
pub(crate) mod field;
mod formula;
mod guarded;
mod header;
pub(crate) mod json;
mod json_array;
mod json_rows;
mod json_text;
mod kinds;
pub(crate) mod lines;
mod load;
mod margins;
mod output;
mod rdf;
pub(crate) mod render;
pub(crate) mod settings;
mod split;
mod sqlite;
mod table;
mod term;
#[cfg(test)]
mod tests;
mod write;

use std::path::{Path, PathBuf};

use crate::model::schema::FileOptions;
use crate::{Error, ErrorKind};
pub(crate) use decode::Decoder;
pub use json::{value_from_json, value_to_json};
use lines::Lines;
pub(crate) use load::{File, Loaded, Loader};
pub(crate) use output::{Output, Written, unwritable};
use settings::Settings;
pub(crate) use settings::{drop_unknown_options, is_for_graphs};
pub(crate) use term::literal;

/// Refuses, by name, any option of an `.input` or `.output` that is unknown, unsupported or ill-formed.
pub(crate) fn check_options(options: &FileOptions, input: bool) -> Result<(), Error> {
    let settings = Settings::parse(options, input)?;
    let path = Path::new(options.get("filename").map_or("", String::as_str));
    if input { settings.format_of(path) } else { write::format_of(&settings, path) }.map(drop)
}

/// The file that `.input relation` reads. If `relation.facts` is absent, `relation.facts.gz`, `relation.facts.zst` or
/// `relation.FACTS` stands in for it.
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

/// The options for `path` when it is loaded in place of an `.input`'s file. If both files have the same extension they
/// are taken to be laid out alike, so the options of the `.input` hold wherever the load gives none.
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

/// Reads the text of a program and decodes it to UTF-8. Lines may still end in CRLF.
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
