//! A hash table of rows of any one width, made for batches.
//!
//! Rows lie densely in order of arrival, each followed by words of state, and are known by position. The slots hold only
//! positions, with spare hash bits above them, so a probe rarely touches a row that it does not want. A batch is looked
//! up in three passes, each of which prefetches for the next: the cache misses of a whole batch overlap.

use crate::values::Word;

pub const ABSENT: u32 = u32::MAX;
/// Rows looked up together: enough to hide memory latency, few enough to stay in the first-level cache.
pub const BATCH: usize = 128;

const EMPTY: u32 = 0;
/// Its position bits are all ones, which no row has because the table is never full.
const REMOVED: u32 = u32::MAX;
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
            1 => { let $name = $crate::shard::table::Fixed::<1>; $body }
            2 => { let $name = $crate::shard::table::Fixed::<2>; $body }
            3 => { let $name = $crate::shard::table::Fixed::<3>; $body }
            4 => { let $name = $crate::shard::table::Fixed::<4>; $body }
            $name => $body,
        }
    };
}
pub(crate) use with_width;

/// Tables use the low half of this hash, and the choice of a worker the high half.
#[inline(always)]
pub fn hash(row: &[Word]) -> u64 {
    let mix = |state: u64, words: u64| {
        let product = u128::from(state ^ words) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    let (pairs, rest) = row.as_chunks();
    let state =
        pairs.iter().fold(0x243f_6a88_85a3_08d3, |state, &[a, b]| mix(state, u64::from(b) << 32 | u64::from(a)));
    mix(state, rest.first().map_or(0, |&last| u64::from(last)))
}

#[inline(always)]
pub fn prefetch(words: &[u32], position: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has SSE, and a prefetch neither faults nor reads, whatever the address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(words.as_ptr().wrapping_add(position).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::hint::black_box(words.get(position).copied());
}

#[inline(always)]
fn same(width: impl Width, a: &[Word], b: &[Word]) -> bool {
    a[..width.get()].iter().zip(&b[..width.get()]).fold(0, |difference, (a, b)| difference | (a ^ b)) == 0
}

pub struct Table {
    width: usize,
    stride: usize,
    words: Vec<Word>,
    /// Positions handed out, free ones included.
    end: u32,
    free: Vec<u32>,
    slots: Vec<u32>,
    /// Slots that are not `EMPTY`.
    used: usize,
}

impl Table {
    /// Each row has `width` columns, then `state` words that start as zero.
    pub fn new(width: usize, state: usize) -> Table {
        let slots = vec![EMPTY; 2 * BUCKET];
        Table { width, stride: width + state, words: Vec::new(), end: 0, free: Vec::new(), slots, used: 0 }
    }

    pub fn len(&self) -> usize {
        self.end as usize - self.free.len()
    }

    /// One more than the greatest position.
    pub fn end(&self) -> u32 {
        self.end
    }

    #[inline]
    pub fn row(&self, position: u32) -> &[Word] {
        &self.words[position as usize * self.stride..][..self.width]
    }

    #[inline]
    pub fn state(&self, position: u32) -> &[Word] {
        &self.words[position as usize * self.stride + self.width..][..self.stride - self.width]
    }

    #[inline]
    pub fn state_mut<const N: usize>(&mut self, position: u32) -> &mut [Word; N] {
        self.words[position as usize * self.stride + self.width..].first_chunk_mut().expect("a row's state")
    }

    #[inline]
    pub fn prefetch(&self, position: u32) {
        prefetch(&self.words, position as usize * self.stride);
        if !self.stride.is_power_of_two() {
            prefetch(&self.words, ((position as usize + 1) * self.stride).saturating_sub(1));
        }
    }

    /// The positions of all rows, in order.
    pub fn positions(&self) -> impl Iterator<Item = u32> + use<> {
        let mut free = self.free.clone();
        free.sort_unstable_by(|a, b| b.cmp(a));
        (0..self.end).filter(move |position| free.pop_if(|next| next == position).is_none())
    }

    /// Sets each of `positions`, at most [`BATCH`], to that of the row that starts every `stride` words of `rows`, or to
    /// [`ABSENT`].
    pub fn find(&self, rows: &[Word], stride: usize, positions: &mut [u32]) {
        with_width!(self.width, |width| {
            let hashes = self.guess(width, rows, stride, positions);
            for (at, position) in positions.iter_mut().enumerate() {
                let row = &rows[at * stride..];
                if !self.holds(width, *position, row) {
                    *position = self.probe(width, hashes[at], row).map_or(ABSENT, |slot| self.position_in(slot));
                }
            }
        })
    }

    /// Like [`Table::find`], but adds the rows that are absent.
    pub fn find_or_add(&mut self, rows: &[Word], stride: usize, positions: &mut [u32]) {
        with_width!(self.width, |width| {
            let hashes = self.guess(width, rows, stride, positions);
            for (at, position) in positions.iter_mut().enumerate() {
                let row = &rows[at * stride..];
                if !self.holds(width, *position, row) {
                    *position = match self.probe(width, hashes[at], row) {
                        Ok(slot) => self.position_in(slot),
                        Err(slot) => self.add(width, slot, hashes[at], row),
                    };
                }
            }
        })
    }

    pub fn prefetch_for_removal(&self, positions: &[u32]) {
        positions.iter().for_each(|&position| self.prefetch(position));
        for &position in positions {
            prefetch(&self.slots, (hash(self.row(position)) as u32 & self.mask()) as usize);
        }
    }

    pub fn remove(&mut self, position: u32) {
        let mask = self.mask();
        let mut slot = (hash(self.row(position)) as u32 & mask) as usize & !(BUCKET - 1);
        while self.slots[slot] & mask != position + 1 {
            slot = (slot + 1) & mask as usize;
        }
        let ends_a_run = self.slots[(slot + 1) & mask as usize] == EMPTY;
        self.slots[slot] = if ends_a_run { EMPTY } else { REMOVED };
        self.used -= usize::from(ends_a_run);
        self.words[position as usize * self.stride..][..self.stride].fill(0);
        self.free.push(position);
    }

    /// Whether so much is free that [`Table::repack`] pays.
    pub fn is_sparse(&self) -> bool {
        self.free.len() > 256 + 7 * self.len()
    }

    /// Closes the gaps, keeping the order of the rows, and gives each `state` words that `convert` fills from its old ones.
    pub fn repack(&mut self, state: usize, mut convert: impl FnMut(&[Word], &mut [Word])) {
        let stride = self.width + state;
        let mut words = vec![0; self.len() * stride];
        for (at, position) in self.positions().enumerate() {
            let (row, state) = words[at * stride..][..stride].split_at_mut(self.width);
            row.copy_from_slice(self.row(position));
            convert(self.state(position), state);
        }
        (self.end, self.free, self.stride, self.words) = (self.len() as u32, Vec::new(), stride, words);
        self.rebuild_slots();
    }

    #[inline(always)]
    fn mask(&self) -> u32 {
        (self.slots.len() - 1) as u32
    }

    #[inline(always)]
    fn position_in(&self, slot: usize) -> u32 {
        (self.slots[slot] & self.mask()) - 1
    }

    /// Hashes the rows, and guesses each position from the first bucket alone, without a branch.
    #[inline(always)]
    fn guess(&self, width: impl Width, rows: &[Word], stride: usize, positions: &mut [u32]) -> [u32; BATCH] {
        let mask = self.mask();
        let mut hashes = [0; BATCH];
        for (at, hashed) in hashes[..positions.len()].iter_mut().enumerate() {
            *hashed = hash(&rows[at * stride..][..width.get()]) as u32;
            prefetch(&self.slots, (*hashed & mask) as usize);
        }
        let buckets = self.slots.as_chunks::<BUCKET>().0;
        for (position, &hashed) in positions.iter_mut().zip(&hashes) {
            let bucket = &buckets[(hashed & mask) as usize / BUCKET];
            let matching = |slot: &u32| if (slot ^ hashed) <= mask { slot & mask } else { 0 };
            *position = bucket.iter().map(matching).fold(0, |a, b| a | b).wrapping_sub(1);
            self.prefetch(*position & mask);
        }
        hashes
    }

    /// A guess may be any number, and a free position holds zeros, so a row of zeros is never taken on a guess.
    #[inline(always)]
    fn holds(&self, width: impl Width, position: u32, row: &[Word]) -> bool {
        position < self.end
            && same(width, &self.words[position as usize * self.stride..], row)
            && row[..width.get()].iter().fold(0, |a, b| a | b) != 0
    }

    /// The slot of `row`, or else the empty slot that ends its run.
    #[inline(always)]
    fn probe(&self, width: impl Width, hashed: u32, row: &[Word]) -> Result<usize, usize> {
        let mask = self.mask();
        let mut slot = (hashed & mask) as usize & !(BUCKET - 1);
        loop {
            let held = self.slots[slot];
            if held == EMPTY {
                return Err(slot);
            }
            if (held ^ hashed) <= mask
                && held != REMOVED
                && same(width, &self.words[((held & mask) - 1) as usize * self.stride..], row)
            {
                return Ok(slot);
            }
            slot = (slot + 1) & mask as usize;
        }
    }

    #[inline(always)]
    fn add(&mut self, width: impl Width, slot: usize, hashed: u32, row: &[Word]) -> u32 {
        let row = &row[..width.get()];
        let position = match self.free.pop() {
            Some(position) => {
                self.words[position as usize * self.stride..][..width.get()].copy_from_slice(row);
                position
            }
            None => {
                self.words.extend_from_slice(row);
                if self.stride > width.get() {
                    // A copy of constant length is inlined; `resize` would call `memset`.
                    let end = self.words.len() + self.stride - width.get();
                    self.words.extend_from_slice(&[0; 8]);
                    self.words.truncate(end);
                }
                self.end += 1;
                self.end - 1
            }
        };
        self.slots[slot] = hashed & !self.mask() | (position + 1);
        self.used += 1;
        if self.used.max(self.end as usize) * 8 > self.slots.len() * 5 {
            self.rebuild_slots();
        }
        position
    }

    #[cold]
    fn rebuild_slots(&mut self) {
        let size = (self.end as usize * 2 + 2 * BUCKET).next_power_of_two();
        assert!(size <= 1 << 32, "more than 2^31 rows of one relation on one worker");
        self.slots = Vec::new();
        self.slots = vec![EMPTY; size];
        self.used = self.len();
        let mask = self.mask();
        let mut positions = self.positions();
        let mut batch = Vec::with_capacity(BATCH);
        with_width!(self.width, |width| loop {
            batch.extend(positions.by_ref().take(BATCH).map(|position| {
                let hashed = hash(&self.words[position as usize * self.stride..][..width.get()]) as u32;
                prefetch(&self.slots, (hashed & mask) as usize);
                (position, hashed)
            }));
            if batch.is_empty() {
                break;
            }
            for (position, hashed) in batch.drain(..) {
                let mut bucket = (hashed & mask) as usize & !(BUCKET - 1);
                // A bucket fills from its start, so counting finds the first empty slot without a branch on each.
                let slot = loop {
                    let taken = self.slots[bucket..][..BUCKET].iter().filter(|&&slot| slot != EMPTY).count();
                    if taken < BUCKET {
                        break bucket + taken;
                    }
                    bucket = (bucket + BUCKET) & mask as usize;
                };
                self.slots[slot] = hashed & !mask | (position + 1);
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn agrees_with_a_map_under_churn() {
        for width in [0, 1, 2, 5] {
            let (mut table, mut model) = (Table::new(width, 1), BTreeMap::new());
            for turn in 0..60_000u32 {
                let choice = hash(&[turn]);
                let row = vec![(choice % 3000) as Word; width];
                let mut found = [0];
                table.find(&row, width, &mut found);
                assert_eq!((found[0] != ABSENT).then(|| table.state(found[0])[0]), model.get(&row).copied());
                if (choice >> 40) % 16 < if turn / 20_000 == 1 { 1 } else { 12 } {
                    table.find_or_add(&row, width, &mut found);
                    *table.state_mut(found[0]) = [turn];
                    model.insert(row, turn);
                } else if model.remove(&row).is_some() {
                    table.remove(found[0]);
                }
                if table.is_sparse() {
                    table.repack(1, |old, new| new.copy_from_slice(old));
                }
                assert_eq!(table.len(), model.len());
            }
        }
    }
}
