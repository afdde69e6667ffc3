//! A hash table of rows of any one width, made for batches, that many workers read while one adds to it.
//!
//! Rows lie densely in order of arrival, each followed by words of state, and are identified by position. The slots
//! hold only positions, with spare hash bits above them, so a probe rarely touches a row that it does not want. A batch
//! is looked up in three passes, each of which prefetches for the next: the cache misses of a whole batch overlap.
//!
//! The columns of a row never change once the table's length includes it, and a reader ignores any slot that points
//! beyond the length that it first saw. So only the length needs acquire and release ordering, and at worst a reader
//! misses rows that are being added.
//!
//! Rows are not removed one by one. Their owner leaves dead rows in place until there are enough to repay
//! [`Table::repack`].

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use super::pages::{Array, prefetch};
use crate::values::Word;

pub const ABSENT: u32 = u32::MAX;
/// How many rows are looked up together: enough to hide memory latency, few enough to stay in the first-level cache.
pub const BATCH: usize = 256;

const EMPTY: u32 = 0;
/// How many slots are probed together. A bucket fills from its start, and overflows into the next.
const BUCKET: usize = 4;

/// A row width. Loops over a [`Fixed`] one are unrolled.
pub trait Width: Copy {
    fn get(self) -> usize;
}

#[derive(Clone, Copy)]
pub struct Fixed<const N: usize>;

impl<const N: usize> Width for Fixed<N> {
    #[inline(always)]
    fn get(self) -> usize {
        N
    }
}

impl Width for usize {
    #[inline(always)]
    fn get(self) -> usize {
        self
    }
}

/// Evaluates `$body` with `$name` bound to a [`Width`], a fixed one for the common widths.
#[rustfmt::skip]
macro_rules! with_width {
    ($width:expr, |$name:ident| $body:expr) => {
        match $width {
            1 => { let $name = $crate::tuned::state::table::Fixed::<1>; $body }
            2 => { let $name = $crate::tuned::state::table::Fixed::<2>; $body }
            3 => { let $name = $crate::tuned::state::table::Fixed::<3>; $body }
            4 => { let $name = $crate::tuned::state::table::Fixed::<4>; $body }
            $name => $body,
        }
    };
}
pub(crate) use with_width;

