//! Memory for the large arrays of a table. On Linux each is a mapping of its own, in huge pages: it grows without being
//! copied, costs few page faults and TLB misses, and goes back to the system as soon as it is freed.

#[cfg(not(target_os = "linux"))]
use allocator_api2::alloc::Global as Pages;
#[cfg(target_os = "linux")]
use linux::Pages;

/// An array that only grows. New items have their default value.
pub struct Array<T>(allocator_api2::vec::Vec<T, Pages>);

impl<T: Default> Array<T> {
    pub fn new(len: usize) -> Array<T> {
        let mut array = Array(allocator_api2::vec::Vec::new_in(Pages));
        array.grow(len);
        array
    }

    pub fn grow(&mut self, len: usize) {
        self.0.reserve_exact(len - self.0.len());
        self.0.resize_with(len, T::default);
    }
}

impl<T: Default> Default for Array<T> {
    fn default() -> Array<T> {
        Array::new(0)
    }
}

impl<T> std::ops::Deref for Array<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> std::ops::DerefMut for Array<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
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

#[cfg(target_os = "linux")]
mod linux {
    use std::alloc::Layout;
    use std::ptr::{self, NonNull};

    use allocator_api2::alloc::{AllocError, Allocator, Global};

    const HUGE_PAGE: usize = 2 << 20;

    #[derive(Clone, Copy, Default)]
    pub struct Pages;

    /// The length of the mapping for a block, or `None` if the block comes from the global allocator.
    fn mapped(layout: Layout) -> Option<usize> {
        (layout.size() > HUGE_PAGE / 2 && layout.align() <= 4096).then(|| layout.size().next_multiple_of(HUGE_PAGE))
    }

    fn block(start: *mut libc::c_void, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        let start = NonNull::new(start.cast::<u8>()).filter(|_| start != libc::MAP_FAILED).ok_or(AllocError)?;
        Ok(NonNull::slice_from_raw_parts(start, layout.size()))
    }

    // SAFETY: every block has exactly the size asked for, so its layout alone says where it came from and how long its
    // mapping is. A mapping is private, aligned to a page, and valid until it is unmapped or moved here.
    unsafe impl Allocator for Pages {
        fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
            let Some(len) = mapped(layout) else { return Global.allocate(layout) };
            let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
            // SAFETY: a new anonymous mapping touches no other memory.
            let block = block(unsafe { libc::mmap(ptr::null_mut(), len, access, kind, -1, 0) }, layout)?;
            // SAFETY: it is advice on our own mapping. If it is refused, the pages are merely small.
            unsafe { libc::madvise(block.as_ptr().cast(), len, libc::MADV_HUGEPAGE) };
            Ok(block)
        }

        unsafe fn deallocate(&self, start: NonNull<u8>, layout: Layout) {
            // SAFETY: the caller passes a block of ours with its layout, and does not use it again.
            unsafe {
                match mapped(layout) {
                    Some(len) => _ = libc::munmap(start.as_ptr().cast(), len),
                    None => Global.deallocate(start, layout),
                }
            }
        }

        unsafe fn grow(&self, start: NonNull<u8>, old: Layout, new: Layout) -> Result<NonNull<[u8]>, AllocError> {
            // SAFETY: the caller passes a block of ours with its layout, and uses only the result afterwards. A new block
            // does not overlap the old one, and is at least as long.
            unsafe {
                match (mapped(old), mapped(new)) {
                    (None, None) => Global.grow(start, old, new),
                    (Some(from), Some(to)) => {
                        block(libc::mremap(start.as_ptr().cast(), from, to, libc::MREMAP_MAYMOVE), new)
                    }
                    _ => {
                        let block = self.allocate(new)?;
                        ptr::copy_nonoverlapping(start.as_ptr(), block.as_ptr().cast(), old.size());
                        self.deallocate(start, old);
                        Ok(block)
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn words_survive_growing_from_the_heap_through_several_mappings() {
        let mut words = super::Array::<usize>::new(0);
        while words.len() < 3_000_000 {
            let len = words.len();
            words.grow(len + len / 2 + 1);
            (len..words.len()).for_each(|at| words[at] += at);
        }
        assert!(words.iter().copied().eq(0..words.len()));
    }
}
