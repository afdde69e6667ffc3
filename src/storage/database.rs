//! A data folder's state, in a redb database.
//!
//! The database holds the current state and no history, so the time to open it depends only on that state. An epoch is
//! one transaction, so a crash leaves all of the epoch or none of it. Commits take two phases. With a single phase,
//! redb could not tell later damage to the last commit from a torn write, and would silently go back to the epoch
//! before.

use std::fs::File;
use std::path::{Path, PathBuf};

use redb::{CompactionMode, Database, ReadableDatabase, ReadableTable, TableDefinition, TableHandle};

use super::{Entry, Origin, State, encoding, folder};
use crate::{Batch, Error, ErrorKind, Facts};

/// The table of everything but the facts. It has a text value under each of the keys below.
const HEADER: TableDefinition<&str, &str> = TableDefinition::new("header");
const EPOCH: &str = "epoch";
const PROGRAM: &str = "program";
const PLACES: &str = "places";
const FIRST_PROGRAM: &str = "first program";
const FIRST_FACTS: &str = "first facts";

/// The file is compacted when it holds less than `1 / SHRINKAGE` of what it has had room for, and that is at least
/// [`LEAST_BYTES`].
const SHRINKAGE: u64 = 4;
const LEAST_BYTES: u64 = 1 << 20;
/// About what a fact takes in the file besides its key.
const BYTES_PER_FACT: u64 = 8;

/// A relation that was ever given base facts has a table named `RELATION/ARITY`.
fn facts_table(name: &str) -> TableDefinition<'_, &'static [u8], ()> {
    TableDefinition::new(name)
}

pub struct DataFolder {
    database: Database,
    folder: PathBuf,
    /// About how many bytes the facts take, and the most that they have taken since the file was compacted.
    bytes: u64,
    most_bytes: u64,
    /// The locked `format` file. It is declared last, so that the lock is released after the database is closed.
    _lock: File,
}

/// An epoch that is written but not committed. Dropping it leaves the folder as it was.
pub struct Staged {
    transaction: redb::WriteTransaction,
    bytes: u64,
}

impl DataFolder {
    pub fn open(folder: &Path) -> Result<DataFolder, Error> {
        let (database, _lock) = folder::open(folder)?;
        Ok(DataFolder { database, folder: folder.to_owned(), bytes: 0, most_bytes: 0, _lock })
    }

    /// Reads the state of a folder that no engine has open, and changes nothing in it.
    pub fn read_only(folder: &Path) -> Result<Option<State>, Error> {
        folder::inspect(folder, |database| read(database, &mut 0).map_err(|error| folder::damaged(folder, error)))
    }

    pub fn path(&self) -> &Path {
        &self.folder
    }

    pub fn read(&mut self) -> Result<Option<State>, Error> {
        let state = read(&self.database, &mut self.bytes).map_err(|error| folder::damaged(&self.folder, error))?;
        self.most_bytes = folder::size(&self.folder);
        self.compact_if_due();
        Ok(state)
    }

    pub fn stage(&mut self, entry: &Entry) -> Result<Staged, Error> {
        if let Some((text, _)) = &entry.program {
            // Printing can add parentheses, so the printed rule may exceed a limit of the parser that the original did
            // not.
            Batch::parse("the program as it would be stored", text)
                .map_err(|error| error.note("a rule that would not read back cannot be stored"))?;
        }
        let staged = self.try_stage(entry).map_err(|error| self.failed(error))?;
        self.most_bytes = self.most_bytes.max(staged.bytes);
        Ok(staged)
    }

