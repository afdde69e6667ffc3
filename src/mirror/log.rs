//! The facts of one relation, with one writer and any number of readers that never wait for it.
//!
//! Rows are only appended. A retraction does not remove its row, but gives it a *stamp*, which is a number that grows
//! with each batch of retractions. A [`Version`] is a number of rows and the latest stamp, so nothing that the writer
//! does later changes what it sees. When a log is full or mostly dead, the writer copies its facts to a new one, and the
//! old one lasts for as long as a version needs it.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use tidelog_dataflows::tuning::Tuning;
use tidelog_dataflows::values::{Rows, Word, zeros};

use super::index::{Index, Patience};
use super::sorted::Order;

pub type RowId = u32;

pub(super) struct Log {
    pub width: usize,
    words: Box<[AtomicU32]>,
    /// For each row, the stamp of its retraction, or 0.
    stamps: Box<[AtomicU32]>,
    pub indexes: Mutex<Vec<Arc<Index>>>,
    pub orders: Mutex<Vec<Arc<Order>>>,
    /// How often readers have met a dead row.
    pub dead_rows_met: AtomicU64,
}

/// The facts of a relation at one moment.
#[derive(Clone)]
pub struct Version {
    pub(super) log: Arc<Log>,
    pub(super) end: RowId,
    pub(super) stamp: u32,
    facts: u32,
}

/// The one handle that may add to a log. It holds the latest version.
pub struct Writer {
    latest: Version,
    tuning: Tuning,
}

impl Log {
    pub fn capacity(&self) -> usize {
        self.stamps.len()
    }

    /// The words of a row that lies within some version.
    #[inline]
    pub fn row(&self, id: RowId) -> &[Word] {
        let cells = &self.words[id as usize * self.width..][..self.width];
        // SAFETY: an `AtomicU32` is laid out as a `u32`. The one writer stores a row's words once, before any version
        // has the row, and ids come only from versions and from indexes that were filled from versions. So nothing
        // writes to these words while they are borrowed.
        unsafe { std::slice::from_raw_parts(cells.as_ptr().cast(), cells.len()) }
    }
}

impl Version {
    fn with_room_for(width: usize, rows: usize) -> Version {
        assert!(rows < RowId::MAX as usize, "a relation has more than 2^32 rows");
        let (indexes, orders, dead_rows_met) = Default::default();
        let log = Log { width, words: zeros(rows * width), stamps: zeros(rows), indexes, orders, dead_rows_met };
        Version { log: Arc::new(log), end: 0, stamp: 0, facts: 0 }
    }

    pub fn empty(width: usize) -> Version {
        Version::with_room_for(width, 0)
    }

    pub fn width(&self) -> usize {
        self.log.width
    }

    pub fn facts(&self) -> usize {
        self.facts as usize
    }

    /// Whether the row is a fact of this version.
    #[inline]
    pub(super) fn has(&self, id: RowId) -> bool {
        id < self.end && self.log.stamps[id as usize].load(Relaxed).wrapping_sub(1) >= self.stamp
    }

    pub fn rows(&self) -> Rows {
        self.sample(usize::MAX)
    }

    /// About `count` facts from all over the relation, or all if it has no more than that.
    pub fn sample(&self, count: usize) -> Rows {
        let (step, mut rows) = ((self.facts() / count).max(1) as u32, Rows::new(self.width()));
        let ids = (0..self.end / step).map(|turn| turn * step + (turn.wrapping_mul(0x9e37_79b1) >> 8) % step);
        ids.filter(|&id| self.has(id)).for_each(|id| rows.push_row(self.log.row(id)));
        rows
    }

    fn push(&mut self, row: &[Word]) {
        let cells = &self.log.words[self.end as usize * row.len()..][..row.len()];
        cells.iter().zip(row).for_each(|(cell, &word)| cell.store(word, Relaxed));
        (self.end, self.facts) = (self.end + 1, self.facts + 1);
    }
}

impl Writer {
    pub fn new(width: usize, tuning: Tuning) -> Writer {
        Writer { latest: Version::empty(width), tuning }
    }

