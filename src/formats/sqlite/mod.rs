//! SQLite databases, in Soufflé's layout.
//!
//! A relation `r` is read from any table or view of that name. It is written to a table `_r`, which holds each symbol
//! as its id in the table `__SymbolTable`, and to a view `r`, which shows the symbols. Values reach SQL only as
//! parameters, and names only through `quoted`.

#[cfg(not(feature = "sqlite"))]
mod absent;
#[cfg(feature = "sqlite")]
mod read;
#[cfg(feature = "sqlite")]
mod sql;
#[cfg(feature = "sqlite")]
mod write;

use std::fs::File;
use std::io::Read;
use std::path::Path;

#[cfg(not(feature = "sqlite"))]
pub(super) use self::absent::{Database, read};
#[cfg(feature = "sqlite")]
pub(super) use self::read::read;
#[cfg(feature = "sqlite")]
pub(super) use self::write::Database;

/// What every database file starts with.
pub(super) const MAGIC: &[u8; 16] = b"SQLite format 3\0";

/// Whether the file is a database, judged by its first bytes and not its name. A pipe is never read to find out.
pub(super) fn is_database(path: &Path) -> bool {
    let mut head = [0; MAGIC.len()];
    path.is_file() && File::open(path).and_then(|mut file| file.read_exact(&mut head)).is_ok() && head == *MAGIC
}

/// Whether the name is a URI or `:memory:`. SQLite interprets those itself, so they must not be joined to a folder.
pub(super) fn is_uri(name: &Path) -> bool {
    name.to_str().is_some_and(|name| name.starts_with("file:") || name == ":memory:")
}