    fn try_stage(&self, entry: &Entry) -> Result<Staged, redb::Error> {
        let mut transaction = self.database.begin_write()?;
        transaction.set_two_phase_commit(true);
        let mut header = transaction.open_table(HEADER)?;
        header.insert(EPOCH, &*entry.epoch.to_string())?;
        if let Some((program, places)) = &entry.program {
            header.insert(PROGRAM, &**program)?;
            header.insert(PLACES, &**places)?;
        }
        if let Some(origin) = entry.origin {
            header.insert(FIRST_PROGRAM, &*origin.program)?;
            header.insert(FIRST_FACTS, &*origin.facts)?;
        }
        drop(header);
        let mut bytes = self.bytes;
        for edit in entry.edits {
            let name = format!("{}/{}", edit.relation, edit.facts.arity());
            let mut table = transaction.open_table(facts_table(&name))?;
            for_each_key(&edit.facts, |key| match edit.insert {
                true => table.insert(key, ()).map(|old| bytes += old.map_or(size(key), |_| 0)),
                false => table.remove(key).map(|old| bytes -= old.map_or(0, |_| size(key))),
            })?;
        }
        Ok(Staged { transaction, bytes })
    }

    /// Returns once the epoch is on the disk.
    pub fn commit(&mut self, staged: Staged) -> Result<(), Error> {
        staged.transaction.commit().map_err(|error| self.failed(error.into()))?;
        self.bytes = staged.bytes;
        self.compact_if_due();
        Ok(())
    }

    /// Compaction is a series of ordinary commits, so neither a crash nor a failure during it loses anything. If the
    /// disk has failed, the next epoch says so.
    fn compact_if_due(&mut self) {
        if self.most_bytes > LEAST_BYTES.max(SHRINKAGE * self.bytes) {
            let _ = self.database.compact(CompactionMode::Maximum);
            self.most_bytes = self.bytes;
        }
    }

    fn failed(&self, error: redb::Error) -> Error {
        Error::new(ErrorKind::Stopped, format!("cannot write to the data folder {}: {error}", self.folder.display()))
            .note("every batch that was acknowledged is kept; free some space or mend the disk, and start again")
    }
}

/// Reads the state, and adds the size of its facts to `bytes`.
fn read(database: &dyn ReadableDatabase, bytes: &mut u64) -> Result<Option<State>, Box<dyn std::error::Error>> {
    let transaction = database.begin_read()?;
    let tables: Vec<String> = transaction.list_tables()?.map(|table| table.name().to_owned()).collect();
    if tables.is_empty() {
        return Ok(None);
    }
    let mut facts = Vec::new();
    for name in tables.iter().filter(|name| *name != HEADER.name()) {
        let (relation, arity) = name.rsplit_once('/').ok_or("it has a table of no known kind")?;
        let mut rows = Facts::new(arity.parse()?);
        for row in transaction.open_table(facts_table(name))?.range(..)? {
            let (key, _) = row?;
            *bytes += size(key.value());
            rows.push(&encoding::decode(key.value(), rows.arity()).ok_or("a fact cannot be decoded")?);
        }
        facts.push((relation.to_owned(), rows));
    }
    let header = transaction.open_table(HEADER)?;
    let field = |key: &str| -> Result<String, Box<dyn std::error::Error>> {
        Ok(header.get(key)?.ok_or_else(|| format!("it has no {key}"))?.value().to_owned())
    };
    let origin = Origin { program: field(FIRST_PROGRAM)?, facts: field(FIRST_FACTS)? };
    Ok(Some(State {
        epoch: field(EPOCH)?.parse()?,
        program: field(PROGRAM)?,
        places: field(PLACES).unwrap_or_default(),
        origin,
        facts,
    }))
}

fn size(key: &[u8]) -> u64 {
    key.len() as u64 + BYTES_PER_FACT
}

/// Calls `visit` with the key of each fact. The keys are sorted, so that a large edit visits each page of the database
/// once.
fn for_each_key<E>(facts: &Facts, mut visit: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
    let (mut bytes, mut spans) = (Vec::new(), Vec::with_capacity(facts.len()));
    for fact in facts.iter() {
        let start = bytes.len();
        encoding::encode(&fact, &mut bytes);
        spans.push(start..bytes.len());
    }
    spans.sort_unstable_by_key(|span| &bytes[span.clone()]);
    spans.into_iter().try_for_each(|span| visit(&bytes[span]))
}