#[inline(always)]
pub fn hash(row: &[Word]) -> u64 {
    let mix = |state: u64, words: u64| {
        let product = u128::from(state ^ words) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    let (pairs, rest) = row.as_chunks();
    let state =
        pairs.iter().fold(0x243f_6a88_85a3_08d3, |state, &[a, b]| mix(state, u64::from(b) << 32 | u64::from(a)));
    rest.first().map_or(state, |&last| mix(state, u64::from(last)))
}

/// A word that one worker at a time writes.
#[derive(Default)]
pub struct Cell(AtomicU32);

impl Cell {
    #[inline(always)]
    pub fn get(&self) -> Word {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    pub fn set(&self, word: Word) {
        self.0.store(word, Relaxed);
    }
}

#[derive(Default)]
#[repr(align(16))]
struct Bucket([AtomicU64; BUCKET / 2]);

impl Bucket {
    #[inline(always)]
    fn slots(&self) -> [u32; BUCKET] {
        bytemuck::cast([self.0[0].load(Relaxed), self.0[1].load(Relaxed)])
    }

    #[inline(always)]
    fn fill(&self, at: usize, slot: u32) {
        let pair: [u32; 2] = if at.is_multiple_of(2) { [slot, EMPTY] } else { [EMPTY, slot] };
        let both = &self.0[at / 2];
        both.store(both.load(Relaxed) | bytemuck::cast::<_, u64>(pair), Relaxed);
    }
}

/// How many slots of a bucket are in use. That is also the index of its first empty slot, found without branching.
#[inline(always)]
fn taken(slots: [u32; BUCKET]) -> usize {
    slots.iter().map(|&slot| usize::from(slot != EMPTY)).sum()
}

pub struct Table {
    width: usize,
    stride: usize,
    len: AtomicU32,
    /// The rows with their state, end to end, followed by zeros.
    cells: Array<Cell>,
    buckets: Array<Bucket>,
}

impl Table {
    /// Each row has `width` columns, then `state` words that start as zero.
    pub fn new(width: usize, state: usize) -> Table {
        Table { width, stride: width + state, len: AtomicU32::new(0), cells: Array::new(0), buckets: Array::new(2) }
    }

    pub fn len(&self) -> u32 {
        self.len.load(Acquire)
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn has_state(&self) -> bool {
        self.stride > self.width
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.cells[..]) + size_of_val(&self.buckets[..])
    }

    /// Returns a function from a row's position to its word in `column`. Columns from the width on are the row's state.
    #[inline(always)]
    pub fn column(&self, column: usize) -> impl Fn(u32) -> Word + Copy + '_ {
        let (cells, stride) = (self.cells.get(column..).unwrap_or_default(), self.stride);
        move |position| cells[position as usize * stride].get()
    }

    #[inline(always)]
    pub fn row(&self, position: u32) -> impl ExactSizeIterator<Item = Word> + Clone + '_ {
        self.cells[position as usize * self.stride..][..self.width].iter().map(Cell::get)
    }

    #[inline(always)]
    pub fn state<const N: usize>(&self, position: u32) -> &[Cell; N] {
        self.cells[position as usize * self.stride + self.width..].first_chunk().expect("a row's state")
    }

    /// Returns a function from a row's position to its state, for use in loops.
    #[inline(always)]
    pub fn states<'a, const N: usize>(&'a self) -> impl Fn(u32) -> &'a [Cell; N] + Copy {
        let (cells, stride) = (self.cells.get(self.width..).unwrap_or_default(), self.stride);
        move |position| cells[position as usize * stride..].first_chunk().expect("a row's state")
    }

    #[inline(always)]
    pub fn prefetch(&self, position: u32) {
        prefetch(&self.cells, position as usize * self.stride + self.width);
    }

    /// Prefetches the rows at `positions`, unless the table is so small that it is likely to be in the cache anyway.
    pub fn prefetch_all(&self, positions: &[u32]) {
        if size_of_val(&self.cells[..]) > 1 << 20 {
            let cells = &self.cells[self.width / 2..];
            positions.iter().for_each(|&position| prefetch(cells, position as usize * self.stride));
        }
    }

    /// Looks up each of `rows`, which lie end to end, and writes its position or [`ABSENT`] to `positions`.
    pub fn find(&self, rows: &[Word], positions: &mut [u32]) {
        let (snapshot, mut hashes) = (self.snapshot(), [0; BATCH]);
        with_width!(self.width, |width| for (turn, positions) in positions.chunks_mut(BATCH).enumerate() {
            let rows = &rows[turn * BATCH * width.get()..];
            snapshot.guess(width, rows, &mut hashes, positions);
            for (at, position) in positions.iter_mut().enumerate() {
                let row = &rows[at * width.get()..];
                if !snapshot.holds(width, *position, row) {
                    *position = snapshot.probe(width, hashes[at], row).unwrap_or(ABSENT);
                }
            }
        })
    }

    pub fn contains(&self, row: &[Word]) -> bool {
        self.snapshot().probe(self.width, hash(row) as u32, row).is_ok()
    }

    /// The position of a row, which is added if it is absent.
    pub fn find_or_add(&mut self, row: &[Word]) -> u32 {
        let mut position = [ABSENT];
        self.reserve(1);
        self.add(row, &[hash(row) as u32], &[0], &mut position);
        position[0]
    }

    /// Looks up at most [`BATCH`] rows, each by a single guess. Lists the rows that it did not find in `missed`, and
    /// returns their number. A missed row may still be in the table.
    fn find_most(&self, rows: &[Word], hashes: &mut Hashes, positions: &mut [u32], missed: &mut [u8; BATCH]) -> usize {
        let (snapshot, mut count) = (self.snapshot(), 0);
        with_width!(self.width, |width| {
            snapshot.guess(width, rows, hashes, positions);
            for (at, &position) in positions.iter().enumerate() {
                missed[count % BATCH] = at as u8;
                count += usize::from(!snapshot.holds(width, position, &rows[at * width.get()..]));
            }
        });
        count
    }

    /// Finds or adds the `missed` rows. There must be room for them, and nobody else may be adding.
    fn add(&self, rows: &[Word], hashes: &[u32], missed: &[u8], positions: &mut [u32]) {
        let mut snapshot = self.snapshot();
        with_width!(self.width, |width| for at in missed.iter().map(|&at| usize::from(at)) {
            let row = &rows[at * width.get()..][..width.get()];
            positions[at] = snapshot.probe(width, hashes[at], row).unwrap_or_else(|(bucket, slot)| {
                let cells = &snapshot.cells[snapshot.len as usize * snapshot.stride..][..width.get()];
                cells.iter().zip(row).for_each(|(cell, &word)| cell.set(word));
                snapshot.len += 1;
                bucket.fill(slot, hashes[at] & !snapshot.mask | snapshot.len);
                snapshot.len - 1
            });
        });
        self.len.store(snapshot.len, Release);
    }

    fn has_room(&self, more: usize) -> bool {
        let rows = self.len() as usize + more;
        rows * 8 <= self.buckets.len() * BUCKET * 5 && rows * self.stride <= self.cells.len()
    }

    /// Makes room for `more` rows.
    pub fn reserve(&mut self, more: usize) {
        let len = self.len() as usize;
        if (len + more) * self.stride > self.cells.len() {
            // Growing stops all readers, so it must be rare.
            self.cells.grow((len + more.max(len / 16).max(4)) * self.stride);
        }
        if !self.has_room(more) {
            self.rebuild_slots(more);
        }
    }

    /// Keeps the rows for which `keep` is true, in their order. `keep` gets a row's old state, and fills in its new
    /// state of `state` words.
    pub fn repack(&mut self, state: usize, mut keep: impl FnMut(&[Cell], &[Cell]) -> bool) {
        let (stride, mut len) = (self.width + state, 0);
        let mut cells = Array::<Cell>::new(0);
        for position in 0..self.len() as usize {
            if cells.len() < (len + 1) * stride {
                cells.grow((len + 1 + len / 16) * stride);
            }
            let (row, old) = self.cells[position * self.stride..][..self.stride].split_at(self.width);
            let (copy, new) = cells[len * stride..][..stride].split_at(self.width);
            if keep(old, new) {
                copy.iter().zip(row).for_each(|(copy, cell)| copy.set(cell.get()));
                len += 1;
            }
        }
        (self.len, self.stride, self.cells) = (AtomicU32::new(len as u32), stride, cells);
        self.rebuild_slots(0);
    }

    /// Frees the hash slots. From now on rows can only be read by position.
    pub fn drop_slots(&mut self) {
        self.buckets = Array::new(2);
    }

    #[inline(always)]
    fn snapshot(&self) -> Snapshot<'_> {
        let mask = (self.buckets.len() * BUCKET - 1) as u32;
        Snapshot { stride: self.stride, len: self.len(), mask, cells: &self.cells, buckets: &self.buckets }
    }

    #[cold]
    fn rebuild_slots(&mut self, more: usize) {
        let size = ((self.len() as usize + more) * 8 / 5 + 2 * BUCKET).next_power_of_two();
        assert!(size <= 1 << 31, "more than 2^30 rows of one relation in one process");
        // The old slots are freed first, so that old and new are never in memory together.
        self.buckets = Array::new(0);
        self.buckets = Array::new(size / BUCKET);
        let (snapshot, mut hashes, mut row) = (self.snapshot(), [0; BATCH], vec![0; self.width]);
        for start in (0..snapshot.len).step_by(BATCH) {
            let positions = start..snapshot.len.min(start + BATCH as u32);
            with_width!(self.width, |width| for (hashed, position) in hashes.iter_mut().zip(positions.clone()) {
                let (row, cells) = (&mut row[..width.get()], &snapshot.cells[position as usize * snapshot.stride..]);
                row.iter_mut().zip(&cells[..width.get()]).for_each(|(word, cell)| *word = cell.get());
                *hashed = snapshot.hash_and_prefetch(row);
            });
            for (&hashed, position) in hashes.iter().zip(positions) {
                let buckets = (0..).map(|ahead| snapshot.bucket(hashed.wrapping_add(ahead * BUCKET as u32)));
                let free = buckets.map(|bucket| (bucket, taken(bucket.slots()))).find(|&(_, taken)| taken < BUCKET);
                let (bucket, slot) = free.expect("the table is never full");
                bucket.fill(slot, hashed & !snapshot.mask | (position + 1));
            }
        }
    }
}

