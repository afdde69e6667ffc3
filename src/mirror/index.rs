//! Finds the rows of a log by the words in some columns.
//!
//! The rows with one key form a chain from the newest to the oldest, and a hash table has the newest of each key.
//! Whoever first needs the newer rows enters them, under a lock. Others read without one: a row is linked to its chain
//! before the table names it, and nothing else ever changes. An index has room for a full log, so it never moves.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, Mutex, OnceLock};

use tidelog_dataflows::values::{Rows, Word, zeros};

use super::log::{Log, RowId, Version};

/// A reader without patience enters at most this many rows into an index.
const FEW_ROWS: u32 = 1024;

/// Whether a reader may take long to build an index, or to wait for one.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Patience {
    Brief,
    #[default]
    Long,
}

pub(super) struct Index {
    pub columns: Vec<usize>,
    links: OnceLock<Links>,
    /// The rows before this one have been entered.
    covered: AtomicU32,
    entering: Mutex<()>,
}

/// Each cell holds the id of a row plus one, or 0 for none.
struct Links {
    newest: Box<[AtomicU32]>,
    older: Box<[AtomicU32]>,
    /// The bits of a cell that hold that. In `newest`, the others hold some of the key's hash, so that a search rarely
    /// reads a row with another key.
    mask: u32,
}

/// Looks up the facts of one version by some of their columns.
pub struct Finder {
    pub(super) version: Version,
    /// It is `None` if there are no such columns, so that every fact matches.
    index: Option<Arc<Index>>,
}

impl Index {
    /// Returns the cell that names the newest row with `key`, or else the empty cell where that would be. With it come
    /// the row's id plus one, and the key's bits of a cell.
    #[inline]
    fn cell<'a>(
        &self,
        links: &'a Links,
        log: &Log,
        key: impl Iterator<Item = Word> + Clone,
    ) -> (&'a AtomicU32, u32, u32) {
        let mix = |hash: u64, word| (hash.rotate_left(26) ^ u64::from(word)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = key.clone().fold(0, mix);
        let (mut at, tag) = ((((hash >> 32) * links.newest.len() as u64) >> 32) as usize, hash as u32 & !links.mask);
        loop {
            let cell = links.newest[at].load(Acquire);
            let link = cell & links.mask;
            if link == 0 || cell ^ link == tag && self.key_of(log.row(link - 1)).eq(key.clone()) {
                return (&links.newest[at], link, tag);
            }
            at = if at + 1 == links.newest.len() { 0 } else { at + 1 };
        }
    }

    fn key_of(&self, row: &[Word]) -> impl Iterator<Item = Word> + Clone {
        self.columns.iter().map(|&column| row[column])
    }

    /// The newest row with `key` that has been entered, whether or not it is a fact.
    #[inline]
    pub fn newest(&self, log: &Log, key: &[Word]) -> Option<RowId> {
        self.cell(self.links.get()?, log, key.iter().copied()).1.checked_sub(1)
    }

    /// Enters the rows of `version`. Returns false if that would take more than the caller's patience.
    pub fn cover(&self, Version { log, end, .. }: &Version, patience: Patience) -> bool {
        let missing = end.saturating_sub(self.covered.load(Acquire));
        let lock = match patience {
            _ if missing == 0 => return true,
            Patience::Long => self.entering.lock().ok(),
            Patience::Brief => self.entering.try_lock().ok().filter(|_| missing <= FEW_ROWS),
        };
        let Some(_lock) = lock else { return false };
        let room = log.capacity();
        let links = self.links.get_or_init(|| Links {
            newest: zeros(room + room / 3 + 1),
            older: zeros(room),
            mask: u32::MAX >> (room as u32 | 1).leading_zeros(),
        });
        for id in self.covered.load(Relaxed)..*end {
            let (cell, older, tag) = self.cell(links, log, self.key_of(log.row(id)));
            links.older[id as usize].store(older, Relaxed);
            cell.store(tag | (id + 1), Release);
            self.covered.store(id + 1, Release);
        }
        true
    }
}

impl Version {
    pub(super) fn index(&self, columns: &[usize], patience: Patience) -> Option<Arc<Index>> {
        let mut indexes = self.log.indexes.lock().expect("no panic under this lock");
        let index = indexes.iter().find(|index| index.columns == columns).cloned().unwrap_or_else(|| {
            let (links, covered, entering) = Default::default();
            indexes.push_mut(Arc::new(Index { columns: columns.to_vec(), links, covered, entering })).clone()
        });
        drop(indexes);
        index.cover(self, patience).then_some(index)
    }

    /// Returns a finder for `columns`, which are in ascending order, unless making its index would outlast the caller's
    /// patience.
    pub fn finder(&self, columns: &[usize], patience: Patience) -> Option<Finder> {
        let index = if columns.is_empty() { None } else { Some(self.index(columns, patience)?) };
        Some(Finder { version: self.clone(), index })
    }

    /// The facts that have the given words in the given columns, which are in ascending order.
    pub fn matching(&self, filter: &[(usize, Word)]) -> Rows {
        let ((columns, key), mut rows): ((Vec<_>, Vec<_>), _) =
            (filter.iter().copied().unzip(), Rows::new(self.width()));
        self.finder(&columns, Patience::Long).expect("it may wait").rows(&key).for_each(|row| rows.push_row(row));
        rows
    }
}

impl Finder {
    /// The newest fact with `key`.
    #[inline]
    pub fn first(&self, key: &[Word]) -> Option<RowId> {
        let Version { log, end, .. } = &self.version;
        self.first_fact_from(self.index.as_ref().map_or(end.checked_sub(1), |index| index.newest(log, key)))
    }

    /// The next older fact with the same key.
    #[inline]
    pub fn after(&self, id: RowId) -> Option<RowId> {
        self.first_fact_from(self.older(id))
    }

    #[inline]
    pub fn row(&self, id: RowId) -> &[Word] {
        self.version.log.row(id)
    }

    pub(super) fn ids(&self, key: &[Word]) -> impl Iterator<Item = RowId> {
        std::iter::successors(self.first(key), |&id| self.after(id))
    }

    /// The facts with `key`, from the newest to the oldest.
    pub fn rows(&self, key: &[Word]) -> impl Iterator<Item = &[Word]> {
        self.ids(key).map(|id| self.row(id))
    }

    #[inline]
    fn older(&self, id: RowId) -> Option<RowId> {
        match &self.index {
            Some(index) => index.links.get()?.older[id as usize].load(Relaxed).checked_sub(1),
            None => id.checked_sub(1),
        }
    }

    #[inline]
    fn first_fact_from(&self, mut next: Option<RowId>) -> Option<RowId> {
        let mut skipped = 0;
        while let Some(id) = next.filter(|&id| !self.version.has(id)) {
            (next, skipped) = (self.older(id), skipped + 1);
        }
        if skipped > 0 {
            self.version.log.dead_rows_met.fetch_add(skipped, Relaxed);
        }
        next
    }
}
