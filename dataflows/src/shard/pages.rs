//! Memory for the large arrays of a table. On Linux each is a mapping of its own, in huge pages: it grows without being
//! copied, costs few page faults and TLB misses, and goes back to the system as soon as it is freed.

#[cfg(not(target_os = "linux"))]
pub use allocator_api2::alloc::Global as Pages;
#[cfg(target_os = "linux")]
pub use linux::Pages;

pub type Words = allocator_api2::vec::Vec<u32, Pages>;

pub fn zeros(len: usize) -> Words {
    let mut words = Words::with_capacity_in(len, Pages);
    words.resize(len, 0);
    words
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
        let mut words = super::zeros(3);
        (3..3_000_000).for_each(|word| words.push(word));
        assert!(words[..3] == [0; 3] && words[3..].iter().copied().eq(3..3_000_000));
    }
}