type Hashes = [u32; BATCH];

/// A table as one operation sees it, in a form that stays in registers.
#[derive(Clone, Copy)]
struct Snapshot<'a> {
    stride: usize,
    len: u32,
    mask: u32,
    cells: &'a [Cell],
    buckets: &'a [Bucket],
}

impl<'a> Snapshot<'a> {
    #[inline(always)]
    fn bucket(self, hashed: u32) -> &'a Bucket {
        &self.buckets[(hashed & self.mask) as usize / BUCKET]
    }

    #[inline(always)]
    fn hash_and_prefetch(self, row: &[Word]) -> u32 {
        let hashed = hash(row) as u32;
        prefetch(self.buckets, (hashed & self.mask) as usize / BUCKET);
        hashed
    }

    #[inline(always)]
    fn prefetch(self, position: u32) {
        prefetch(self.cells, position as usize * self.stride);
        if !self.stride.is_power_of_two() {
            prefetch(self.cells, ((position as usize + 1) * self.stride).saturating_sub(1));
        }
    }

    /// Hashes the rows, and guesses each position from the first bucket alone, without a branch.
    #[inline(always)]
    fn guess(self, width: impl Width, rows: &[Word], hashes: &mut Hashes, positions: &mut [u32]) {
        let hashes = &mut hashes[..positions.len()];
        let rows = &rows[..hashes.len() * width.get()];
        for (at, hashed) in hashes.iter_mut().enumerate() {
            *hashed = self.hash_and_prefetch(&rows[at * width.get()..][..width.get()]);
        }
        for (position, &hashed) in positions.iter_mut().zip(&*hashes) {
            // XOR clears the spare bits of a slot whose hash bits match, which makes it less than any slot whose bits
            // do not.
            let [a, b, c, d] = self.bucket(hashed).slots().map(|slot| slot ^ hashed & !self.mask);
            *position = a.min(b).min(c.min(d)).wrapping_sub(1).min(self.len);
            self.prefetch(*position);
        }
    }

    /// Whether `row` lies at `position`. The position is a guess, and may be out of range.
    #[inline(always)]
    fn holds(self, width: impl Width, position: u32, row: &[Word]) -> bool {
        position < self.len && {
            let cells = &self.cells[position as usize * self.stride..][..width.get()];
            cells.iter().zip(&row[..width.get()]).fold(0, |difference, (cell, word)| difference | (cell.get() ^ word))
                == 0
        }
    }

    /// The position of `row`, or else the empty slot where it belongs.
    #[inline(always)]
    fn probe(self, width: impl Width, hashed: u32, row: &[Word]) -> Result<u32, (&'a Bucket, usize)> {
        let mut place = hashed;
        loop {
            let bucket = self.bucket(place);
            let slots = bucket.slots();
            if slots.iter().fold(false, |any, slot| any | ((slot ^ hashed) <= self.mask)) {
                let candidates = slots.iter().filter(|&slot| (slot ^ hashed) <= self.mask);
                let mut positions = candidates.map(|slot| (slot & self.mask).wrapping_sub(1));
                if let Some(position) = positions.find(|&position| self.holds(width, position, row)) {
                    return Ok(position);
                }
            }
            if taken(slots) < BUCKET {
                return Err((bucket, taken(slots)));
            }
            place = place.wrapping_add(BUCKET as u32);
        }
    }
}

