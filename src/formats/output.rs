//! Where a relation goes: into a file that appears whole or not at all, or onto standard output.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::settings::{self, Compression, Settings};
use super::write::Writer;
use crate::schema::{FileOptions, Schema};
use crate::{Error, ErrorKind, Facts};

/// One `.output` of one relation.
pub(crate) struct Output {
    settings: Settings,
    path: PathBuf,
}

/// A file that is written but not yet in its place. Dropping it leaves no trace.
pub(crate) struct Written {
    /// The temporary file and its place, unless the output is a device or pipe.
    rename: Option<(TempPath, PathBuf)>,
    warning: Option<Error>,
}

impl Output {
    /// It writes into `folder` unless its options say otherwise.
    pub fn new(relation: &str, options: &FileOptions, folder: &Path) -> Result<Output, Error> {
        let settings = Settings { named: true, ..Settings::parse(options, false)? };
        let extension = options.get("format").map_or("csv", String::as_str);
        let packed = if settings.compress { ".gz" } else { "" };
        let name = options.get("filename").cloned().unwrap_or_else(|| format!("{relation}.{extension}{packed}"));
        Ok(Output { settings, path: options.get("output-dir").map_or(folder, Path::new).join(name) })
    }

    /// Whether the path is that of a device or pipe, which is written to and never replaced.
    pub fn is_device(&self) -> bool {
        fs::metadata(&self.path).is_ok_and(|old| !old.is_file())
            || ["/dev/fd", "/dev/stdout", "/dev/stderr"].iter().any(|stream| self.path.starts_with(stream))
    }

    /// `None` for `IO=stdout`.
    pub fn path(&self) -> Option<&Path> {
        (!self.settings.standard_stream).then_some(&self.path)
    }

    /// Prints a table in Soufflé's frame, and any other format bare.
    pub fn print(
        &self,
        relation: &str,
        schema: &Schema,
        facts: &Facts,
        headers: bool,
        out: &mut dyn Write,
    ) -> Result<Option<Error>, Error> {
        let writer = Writer::new(&self.settings, schema, &self.path)?;
        let mut print = || {
            if !writer.is_table() {
                return writer.rows(facts, out);
            }
            writeln!(out, "---------------\n{relation}")?;
            if self.settings.headers.unwrap_or(headers) {
                writer.header(out)?;
            }
            writeln!(out, "===============")?;
            writer.rows(facts, out)?;
            writeln!(out, "===============").map(|()| None)
        };
        let flaw = print().map_err(|error| unwritable("the output", &error))?;
        Ok(flaw.map(|flaw| lossy(&format!("`{relation}` as printed"), &flaw)))
    }

    pub fn write(&self, schema: &Schema, facts: &Facts) -> Result<Written, Error> {
        let writer = Writer::new(&self.settings, schema, &self.path)?;
        let name = self.path.display().to_string();
        let content = |out: &mut dyn Write| {
            let mut out = BufWriter::new(out);
            if self.settings.headers == Some(true) && writer.is_table() {
                writer.header(&mut out)?;
            }
            let flaw = writer.rows(facts, &mut out)?;
            out.flush().map(|()| flaw.map(|flaw| lossy(&name, &flaw)))
        };
        let write = || {
            let (mut file, rename) = if self.is_device() {
                (File::options().append(true).open(&self.path)?, None)
            } else {
                create(&self.path)?
            };
            let warning =
                match settings::compression(&self.path).or(self.settings.compress.then_some(Compression::Gzip)) {
                    None => content(&mut file)?,
                    Some(Compression::Gzip) => {
                        let mut packer = flate2::write::GzEncoder::new(file, flate2::Compression::default());
                        (content(&mut packer)?, packer.finish()?).0
                    }
                    Some(Compression::Zstd) => {
                        let mut packer = zstd::Encoder::new(file, 0)?;
                        (content(&mut packer)?, packer.finish()?).0
                    }
                };
            Ok(Written { rename, warning })
        };
        write().map_err(|error| unwritable(&name, &error))
    }
}

impl Written {
    /// Puts the file in its place, and returns a warning if it would not read back as the same facts.
    pub fn publish(self) -> Result<Option<Error>, Error> {
        if let Some((temporary, path)) = self.rename {
            temporary.persist(&path).map_err(|failure| unwritable(&path.display().to_string(), &failure.error))?;
        }
        Ok(self.warning)
    }
}

/// A file to take the place of `path`, with the permissions that writing to `path` would have left.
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

pub(crate) fn unwritable(name: &str, error: &io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write {name}: {error}"))
}

fn lossy(name: &str, flaw: &str) -> Error {
    Error::new(ErrorKind::Warning, format!("{name} would not read back as the same facts: {flaw}"))
}
