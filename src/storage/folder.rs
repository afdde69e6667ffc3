//! The files of a data folder: `format`, which names the version and is locked while the folder is in use, and the
//! database.
//!
//! A new database is made under a temporary name and renamed once it is complete, and `format` is written after that.
//! So a crash while the folder is being made leaves nothing that looks like damage, and a folder with a lost or emptied
//! file is never taken for a new one.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::Path;

use redb::{Database, DatabaseError, ReadableDatabase, StorageError};

use crate::{Error, ErrorKind};

const VERSION: u32 = 1;
const FORMAT_PREFIX: &str = "tidelog data format ";
const FORMAT: &str = "format";
const DATABASE: &str = "state.redb";
/// The engine holds all facts anyway, so the cache need only keep the upper levels of the trees.
const CACHE_BYTES: usize = 32 << 20;

/// Returns the database, and the file whose lock keeps other processes out.
pub fn open(folder: &Path) -> Result<(Database, File), Error> {
    let (path, cannot) = (folder.join(DATABASE), |error| unopened(folder, error));
    make_folder(folder).map_err(cannot)?;
    let mut format = private().read(true).append(true).create(true).open(folder.join(FORMAT)).map_err(cannot)?;
    let line = read_format(folder, &format, format.try_lock())?;
    let is_new = line.is_empty();
    if !is_new {
        check_version(folder, &line)?;
    } else if !path.try_exists().map_err(cannot)? {
        create(&path).map_err(|error| unusable(folder, format!("cannot be set up: {error}")))?;
    }

    let database = builder().open(&path).map_err(|error| explain(folder, error))?;
    if is_new {
        if has_tables(&database).map_err(|error| damaged(folder, error))? {
            return Err(damaged(folder, "its file `format` is missing or empty"));
        }
        let written = format.write_all(format!("{FORMAT_PREFIX}{VERSION}\n").as_bytes());
        written.and_then(|()| format.sync_all()).and_then(|()| sync_names(folder)).map_err(cannot)?;
    }
    Ok((database, format))
}

/// Lets `read` see the database, without writing to the folder.
pub fn inspect<T>(folder: &Path, read: impl FnOnce(&dyn ReadableDatabase) -> Result<T, Error>) -> Result<T, Error> {
    let (path, cannot) = (folder.join(DATABASE), |error| unopened(folder, error));
    let format = match File::open(folder.join(FORMAT)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        format => Some(format.map_err(cannot)?),
    };
    let line = format.as_ref().map(|format| read_format(folder, format, format.try_lock_shared())).transpose()?;
    let line = line.unwrap_or_default();
    if !line.is_empty() {
        check_version(folder, &line)?;
    } else if !path.exists() {
        return Err(unusable(folder, "holds no stored state".into()));
    }
    let read = |database: &dyn ReadableDatabase| {
        if line.is_empty() && has_tables(database).map_err(|error| damaged(folder, error))? {
            return Err(damaged(folder, "its file `format` is missing or empty"));
        }
        read(database)
    };
    match builder().open_read_only(&path) {
        // After a crash, redb must repair the file before it reads it. So it gets a copy.
        Err(DatabaseError::RepairAborted) => {
            let mut copy = tempfile::NamedTempFile::new().map_err(cannot)?;
            io::copy(&mut File::open(&path).map_err(cannot)?, &mut copy).map_err(cannot)?;
            read(&builder().open(copy.path()).map_err(|error| explain(folder, error))?)
        }
        database => read(&database.map_err(|error| explain(folder, error))?),
    }
}

/// The size of the database's file.
pub fn size(folder: &Path) -> u64 {
    fs::metadata(folder.join(DATABASE)).map_or(0, |file| file.len())
}

fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true);
    builder
}

/// Makes the folder if it is missing. Others cannot list it, but can reach a file that its owner later opens up to them.
fn make_folder(folder: &Path) -> io::Result<()> {
    folder.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o711);
    builder.recursive(true).create(folder)
}

/// Options with which a new file is for its owner alone.
fn private() -> fs::OpenOptions {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.truncate(false).clone()
}

/// The line of the file `format`, given the outcome of locking it.
fn read_format(folder: &Path, format: &File, lock: Result<(), TryLockError>) -> Result<String, Error> {
    lock.map_err(|error| match error {
        TryLockError::WouldBlock => in_use(folder),
        TryLockError::Error(error) => unopened(folder, error),
    })?;
    let mut line = Vec::new();
    format.take(100).read_to_end(&mut line).map_err(|error| unopened(folder, error))?;
    Ok(String::from_utf8_lossy(&line).into_owned())
}

fn check_version(folder: &Path, line: &str) -> Result<(), Error> {
    match line.trim_end().strip_prefix(FORMAT_PREFIX).and_then(|version| version.parse::<u32>().ok()) {
        Some(VERSION) => Ok(()),
        Some(newer) if newer > VERSION => {
            let error = unusable(folder, format!("has the newer format {newer}, and this tidelog reads {VERSION}"));
            Err(error.note("use the release that wrote it, or have that release `dump` it; nothing was changed"))
        }
        _ => Err(damaged(folder, "its file `format` names no version")),
    }
}

fn create(path: &Path) -> Result<(), redb::Error> {
    let draft = path.with_extension("new");
    private().write(true).create(true).truncate(true).open(&draft)?;
    Database::create(&draft)?.close()?;
    fs::rename(draft, path)?;
    Ok(sync_names(path.parent().expect("a file in a folder"))?)
}

/// Syncs the folder's directory entries to the disk, and also those of its parent if the parent can be opened.
fn sync_names(folder: &Path) -> io::Result<()> {
    if cfg!(unix) {
        File::open(folder)?.sync_all()?;
        File::open(folder.join("..")).map_or(Ok(()), |parent| parent.sync_all())?;
    }
    Ok(())
}

fn has_tables(database: &dyn ReadableDatabase) -> Result<bool, redb::Error> {
    Ok(database.begin_read()?.list_tables()?.next().is_some())
}

fn explain(folder: &Path, error: DatabaseError) -> Error {
    use io::ErrorKind::{InvalidData, NotFound, UnexpectedEof};
    match error {
        DatabaseError::DatabaseAlreadyOpen => in_use(folder),
        DatabaseError::Storage(StorageError::Io(error))
            if !matches!(error.kind(), InvalidData | NotFound | UnexpectedEof) =>
        {
            unopened(folder, error)
        }
        error => damaged(folder, format_args!("{DATABASE}: {error}")),
    }
}

fn unusable(folder: &Path, why: String) -> Error {
    Error::new(ErrorKind::Io, format!("the data folder {} {why}", folder.display()))
}

fn unopened(folder: &Path, error: io::Error) -> Error {
    unusable(folder, format!("cannot be opened: {error}"))
}

fn in_use(folder: &Path) -> Error {
    unusable(folder, "is in use by another process".into())
        .note("stop that one first; a running server gives its state at GET /v1/dump")
}

pub fn damaged(folder: &Path, cause: impl std::fmt::Display) -> Error {
    unusable(folder, format!("is damaged: {cause}"))
        .note("nothing was discarded; restore the folder from a backup, or start a new folder from a dump")
}
