//! SQLite databases, in Soufflé's layout.
//!
//! A relation `r` is read from any table or view of that name. It is written to a table `_r`, which holds each symbol as
//! its id in the table `__SymbolTable`, and to a view `r`, which shows the symbols. Values reach SQL only as parameters,
//! and names only through [`quoted`].

mod read;
mod write;

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, OptionalExtension};

pub(super) use self::read::read;
pub(super) use self::write::Database;

/// What every database file starts with.
pub(super) const MAGIC: &[u8; 16] = b"SQLite format 3\0";

/// How long to wait for another process that has locked the database.
const PATIENCE: Duration = Duration::from_secs(5);

/// Whether the file is a database, whatever it is called. A pipe is not looked into.
pub(super) fn is_database(path: &Path) -> bool {
    let mut head = [0; MAGIC.len()];
    path.is_file() && File::open(path).and_then(|mut file| file.read_exact(&mut head)).is_ok() && head == *MAGIC
}

/// Whether SQLite itself interprets the name, which then lies in no folder.
pub(super) fn is_uri(name: &Path) -> bool {
    name.to_str().is_some_and(|name| name.starts_with("file:") || name == ":memory:")
}

fn open(path: &Path, flags: OpenFlags) -> rusqlite::Result<Connection> {
    let connection = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_URI)?;
    connection.busy_timeout(PATIENCE).map(|()| connection)
}

/// A name as an SQL identifier.
fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// The name of the table behind the view of a relation.
fn backing(relation: &str) -> String {
    format!("_{relation}")
}

/// The statement that made the table or view `name`, if there is one. SQLite ignores the case of names.
fn definition(connection: &Connection, name: &str) -> rusqlite::Result<Option<String>> {
    let sql = "SELECT sql FROM sqlite_master WHERE type IN ('table', 'view') AND name = ?1 COLLATE NOCASE";
    connection.query_row(sql, [name], |row| row.get(0)).optional()
}

/// The name and declared type of each column that `SELECT *` gives. There are none if there is no such table or view.
fn columns_of(connection: &Connection, table: &str) -> rusqlite::Result<Vec<(String, String)>> {
    let mut select = connection.prepare("SELECT name, type FROM pragma_table_xinfo(?1) WHERE hidden <> 1")?;
    select.query_map([table], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
}
