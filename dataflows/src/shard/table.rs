//! A hash table of rows of any one width, made for batches.
//!
//! Rows lie densely in order of arrival, each followed by words of state, and are known by position. The slots hold only
//! positions, with spare hash bits above them, so a probe rarely touches a row that it does not want. A batch is looked
//! up in three passes, each of which prefetches for the next: the cache misses of a whole batch overlap.
//!
//! Rows are not removed one by one. Their owner lets them lie until enough are dead to repay [`Table::repack`].

use super::pages::{Words, zeros};
use crate::values::Word;

pub const ABSENT: u32 = u32::MAX;
/// Rows looked up together: enough to hide memory latency, few enough to stay in the first-level cache.
pub const BATCH: usize = 128;

const EMPTY: u32 = 0;
/// Slots that are probed together. A bucket fills from its start, and overflows into the next.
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

#[inline(always)]
fn hash(row: &[Word]) -> u64 {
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
pub fn prefetch<T>(items: &[T], position: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has SSE, and a prefetch neither faults nor reads, whatever the address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().wrapping_add(position).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (items, position);
}

#[inline(always)]
fn same(width: impl Width, a: &[Word], b: &[Word]) -> bool {
    a[..width.get()].iter().zip(&b[..width.get()]).fold(0, |difference, (a, b)| difference | (a ^ b)) == 0
}

/// Whether a table with so many rows, of which so many are alive, is worth repacking.
pub fn is_sparse(rows: usize, alive: usize) -> bool {
    rows > 256 + 2 * alive
}

pub struct Table {
    width: usize,
    stride: usize,
    len: u32,
    /// Zeros follow the last row.
    words: Words,
    slots: Words,
}

impl Table {
    /// Each row has `width` columns, then `state` words that start as zero.
    pub fn new(width: usize, state: usize) -> Table {
        Table { width, stride: width + state, len: 0, words: zeros(0), slots: zeros(2 * BUCKET) }
    }

    pub fn len(&self) -> u32 {
        self.len
    }

    #[inline(always)]
    pub fn row(&self, position: u32) -> &[Word] {
        &self.words[position as usize * self.stride..][..self.width]
    }

    #[inline(always)]
    pub fn state(&self, position: u32) -> &[Word] {
        &self.words[position as usize * self.stride + self.width..][..self.stride - self.width]
    }

    #[inline(always)]
    pub fn state_mut<const N: usize>(&mut self, position: u32) -> &mut [Word; N] {
        self.words[position as usize * self.stride + self.width..].first_chunk_mut().expect("a row's state")
    }

    #[inline(always)]
    pub fn prefetch(&self, position: u32) {
        prefetch(&self.words, position as usize * self.stride);
        if !self.stride.is_power_of_two() {
            prefetch(&self.words, ((position as usize + 1) * self.stride).saturating_sub(1));
        }
    }

    /// Sets each of `positions`, at most [`BATCH`], to that of the row that starts every `stride` words of `rows`, or to
    /// [`ABSENT`].
    pub fn find(&self, rows: &[Word], stride: usize, positions: &mut [u32]) {
        with_width!(self.width, |width| {
            let hashes = self.guess(width, rows, stride, positions);
            for (at, position) in positions.iter_mut().enumerate() {
                let row = &rows[at * stride..];
                if !self.holds(width, *position, row) {
                    *position = self.probe(width, hashes[at], row).unwrap_or(ABSENT);
                }
            }
        })
    }

    /// Like [`Table::find`], but adds the rows that are absent.
    pub fn find_or_add(&mut self, rows: &[Word], stride: usize, positions: &mut [u32]) {
        self.reserve(positions.len());
        let room = (self.len as usize + positions.len()) * self.stride;
        if self.words.len() < room {
            self.words.resize(room, 0);
        }
        with_width!(self.width, |width| {
            let hashes = self.guess(width, rows, stride, positions);
            for (at, position) in positions.iter_mut().enumerate() {
                let row = &rows[at * stride..][..width.get()];
                if !self.holds(width, *position, row) {
                    *position = self.probe(width, hashes[at], row).unwrap_or_else(|slot| {
                        self.words[self.len as usize * self.stride..][..width.get()].copy_from_slice(row);
                        self.len += 1;
                        self.slots[slot] = hashes[at] & !self.mask() | self.len;
                        self.len - 1
                    });
                }
            }
        })
    }

    /// Makes room in the slots for `more` rows.
    #[inline]
    pub fn reserve(&mut self, more: usize) {
        if (self.len as usize + more) * 8 > self.slots.len() * 5 {
            self.rebuild_slots(more);
        }
    }

    /// Keeps the rows for which `keep` is true, in their order. It gets the old state, and fills a new one of `state` words.
    pub fn repack(&mut self, state: usize, mut keep: impl FnMut(u32, &[Word], &mut [Word]) -> bool) {
        let (stride, mut words, mut new, mut len) = (self.width + state, zeros(0), vec![0; state], 0);
        for position in 0..self.len {
            if keep(position, self.state(position), &mut new) {
                words.extend(self.row(position).iter().chain(&new).copied());
                new.fill(0);
                len += 1;
            }
        }
        (self.len, self.stride, self.words) = (len, stride, words);
        self.rebuild_slots(0);
    }

    #[inline(always)]
    fn mask(&self) -> u32 {
        (self.slots.len() - 1) as u32
    }

    #[inline(always)]
    fn bucket(&self, hashed: u32) -> &[u32; BUCKET] {
        &self.slots.as_chunks().0[(hashed & self.mask()) as usize / BUCKET]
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
        for (position, &hashed) in positions.iter_mut().zip(&hashes) {
            let matching = |slot: &u32| if (slot ^ hashed) <= mask { slot & mask } else { 0 };
            let found = self.bucket(hashed).iter().map(matching).fold(0, |a, b| a | b);
            *position = found.wrapping_sub(1);
            self.prefetch(found.saturating_sub(1));
        }
        hashes
    }

    /// A guess may be any number.
    #[inline(always)]
    fn holds(&self, width: impl Width, position: u32, row: &[Word]) -> bool {
        position < self.len && same(width, &self.words[position as usize * self.stride..], row)
    }

    /// The position of `row`, or else the empty slot where it belongs.
    #[inline(always)]
    fn probe(&self, width: impl Width, hashed: u32, row: &[Word]) -> Result<u32, usize> {
        let (mask, mut place) = (self.mask(), hashed);
        loop {
            let bucket = self.bucket(place);
            if bucket.iter().fold(false, |any, slot| any | ((slot ^ hashed) <= mask)) {
                let candidates = bucket.iter().filter(|&slot| (slot ^ hashed) <= mask);
                let mut positions = candidates.map(|slot| (slot & mask).wrapping_sub(1));
                if let Some(position) = positions.find(|&position| self.holds(width, position, row)) {
                    return Ok(position);
                }
            }
            if let Some(slot) = self.empty_slot(place) {
                return Err(slot);
            }
            place = place.wrapping_add(BUCKET as u32);
        }
    }

    /// Counting finds the first empty slot of a bucket without a branch on each.
    #[inline(always)]
    fn empty_slot(&self, place: u32) -> Option<usize> {
        let taken = self.bucket(place).iter().map(|&slot| usize::from(slot != EMPTY)).sum::<usize>();
        (taken < BUCKET).then(|| (place & self.mask()) as usize / BUCKET * BUCKET + taken)
    }

    #[cold]
    fn rebuild_slots(&mut self, more: usize) {
        let size = ((self.len as usize + more) * 8 / 5 + 2 * BUCKET).next_power_of_two();
        assert!(size <= 1 << 32, "more than 2^31 rows of one relation on one worker");
        // The old slots go first, so that the two are never held together.
        self.slots = zeros(0);
        self.slots = zeros(size);
        let (mask, mut hashes) = (self.mask(), [0; BATCH]);
        for start in (0..self.len).step_by(BATCH) {
            let positions = start..self.len.min(start + BATCH as u32);
            with_width!(self.width, |width| for (hashed, position) in hashes.iter_mut().zip(positions.clone()) {
                *hashed = hash(&self.words[position as usize * self.stride..][..width.get()]) as u32;
                prefetch(&self.slots, (*hashed & mask) as usize);
            });
            for (&hashed, position) in hashes.iter().zip(positions) {
                let mut places = (0..).map(|ahead| hashed.wrapping_add(ahead * BUCKET as u32));
                let slot = places.find_map(|place| self.empty_slot(place)).expect("the table is never full");
                self.slots[slot] = hashed & !mask | (position + 1);
            }
        }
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
                table.find(&row, width, &mut found);
                assert_eq!((found[0] != ABSENT).then(|| table.state(found[0])[0]), model.get(&row).copied());
                table.find_or_add(&row, width, &mut found);
                *table.state_mut(found[0]) = [turn];
                model.insert(row, turn);
                if turn % 7001 == 0 {
                    model.retain(|_, turn| *turn % 3 == 0);
                    table.repack(1, |_, old, new| {
                        new.copy_from_slice(old);
                        old[0] % 3 == 0
                    });
                }
                assert_eq!(table.len() as usize, model.len());
            }
        }
    }
}
