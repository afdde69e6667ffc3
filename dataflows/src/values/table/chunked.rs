//! An array that grows without moving, so that threads can read it while another extends it.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};

use super::memory::prefer_huge_pages;

/// # Safety
/// All zero bits must be a value of the type.
pub unsafe trait Zeroable {}

// SAFETY: an atomic is laid out as its integer or pointer is.
unsafe impl Zeroable for AtomicU32 {}
unsafe impl Zeroable for AtomicU64 {}
unsafe impl<T> Zeroable for AtomicPtr<T> {}

/// Allocates `length` zeros. Their pages take no memory until they are written.
pub fn zeros<T: Zeroable>(length: usize) -> Box<[T]> {
    let zeros = Box::new_zeroed_slice(length);
    prefer_huge_pages(zeros.as_ptr().cast(), size_of_val(&*zeros));
    // SAFETY: `Zeroable` promises that all zero bits are a value of `T`.
    unsafe { zeros.assume_init() }
}

/// The length of the first chunk. Each later one is twice as long as the one before.
const FIRST: usize = 32;

/// An array with room for 2^30 cells, which start as zeros and are allocated in chunks.
pub struct ChunkedArray<T>([OnceLock<Box<[T]>>; 26]);

impl<T: Zeroable> ChunkedArray<T> {
    pub fn new() -> ChunkedArray<T> {
        ChunkedArray([const { OnceLock::new() }; _])
    }

    /// The cell at `position`, or `None` if its chunk is not allocated yet, which stands for a zero.
    #[inline]
    pub fn get(&self, position: usize) -> Option<&T> {
        let (chunk, offset) = locate(position);
        self.0.get(chunk)?.get()?.get(offset)
    }

    #[inline]
    pub fn make(&self, position: usize) -> &T {
        let (chunk, offset) = locate(position);
        &self.0[chunk].get_or_init(|| zeros(FIRST << chunk))[offset]
    }
}

#[inline]
fn locate(position: usize) -> (usize, usize) {
    let bit = (position + FIRST).ilog2();
    ((bit - FIRST.ilog2()) as usize, position + FIRST - (1 << bit))
}