/// A table that all workers add to. They look rows up side by side, and take turns only to write.
///
/// The table's own lock is taken for writing only to grow it. Nobody waits for anything while holding it for reading.
pub struct SharedTable<Notes> {
    table: RwLock<Table>,
    /// What is kept beside the rows. Only the worker that holds this lock may write to the table: it is that worker's
    /// *turn*.
    notes: Mutex<Notes>,
}

impl<Notes> SharedTable<Notes> {
    pub fn new(table: Table, notes: Notes) -> Self {
        SharedTable { table: RwLock::new(table), notes: Mutex::new(notes) }
    }

    pub fn read(&self) -> RwLockReadGuard<'_, Table> {
        self.table.read()
    }

    pub fn notes(&self) -> &Mutex<Notes> {
        &self.notes
    }

    pub fn get_mut(&mut self) -> (&mut Table, &mut Notes) {
        (self.table.get_mut(), self.notes.get_mut())
    }

    pub fn replace(&self, table: Table) {
        let _turn = self.notes.lock();
        *self.table.write() = table;
    }

    pub fn reserve(&self, more: usize) {
        let _turn = self.notes.lock();
        self.table.write().reserve(more);
    }

    /// Adds those of the `len` rows that are absent, and returns how many it added. For each run of rows, it calls
    /// `write` during its turn, with the index of the run's first row and the positions of the run. Unless
    /// `writes_all`, runs without a new row are skipped.
    #[inline]
    pub fn add(
        &self,
        (rows, len): (&[Word], usize),
        writes_all: bool,
        mut write: impl FnMut(&Table, &mut Notes, usize, &[u32]),
    ) -> u32 {
        let (mut hashes, mut positions, mut missed, mut added) = ([0; BATCH], [0; BATCH], [0; BATCH], 0);
        for start in (0..len).step_by(BATCH) {
            let (table, positions) = (self.table.read(), &mut positions[..BATCH.min(len - start)]);
            let rows = &rows[start * table.width..];
            let count = table.find_most(rows, &mut hashes, positions, &mut missed);
            if count == 0 && !writes_all {
                continue;
            }
            let (mut notes, mut table) = match self.notes.try_lock() {
                Some(notes) => (notes, table),
                None => {
                    drop(table);
                    (self.wait_for_turn(), self.table.read())
                }
            };
            if !table.has_room(count) {
                drop(table);
                self.table.write().reserve(count);
                table = self.table.read();
            }
            let before = table.len();
            table.add(rows, &hashes, &missed[..count], positions);
            added += table.len() - before;
            if writes_all || table.len() > before {
                write(&table, &mut notes, start, positions);
            }
        }
        added
    }

    /// Spins for the lock before it sleeps, since a turn takes about a microsecond, which is much less than falling
    /// asleep does.
    fn wait_for_turn(&self) -> parking_lot::MutexGuard<'_, Notes> {
        for _ in 0..1000 {
            if let Some(notes) = self.notes.try_lock() {
                return notes;
            }
            std::hint::spin_loop();
        }
        self.notes.lock()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn agrees_with_a_map_as_it_grows_and_is_repacked() {
        for width in [0, 1, 2, 5] {
            let (mut table, mut model) = (Table::new(width, 1), BTreeMap::new());
            for turn in 0..60_000u32 {
                let row = vec![(hash(&[turn]) % 9000) as Word; width];
                let mut found = [0];
                table.find(&row, &mut found);
                assert_eq!((found[0] != ABSENT).then(|| table.state::<1>(found[0])[0].get()), model.get(&row).copied());
                let position = table.find_or_add(&row);
                table.state::<1>(position)[0].set(turn);
                model.insert(row, turn);
                if turn % 7001 == 0 {
                    model.retain(|_, turn| *turn % 3 == 0);
                    table.repack(1, |old, new| {
                        let keeps = old[0].get() % 3 == 0;
                        keeps.then(|| new[0].set(old[0].get())).is_some()
                    });
                }
                assert_eq!(table.len() as usize, model.len());
            }
        }
    }

    #[test]
    fn workers_that_add_the_same_rows_add_each_once_and_lose_no_count() {
        let shared = SharedTable::new(Table::new(2, 1), ());
        let rows = Vec::from_iter((0..50_000).flat_map(|row| [row % 20_000, 0]));
        let count = |table: &Table, _: &mut (), _: usize, positions: &[u32]| {
            positions.iter().map(|&position| &table.state::<1>(position)[0]).for_each(|cell| cell.set(cell.get() + 1));
        };
        let added: u32 = std::thread::scope(|scope| {
            let workers = [(); 4].map(|()| scope.spawn(|| shared.add((&rows, 50_000), true, count)));
            workers.map(|worker| worker.join().unwrap()).iter().sum()
        });
        let table = shared.read();
        assert_eq!((added, (0..table.len()).map(table.column(2)).sum::<u32>()), (20_000, 4 * 50_000));
    }
}
