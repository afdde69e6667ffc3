//! Tables that a database does not hold, but reads in a [mirror](crate::mirror), through the mirror's own indexes.

use rustc_hash::FxHashMap;
use tidelog_dataflows::values::Word;

use super::database::TableId;
use crate::mirror::{Finder, Patience, Version};

#[derive(Default)]
pub struct Borrowed {
    /// For each borrowed table, its facts during the evaluation in flight.
    versions: Vec<Option<Version>>,
    /// Each way in which the plans look into such a table, with its finder once this evaluation has needed it.
    lookups: Vec<(TableId, Vec<usize>, Option<Finder>)>,
    /// The results of [`Borrowed::matches`] without a key.
    estimates: FxHashMap<(TableId, Vec<usize>), usize>,
    pub patience: Patience,
}

impl Borrowed {
    pub fn lend(&mut self, table: TableId, version: Version) {
        self.versions.resize(self.versions.len().max(table + 1), None);
        self.versions[table] = Some(version);
    }

    /// Lets go of all versions. The plans stay valid for other versions of the same tables.
    pub fn give_back(&mut self) {
        self.versions.fill(None);
        self.lookups.iter_mut().for_each(|(.., finder)| *finder = None);
    }

    pub fn version(&self, table: TableId) -> Option<&Version> {
        self.versions.get(table)?.as_ref()
    }

    /// The number of the lookup into `table` by `columns`.
    pub fn lookup(&mut self, table: TableId, columns: Vec<usize>) -> usize {
        self.lookups.iter().position(|own| own.0 == table && own.1 == columns).unwrap_or_else(|| {
            self.lookups.push((table, columns, None));
            self.lookups.len() - 1
        })
    }

    /// Makes the finder of a lookup ready. Returns `None` if that needs more patience.
    #[inline]
    pub fn open(&mut self, lookup: usize) -> Option<&Finder> {
        let (table, columns, finder) = &mut self.lookups[lookup];
        if finder.is_none() {
            *finder = self.versions[*table].as_ref()?.finder(columns, self.patience);
        }
        finder.as_ref()
    }

    #[inline]
    pub fn finder(&self, lookup: usize) -> &Finder {
        self.lookups[lookup].2.as_ref().expect("it has been opened")
    }

    /// Estimates from a sample how many facts have `key` in `columns`. Without a key, it estimates how many agree there
    /// with a random fact. No index is made, since the plan may not use it.
    pub fn matches(&mut self, table: TableId, columns: &[usize], key: Option<&[Word]>) -> usize {
        let version = self.versions[table].as_ref().expect("a borrowed table");
        let keys = || {
            let sample = version.sample(64 + 2 * version.facts().isqrt());
            Vec::from_iter(sample.iter().map(|row| Vec::from_iter(columns.iter().map(|&column| row[column]))))
        };
        let by_pairs = || {
            let mut keys = keys();
            keys.sort_unstable();
            let pairs: usize = keys.chunk_by(|a, b| a == b).map(|equal| equal.len() * (equal.len() - 1)).sum();
            1 + pairs * version.facts() / (keys.len() * keys.len()).max(1)
        };
        let Some(key) = key else { return *self.estimates.entry((table, columns.to_vec())).or_insert_with(by_pairs) };
        let keys = keys();
        1 + keys.iter().filter(|own| *own == key).count() * version.facts() / keys.len().max(1)
    }
}
