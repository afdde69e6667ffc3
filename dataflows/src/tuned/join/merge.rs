//! Stores the substitutions that reach a node, when it is seen that many are equal and that each leads to much work.
//!
//! Equal substitutions become one, whose weight is the sum of theirs. They are *released* to the rest of the join when
//! the step has no other work. So counts come out the same whether, and for however long, a node merges.
//!
//! Where derivations are not counted, a substitution that was released in an earlier round need not be released again:
//! the facts that it met then gave the same heads, and facts that came since have started jobs of their own.

use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::Joiner;
use crate::tuned::batch::{Batch, sum};
use crate::tuned::state::table::{SharedTable, Table, Width, hash, with_width};
use crate::tuned::time::Span;
use crate::tuning::Path;

/// Merging a row costs about as much as this many rows of a join.
const COST: f64 = 4.0;
const SAMPLE: usize = 256;

/// A sample of the rows: those whose hashes end in at least `zeros` zero bits. It has every copy of each sampled row,
/// so it shows the true share of duplicates.
#[derive(Default)]
struct Sample {
    step: u64,
    zeros: u32,
    copies: FxHashMap<u64, u64>,
    rows: u64,
}

impl Sample {
    fn add(&mut self, hashed: u64) {
        if hashed.trailing_zeros() >= self.zeros {
            self.rows += 1;
            match self.copies.entry(hashed) {
                Entry::Occupied(entry) => *entry.into_mut() += 1,
                Entry::Vacant(entry) => _ = entry.insert(1),
            }
        }
        if self.copies.len() > SAMPLE {
            self.zeros += 1;
            self.copies.retain(|hashed, _| hashed.trailing_zeros() >= self.zeros);
            self.rows = self.copies.values().sum();
        }
    }
}

pub struct Merge {
    width: usize,
    /// Whether derivations are counted. If so, each row is stored with its span and its weight, and dropped once it has
    /// been released.
    counts: bool,
    rows: SharedTable<()>,
    /// The rows before this position have been released.
    released: AtomicU32,
    is_waiting: AtomicBool,
    pays: AtomicBool,
    sample: Mutex<Sample>,
}

impl Merge {
    pub fn new(width: usize, counts: bool) -> Merge {
        let (released, is_waiting, pays, sample) = Default::default();
        Merge {
            width,
            counts,
            rows: SharedTable::new(Merge::table(width, counts), ()),
            released,
            is_waiting,
            pays,
            sample,
        }
    }

    fn table(width: usize, counts: bool) -> Table {
        if counts { Table::new(width + 2, 1) } else { Table::new(width, 0) }
    }

    /// Whether to merge, given the `work` that one row leads to.
    pub fn pays(&self, batch: &Batch, work: f64, joiner: &Joiner) -> bool {
        let cost = if joiner.tuning.is_lowered { 0.0 } else { COST };
        if work < cost {
            return false;
        }
        let bits = {
            let mut sample = self.sample.lock();
            if self.counts && sample.step != joiner.step {
                *sample = Sample { step: joiner.step, ..Sample::default() };
            }
            sample.zeros
        };
        let hashes: Vec<u64> = with_width!(batch.width, |width| {
            let hashes = (0..batch.len).map(|at| hash(&batch.words[at * width.get()..][..width.get()]) >> 16);
            hashes.filter(|hashed| hashed.trailing_zeros() >= bits).collect()
        });
        let mut sample = self.sample.lock();
        hashes.into_iter().for_each(|hashed| sample.add(hashed));
        let spared = 1.0 - sample.copies.len() as f64 / sample.rows.max(1) as f64;
        if sample.rows >= joiner.tuning.long_list as u64 && spared >= 0.5 && spared * work >= cost {
            self.pays.store(true, Relaxed);
        } else if sample.zeros >= 3 && spared < 0.3 {
            self.pays.store(false, Relaxed);
        }
        self.pays.load(Relaxed) && (self.rows.read().len() as usize) < joiner.room_to_merge()
    }

    /// Stores the rows of `batch`. Returns true if they are the first to wait since the last release, so that the
    /// caller must register the node.
    pub fn add(&self, batch: &Batch, joiner: &mut Joiner) -> bool {
        let mut keys = joiner.scratch.numbers();
        for at in (0..batch.len).filter(|_| self.counts) {
            keys.extend(batch.row(at).iter().copied().chain([batch.span_at(at).was, batch.span_at(at).now]));
        }
        let words = if self.counts { &keys } else { &batch.words };
        let added = self.rows.add((words, batch.len), self.counts, |table, (), start, positions| {
            for (at, &position) in positions.iter().enumerate().filter(|_| self.counts) {
                let [weight] = table.state(position);
                weight.set(sum(weight.get(), batch.weight_at(start + at)));
            }
        });
        joiner.scratch.recycle_numbers(keys);
        if (added as usize) < batch.len {
            joiner.tuning.note(Path::Merge);
        }
        joiner.rule.bytes.fetch_max(self.rows.read().bytes() as u64, Relaxed);
        added > 0 && !self.is_waiting.swap(true, Relaxed)
    }

    /// Returns the positions of the rows to release now. No rows may be added until those have been joined.
    pub fn release(&self) -> Range<u32> {
        self.is_waiting.store(false, Relaxed);
        let end = self.rows.read().len();
        self.released.swap(end, Relaxed)..end
    }

    /// Fills `batch` with some released rows. The batch must already have the span of the step.
    pub fn read(&self, rows: Range<u32>, batch: &mut Batch) {
        let table = self.rows.read();
        let words = batch.resize(rows.len());
        for column in 0..self.width {
            let cells = words.iter_mut().skip(column).step_by(self.width);
            cells.zip(rows.clone().map(table.column(column))).for_each(|(cell, word)| *cell = word);
        }
        if self.counts {
            let [was, now, weight] = [0, 1, 2].map(|after| table.column(self.width + after));
            batch.spans.extend(rows.clone().map(|row| Span { was: was(row), now: now(row) }));
            batch.weights.extend(rows.map(weight));
            batch.simplify();
        }
    }

    /// Ends a release, once its rows have been joined. If derivations are counted, it drops the rows.
    pub fn finish(&self) {
        if self.counts {
            self.rows.replace(Merge::table(self.width, true));
            self.released.store(0, Relaxed);
        }
    }
}
