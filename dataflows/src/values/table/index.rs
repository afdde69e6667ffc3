//! From the hash of a value to its position: open addressing, with one writer at a time and readers that take no lock.
//!
//! A reader that meets the index as it grows may miss a value, but never finds a wrong one. So a miss counts only if it is
//! seen under the writers' lock.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::chunked::zeros;
use super::memory::{discard, prefetch};

const LEAST_BITS: usize = 4;
/// While the index grows, it returns the memory of the old cells to the system, this many cells at a time.
const STRETCH: usize = 256 << 10;

pub struct Index {
    /// The arrays of cells, indexed by the logarithm of their length. A cell is zero if empty. Otherwise its high half
    /// is a hash, and its low half is a position plus one. Outgrown arrays stay allocated, since a reader may still be
    /// searching them.
    sizes: [OnceLock<Box<[AtomicU64]>>; 32],
    bits: AtomicUsize,
}

/// The empty cell at which a search ended.
pub struct Vacancy(usize);

impl Index {
    pub fn with_room_for(values: usize) -> Index {
        let bits = (LEAST_BITS..).find(|&bits| values <= capacity(1 << bits)).expect("some size is enough");
        let index = Index { sizes: [const { OnceLock::new() }; _], bits: bits.into() };
        index.make(bits);
        index
    }

    fn make(&self, bits: usize) -> &[AtomicU64] {
        self.sizes[bits].get_or_init(|| zeros(1 << bits))
    }

    #[inline]
    fn cells(&self) -> &[AtomicU64] {
        self.sizes[self.bits.load(Acquire)].get().expect("made before it is named")
    }

    /// The first position with this hash for which `is_wanted` is true, or else the empty cell at which the search
    /// ended.
    #[inline(always)]
    pub fn find(&self, hash: u32, mut is_wanted: impl FnMut(usize) -> bool) -> Result<usize, Vacancy> {
        let cells = self.cells();
        let mut at = home(hash, cells);
        loop {
            let cell = cells[at].load(Acquire);
            let position = (cell as u32 as usize).checked_sub(1).ok_or(Vacancy(at))?;
            if (cell >> 32) as u32 == hash && is_wanted(position) {
                return Ok(position);
            }
            at = (at + 1) & (cells.len() - 1);
        }
    }

    /// Starts to fetch the cells at which a search for `hash` starts.
    #[inline]
    pub fn prefetch(&self, hash: u32) {
        let cells = self.cells();
        let first = cells.as_ptr().wrapping_add(home(hash, cells));
        prefetch(first);
        prefetch(first.wrapping_add(3));
    }

    /// Adds a value. `count` is the number of values including this one. The writers' lock must have been held since
    /// `vacancy` was found.
    #[inline]
    pub fn insert(&self, vacancy: Vacancy, hash: u32, position: usize, count: usize) {
        let cells = self.cells();
        cells[vacancy.0].store(u64::from(hash) << 32 | (position as u64 + 1), Release);
        if count > capacity(cells.len()) {
            self.grow();
        }
    }

    #[cold]
    fn grow(&self) {
        let bits = self.bits.load(Relaxed) + 1;
        let (old, new) = (self.cells(), self.make(bits));
        for stretch in old.chunks(STRETCH) {
            stretch.iter().map(|cell| cell.load(Relaxed)).filter(|&cell| cell != 0).for_each(|cell| place(cell, new));
            discard(stretch);
        }
        self.bits.store(bits, Release);
    }
}

fn capacity(cells: usize) -> usize {
    cells - cells / 4
}

/// The cell at which a search for `hash` starts. These cells are in the order of their hashes, so growing reads and
/// writes both arrays from front to back.
#[inline]
fn home(hash: u32, cells: &[AtomicU64]) -> usize {
    ((u64::from(hash) * cells.len() as u64) >> 32) as usize
}

#[inline]
fn place(cell: u64, cells: &[AtomicU64]) {
    let mut at = home((cell >> 32) as u32, cells);
    while cells[at].load(Relaxed) != 0 {
        at = (at + 1) & (cells.len() - 1);
    }
    cells[at].store(cell, Release);
}
