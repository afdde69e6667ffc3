//! Writes relations into a database, all in one transaction.

use std::path::Path;

use rusqlite::types::Value as Cell;
use rusqlite::{Connection, OpenFlags, OptionalExtension};
use rustc_hash::FxHashMap;
use tidelog_dataflows::values::word;

use super::read::Cells;
use super::sql::{backing, columns_of, definition, open, quoted};
use crate::formats::field::{Fields, shown};
use crate::formats::settings::Settings;
use crate::formats::write::spell_unquoted;
use crate::model::schema::{Schema, Type};
use crate::{Facts, Value};

/// A database that is being written. Dropping it rolls the transaction back.
pub struct Database {
    connection: Connection,
    /// The tables and views that have been written, in lower case.
    taken: Vec<String>,
}

impl Database {
    pub fn begin(path: &Path) -> rusqlite::Result<Database> {
        let connection = open(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
        connection.execute_batch(
            "BEGIN IMMEDIATE; CREATE TABLE IF NOT EXISTS __SymbolTable (id INTEGER PRIMARY KEY, symbol TEXT UNIQUE)",
        )?;
        Ok(Database { connection, taken: vec!["__symboltable".to_owned()] })
    }

    /// Reserves the names of the view and the table for `relation`. Returns false if either is already taken.
    pub fn reserve(&mut self, relation: &str) -> bool {
        let names = [relation.to_ascii_lowercase(), backing(relation).to_ascii_lowercase()];
        let are_free = !names.iter().any(|name| self.taken.contains(name));
        self.taken.extend(names);
        are_free
    }

    /// Replaces the rows of `relation`. If they would not read back as the same facts, it returns the reason.
    pub fn write(
        &self,
        relation: &str,
        settings: &Settings,
        schema: &Schema,
        facts: &Facts,
    ) -> rusqlite::Result<Option<String>> {
        let table = quoted(&backing(relation));
        let mut flaw = self.create(relation, schema)?;
        if facts.arity() == 0 {
            self.connection.execute(&format!("INSERT INTO {table} SELECT 1 WHERE ?1"), [!facts.is_empty()])?;
            return Ok(flaw);
        }
        let reader = Cells { fields: Fields { schema, rdf: settings.rdf, decimal_comma: false }, wraps: true };
        let mut insert = self
            .connection
            .prepare(&format!("INSERT INTO {table} VALUES ({})", vec!["?"; facts.arity()].join(", ")))?;
        let mut ids = FxHashMap::default();
        for row in facts.rows.iter() {
            for (index, (&word, column)) in row.iter().zip(&schema.columns).enumerate() {
                let symbol = word::to_position(word).filter(|_| column.kind == Type::Symbol);
                if let Some(id) = symbol.and_then(|position| ids.get(&position).copied()) {
                    insert.raw_bind_parameter::<_, i64>(index + 1, id)?;
                    continue;
                }
                let value = facts.value(word);
                let mut cell = cell(&value, &column.kind);
                if flaw.is_none() && reader.value((&cell).into(), &column.kind).as_ref() != Ok(&value) {
                    let text = shown(&value.to_string());
                    flaw = Some(format!("{text} would be another value; format=\"jsonl\" keeps it"));
                }
                if let Some(position) = symbol {
                    cell = Cell::Integer(*ids.entry(position).or_insert(self.id_of(&cell)?));
                }
                insert.raw_bind_parameter(index + 1, cell)?;
            }
            insert.raw_execute()?;
        }
        Ok(flaw)
    }

    pub fn commit(self) -> rusqlite::Result<()> {
        self.connection.execute_batch("COMMIT")?;
        self.connection.close().map_err(|(_, error)| error)
    }

    fn id_of(&self, symbol: &Cell) -> rusqlite::Result<i64> {
        let mut select = self.connection.prepare_cached("SELECT id FROM __SymbolTable WHERE symbol = ?1")?;
        match select.query_row([symbol], |row| row.get(0)).optional()? {
            Some(id) => Ok(id),
            None => self.connection.prepare_cached("INSERT INTO __SymbolTable VALUES (NULL, ?1)")?.insert([symbol]),
        }
    }

    /// Makes or empties the table of `relation`, and makes its view. If the user has their own table or view under the
    /// view's name, it is left alone, and this returns that as the reason why the facts would not read back.
    fn create(&self, relation: &str, schema: &Schema) -> rusqlite::Result<Option<String>> {
        let (table, view) = (quoted(&backing(relation)), quoted(relation));
        let (mut columns, mut shown) = (Vec::new(), Vec::new());
        for (position, column) in schema.columns.iter().enumerate() {
            let (stored, name) = (format!("{table}.\"{position}\""), quoted(&column.name));
            shown.push(match column.kind {
                // This is a subquery because SQLite limits a join to 64 tables.
                Type::Symbol => format!("(SELECT symbol FROM __SymbolTable WHERE id = {stored}) AS {name}"),
                _ => format!("{stored} AS {name}"),
            });
            let affinity = match column.kind {
                Type::Number | Type::Unsigned | Type::Symbol => "INTEGER",
                Type::Float => "REAL",
                Type::Any | Type::Compound(_) => "",
            };
            columns.push((position.to_string(), affinity.to_owned()));
        }
        if columns.is_empty() {
            (columns, shown) = (vec![("0".to_owned(), "INTEGER".to_owned())], vec!["\"0\" AS holds".to_owned()]);
        }

        let old = columns_of(&self.connection, &backing(relation))?;
        // Emptying the table keeps the indexes that the user has put on it.
        self.connection.execute_batch(&if old == columns {
            format!("DELETE FROM {table}")
        } else {
            let columns: Vec<String> =
                columns.iter().map(|(name, affinity)| format!("\"{name}\" {affinity}")).collect();
            format!("DROP TABLE IF EXISTS {table}; CREATE TABLE {table} ({})", columns.join(", "))
        })?;
        // Soufflé puts names in single quotes.
        let reads_table = |sql: &str| sql.contains(&table) || sql.contains(&format!("'{}'", backing(relation)));
        if definition(&self.connection, relation)?
            .is_some_and(|sql| !sql.starts_with("CREATE VIEW") || !reads_table(&sql))
        {
            return Ok(Some(format!("it has a `{relation}` of its own, which stays; the facts are in `_{relation}`")));
        }
        let select = format!("SELECT {} FROM {table}", shown.join(", "));
        self.connection.execute_batch(&format!("DROP VIEW IF EXISTS {view}; CREATE VIEW {view} AS {select}"))?;
        Ok(None)
    }
}

fn cell(value: &Value, kind: &Type) -> Cell {
    match (value, kind) {
        (Value::Number(number), _) => Cell::Integer(*number),
        (Value::Unsigned(number), Type::Unsigned) => Cell::Integer(number.cast_signed()),
        (Value::Unsigned(number), _) if let Ok(number) = i64::try_from(*number) => Cell::Integer(number),
        // SQLite would turn a NaN into NULL.
        (Value::Float(float), _) if !float.is_nan() => Cell::Real(*float),
        (Value::Nil, Type::Any) => Cell::Null,
        (Value::Nil, _) => Cell::Integer(0),
        _ => Cell::Text(spell_unquoted(value)),
    }
}
