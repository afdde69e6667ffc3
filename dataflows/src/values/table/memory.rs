//! Hints to the processor and the system. A large table is read at random, so its speed is that of its cache misses.

use std::sync::atomic::AtomicU64;

/// Starts to bring what lies at `address` into the cache. Any address will do.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    // SAFETY: a prefetch reads nothing and never faults, and every x86-64 processor has it.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast())
    };
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Asks for huge pages in a stretch of memory, if it is so long that a part-filled one wastes little.
#[cfg(target_os = "linux")]
pub fn prefer_huge_pages(start: *const u8, length: usize) {
    if length >= 4 << 20 {
        // SAFETY: this advice changes no byte.
        unsafe { advise(start, length, libc::MADV_HUGEPAGE) }
    }
}

/// Gives the whole pages among `cells` back to the system. They then read as zeros.
#[cfg(target_os = "linux")]
pub fn discard(cells: &[AtomicU64]) {
    // SAFETY: atomics may change under a shared reference, and zero is a value that they may have.
    unsafe { advise(cells.as_ptr().cast(), size_of_val(cells), libc::MADV_DONTNEED) }
}

/// Calls `madvise` on the pages that lie wholly within the given stretch of memory.
///
/// # Safety
/// The caller must be entitled to what the advice does to them.
#[cfg(target_os = "linux")]
unsafe fn advise(start: *const u8, length: usize, advice: libc::c_int) {
    // SAFETY: `sysconf` only reads a constant, and the rest is the caller's promise.
    unsafe {
        let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let skipped = start.addr().next_multiple_of(page) - start.addr();
        if let whole @ 1.. = length.saturating_sub(skipped) / page * page {
            libc::madvise(start.wrapping_add(skipped).cast_mut().cast(), whole, advice);
        }
    }
}

#[cfg(not(target_os = "linux"))]
pub fn prefer_huge_pages(_: *const u8, _: usize) {}

#[cfg(not(target_os = "linux"))]
pub fn discard(_: &[AtomicU64]) {}
