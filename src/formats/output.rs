//! Where a relation goes: into a file that appears whole or not at all, or onto standard output.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::settings::{self, Compression, FileFormat, Settings};
use super::sqlite::{self, Database};
use super::write::{self, Writer};
use crate::model::schema::{FileOptions, Schema};
use crate::{Error, ErrorKind, Facts};

/// One `.output` of one relation.
pub(crate) struct Output {
    /// The relation's name, unless the option `name` gives another.
    name: String,
    settings: Settings,
    path: PathBuf,
}

/// Outputs that are written but not yet in their places. Dropping them leaves no trace.
#[derive(Default)]
pub(crate) struct Written {
    /// The open databases, each with one transaction for all its relations. They are declared before `renames`, so that
    /// they are closed before their temporary files are deleted.
    databases: Vec<(PathBuf, Database)>,
    /// Each temporary file, with the path to which it will be renamed.
    renames: Vec<(TempPath, PathBuf)>,
    warnings: Vec<Error>,
}

impl Output {
    /// Makes the output of `relation`, which goes into `folder` unless the options say otherwise.
    pub fn new(relation: &str, options: &FileOptions, folder: &Path) -> Result<Output, Error> {
        let settings = Settings { named: true, ..Settings::parse(options, false)? };
        let name = settings.name.as_deref().unwrap_or(relation).to_owned();
        let format = options.get("format").filter(|_| settings.format.is_some());
        let extension = settings.own_extension().or(format.map(String::as_str)).unwrap_or("csv");
        let packed = if settings.compress && settings.format != Some(FileFormat::Sqlite) { ".gz" } else { "" };
        let folder = options.get("output-dir").map_or(folder, Path::new);
        let path =
            settings.named_path(options, folder).unwrap_or_else(|| folder.join(format!("{name}.{extension}{packed}")));
        Ok(Output { name, settings, path })
    }

    /// Whether it goes into a database, which other outputs may share.
    pub fn is_database(&self) -> bool {
        write::format_of(&self.settings, &self.path).is_ok_and(|format| format == FileFormat::Sqlite)
    }

    /// Whether the path is that of a device or pipe, which is written to and never replaced.
    pub fn is_device(&self) -> bool {
        fs::metadata(&self.path).is_ok_and(|old| !old.is_file())
            || ["/dev/fd", "/dev/stdout", "/dev/stderr"].iter().any(|stream| self.path.starts_with(stream))
    }

    /// The file to write, or `None` for `IO=stdout`.
    pub fn path(&self) -> Option<&Path> {
        (!self.settings.standard_stream).then_some(&self.path)
    }

    /// Prints a table between Soufflé's rule lines, and any other format as it is. Returns a warning if the text would
    /// not read back as the same facts.
    pub fn print(
        &self,
        schema: &Schema,
        facts: &Facts,
        headers: bool,
        threads: usize,
        out: &mut dyn Write,
    ) -> Result<Option<Error>, Error> {
        let writer = Writer::new(&self.settings, schema, &self.path)?;
        let relation = &self.name;
        let mut print = || {
            if !writer.is_table() {
                return writer.rows(facts, threads, out);
            }
            writeln!(out, "---------------\n{relation}")?;
            if self.settings.headers.unwrap_or(headers) {
                writer.header(out)?;
            }
            writeln!(out, "===============")?;
            writer.rows(facts, threads, out)?;
            writeln!(out, "===============").map(|()| None)
        };
        let flaw = print().map_err(|error| unwritable("the output", &error))?;
        Ok(flaw.map(|flaw| lossy(&format!("`{relation}` as printed"), &flaw)))
    }