    pub fn version(&self) -> &Version {
        &self.latest
    }

    /// Adds rows that are distinct, and are not facts yet.
    pub fn append(&mut self, rows: &Rows) {
        self.reserve(rows.len);
        rows.iter().for_each(|row| self.latest.push(row));
    }

    /// Adds those of `rows` that are not facts yet.
    pub fn insert(&mut self, rows: &Rows) {
        self.reserve(rows.len);
        let index = self.index_of_rows();
        for row in rows.iter() {
            if !index.newest(&self.latest.log, row).is_some_and(|id| self.latest.has(id)) {
                self.latest.push(row);
                index.cover(&self.latest, Patience::Long);
            }
        }
    }

    pub fn retract(&mut self, rows: &Rows) {
        if rows.is_empty() {
            return;
        }
        let (index, latest) = (self.index_of_rows(), &mut self.latest);
        let stamp = latest.stamp + 1;
        for row in rows.iter() {
            if let Some(id) = index.newest(&latest.log, row).filter(|&id| latest.has(id)) {
                latest.log.stamps[id as usize].store(stamp, Relaxed);
                (latest.stamp, latest.facts) = (stamp, latest.facts - 1);
            }
        }
        self.compact_if_due();
    }

    fn index_of_rows(&self) -> Arc<Index> {
        self.latest.index(&Vec::from_iter(0..self.latest.width()), Patience::Long).expect("it may wait")
    }

    /// Drops the dead rows if they outnumber the facts, or have cost readers more than dropping them would.
    pub fn compact_if_due(&mut self) {
        let Version { log, end, facts, .. } = &self.latest;
        let (dead, met) = (end - facts, log.dead_rows_met.load(Relaxed));
        if dead as usize > self.tuning.dead_rows && (dead > *facts || met > 32 * u64::from(*end)) {
            self.move_to_new_log(0);
        }
    }

    fn reserve(&mut self, more: usize) {
        if self.latest.end as usize + more > self.latest.log.capacity() {
            self.move_to_new_log(more);
        }
    }

    /// Copies the facts to a log with room for `more`, and for some beyond. Its indexes are made at once, so that no
    /// reader has to wait for them.
    fn move_to_new_log(&mut self, more: usize) {
        let (old, facts) = (&self.latest, self.latest.facts());
        let mut new = Version::with_room_for(old.width(), facts + more + (facts / 2).max(more / 4).max(4));
        (0..old.end).filter(|&id| old.has(id)).for_each(|id| new.push(old.log.row(id)));
        let indexes = old.log.indexes.lock().expect("no panic under this lock").clone();
        indexes.iter().for_each(|index| drop(new.index(&index.columns, Patience::Long)));
        self.latest = new;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_version_keeps_its_facts_whatever_the_writer_does_later() {
        let (mut random, mut facts, mut versions) = (fastrand::Rng::with_seed(1), BTreeSet::new(), Vec::new());
        let mut writer = Writer::new(2, tidelog_dataflows::tuning::lower(Tuning::default));
        for _ in 0..300 {
            let (mut rows, inserts) = (Rows::new(2), random.bool());
            (0..random.usize(..20)).for_each(|_| rows.push([random.u32(..6), random.u32(..8)]));
            for row in rows.iter() {
                _ = if inserts { facts.insert(row.to_vec()) } else { facts.remove(row) };
            }
            if inserts {
                writer.insert(&rows)
            } else {
                writer.retract(&rows)
            }
            versions.push((writer.version().clone(), facts.clone()));
        }
        for (version, facts) in versions {
            let (column, word) = (random.usize(..2), random.u32(..6));
            let finder = version.finder(&[column], Patience::Long).unwrap();
            let mut found = Vec::from_iter(finder.rows(&[word]).map(<[Word]>::to_vec));
            found.sort();
            assert_eq!(found, Vec::from_iter(facts.iter().filter(|fact| fact[column] == word).cloned()));
            assert_eq!((version.facts(), version.rows().len), (facts.len(), facts.len()));
        }
    }
}
