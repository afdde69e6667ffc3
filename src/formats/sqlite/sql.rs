//! Connections, names and the catalogue, for both reading and writing.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, OptionalExtension};

/// How long to wait for another process that has locked the database.
const PATIENCE: Duration = Duration::from_secs(5);

pub fn open(path: &Path, flags: OpenFlags) -> rusqlite::Result<Connection> {
    let connection = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_URI)?;
    connection.busy_timeout(PATIENCE).map(|()| connection)
}

/// A name as an SQL identifier.
pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// The name of the table behind the view of a relation.
pub fn backing(relation: &str) -> String {
    format!("_{relation}")
}

/// The statement that made the table or view `name`, if there is one. SQLite ignores the case of names.
pub fn definition(connection: &Connection, name: &str) -> rusqlite::Result<Option<String>> {
    let sql = "SELECT sql FROM sqlite_master WHERE type IN ('table', 'view') AND name = ?1 COLLATE NOCASE";
    connection.query_row(sql, [name], |row| row.get(0)).optional()
}

/// The name and declared type of each column that `SELECT *` gives. There are none if there is no such table or view.
pub fn columns_of(connection: &Connection, table: &str) -> rusqlite::Result<Vec<(String, String)>> {
    let mut select = connection.prepare("SELECT name, type FROM pragma_table_xinfo(?1) WHERE hidden <> 1")?;
    select.query_map([table], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
}