    /// Writes the relation to a temporary file or a transaction, and adds that to `written`. A device or pipe is
    /// written to directly.
    pub fn write(&self, schema: &Schema, facts: &Facts, threads: usize, written: &mut Written) -> Result<(), Error> {
        let name = self.path.display().to_string();
        if self.is_database() {
            let database = written.database(&self.path).map_err(|error| unwritable(&name, &error))?;
            if !database.reserve(&self.name) {
                let message = format!("`{}` and another output would have the same table in {name}", self.name);
                let advice = "SQLite ignores the case of names; give one of them another `name` or `filename`";
                return Err(Error::new(ErrorKind::Program, message).note(advice));
            }
            let flaw = database.write(&self.name, &self.settings, schema, facts);
            let flaw = flaw.map_err(|error| unwritable(&name, &error))?;
            written.warnings.extend(flaw.map(|flaw| lossy(&name, &flaw)));
            return Ok(());
        }
        let writer = Writer::new(&self.settings, schema, &self.path)?;
        let content = |out: &mut dyn Write| {
            let mut out = BufWriter::new(out);
            if self.settings.headers == Some(true) && writer.is_table() {
                writer.header(&mut out)?;
            }
            let flaw = writer.rows(facts, threads, &mut out)?;
            out.flush().map(|()| flaw.map(|flaw| lossy(&name, &flaw)))
        };
        let mut write = || -> io::Result<()> {
            let (mut file, rename) = if self.is_device() {
                (File::options().append(true).open(&self.path)?, None)
            } else {
                create(&self.path)?
            };
            let warning = match settings::compression(&self.path)
                .or(self.settings.compress.then_some(Compression::Gzip))
            {
                None => content(&mut file)?,
                Some(Compression::Gzip) => {
                    let mut packer = flate2::write::GzEncoder::new(file, flate2::Compression::default());
                    (content(&mut packer)?, packer.finish()?).0
                }
                #[cfg(not(feature = "zstd"))]
                Some(Compression::Zstd) => return Err(io::Error::other(crate::model::error::left_out("zstd", "zstd"))),
                #[cfg(feature = "zstd")]
                Some(Compression::Zstd) => {
                    let mut packer = zstd::Encoder::new(file, 0)?;
                    (content(&mut packer)?, packer.finish()?).0
                }
            };
            written.renames.extend(rename);
            written.warnings.extend(warning);
            Ok(())
        };
        write().map_err(|error| unwritable(&name, &error))?;
        // No spreadsheet opens a `.facts` file.
        if settings::extension(&self.path) != "facts"
            && let Some(text) = writer.formula(facts)
        {
            let message = format!("{name} holds {text}, which a spreadsheet may run as a formula");
            let advice = "the option formulas=escape puts an apostrophe before such text, and formulas=keep leaves it";
            written.warnings.push(Error::new(ErrorKind::Warning, message).note(advice));
        }
        Ok(())
    }
}

impl Written {
    /// Returns the open database for `path`. An existing database is changed in place, since its other tables must
    /// stay. A new one starts under a temporary name.
    fn database(&mut self, path: &Path) -> io::Result<&mut Database> {
        let place = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let at = match self.databases.iter().position(|(other, _)| *other == place) {
            Some(at) => at,
            None => {
                let rename = if sqlite::is_uri(path) || path.exists() { None } else { create(path)?.1 };
                let database = Database::begin(rename.as_ref().map_or(path, |(temporary, _)| temporary));
                self.databases.push((place, database.map_err(io::Error::other)?));
                self.renames.extend(rename);
                self.databases.len() - 1
            }
        };
        Ok(&mut self.databases[at].1)
    }

    /// Takes over the files and warnings of `other`, which must hold no databases.
    pub fn append(&mut self, mut other: Written) {
        self.renames.append(&mut other.renames);
        self.warnings.append(&mut other.warnings);
    }

    /// Commits the databases and renames the files into place. Returns the warnings about all outputs.
    pub fn publish(self) -> Result<Vec<Error>, Error> {
        for (path, database) in self.databases {
            database.commit().map_err(|error| unwritable(&path.display().to_string(), &error))?;
        }
        for (temporary, path) in self.renames {
            temporary.persist(&path).map_err(|failure| unwritable(&path.display().to_string(), &failure.error))?;
        }
        Ok(self.warnings)
    }
}

/// Creates a temporary file that will replace `path`, with the permissions that writing to `path` itself would have
/// left.
fn create(path: &Path) -> io::Result<(File, Option<(TempPath, PathBuf)>)> {
    let old = fs::metadata(path).ok();
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().unwrap_or(Path::new(""));
    fs::create_dir_all(folder)?;
    let (file, temporary) =
        tempfile::Builder::new().prefix(".tidelog-").make_in(folder, |path| File::create_new(path))?.into_parts();
    if let Some(old) = old {
        file.set_permissions(old.permissions())?;
    }
    Ok((file, Some((temporary, path))))
}

pub(crate) fn unwritable(name: &str, error: &dyn Display) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write {name}: {error}"))
}

fn lossy(name: &str, flaw: &str) -> Error {
    Error::new(ErrorKind::Warning, format!("{name} would not read back as the same facts: {flaw}"))
}
