//! From the hash of a value to its position: open addressing, with one writer at a time and readers that take no lock.
//!
//! A reader that meets the index as it grows may miss a value, but never finds a wrong one. So a miss counts only if it is
//! seen under the writers' lock.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::slab::zeros;

const LEAST_BITS: usize = 4;
/// As the index grows, it gives back the memory of so many old cells at a time.
const STRETCH: usize = 32 << 10;

pub struct Index {
    /// By the logarithm of their number. A cell is zero, or 32 bits of hash above one more than a position. Outgrown
    /// cells stay allocated, since a reader may still be among them.
    sizes: [OnceLock<Box<[AtomicU64]>>; 32],
    bits: AtomicUsize,
}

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

    /// The first position with that hash which `is_wanted`.
    #[inline]
    pub fn find(&self, hash: u32, mut is_wanted: impl FnMut(usize) -> bool) -> Option<usize> {
        let cells = self.cells();
        let mut at = home(hash, cells);
        loop {
            let cell = cells[at].load(Acquire);
            let position = (cell as u32 as usize).checked_sub(1)?;
            if (cell >> 32) as u32 == hash && is_wanted(position) {
                return Some(position);
            }
            at = (at + 1) & (cells.len() - 1);
        }
    }

    /// Reads the cell at which a search for `hash` starts, to bring it into the cache.
    #[inline]
    pub fn touch(&self, hash: u32) -> u64 {
        let cells = self.cells();
        cells[home(hash, cells)].load(Relaxed)
    }

    /// Adds a value, after which there are `count`. Only the holder of the writers' lock may call it.
    #[inline]
    pub fn insert(&self, hash: u32, position: usize, count: usize) {
        if count > capacity(self.cells().len()) {
            self.grow();
        }
        place(u64::from(hash) << 32 | (position as u64 + 1), self.cells());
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

/// Homes are in the order of hashes, so growing reads and writes both arrays from front to back.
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

/// Gives the whole pages among `cells` back to the system. They then read as zeros.
#[cfg(target_os = "linux")]
fn discard(cells: &[AtomicU64]) {
    // SAFETY: `sysconf` only reads a constant. The pages lie within `cells`, which are atomics, so they may change
    // under a shared reference, and zero is a value that they may have.
    unsafe {
        let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let skipped = cells.as_ptr().addr().next_multiple_of(page) - cells.as_ptr().addr();
        if let length @ 1.. = size_of_val(cells).saturating_sub(skipped) / page * page {
            libc::madvise(cells.as_ptr().byte_add(skipped).cast_mut().cast(), length, libc::MADV_DONTNEED);
        }
    }
}

#[cfg(not(target_os = "linux"))]
fn discard(_: &[AtomicU64]) {}
