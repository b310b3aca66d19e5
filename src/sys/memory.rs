//! The global allocator, and returning free heap memory to the system.

use std::alloc::{GlobalAlloc, Layout, System};

use super::descriptors::STDERR;

/// Returns free pages to the system. glibc keeps those that lie between used ones; musl does not.
pub(crate) fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// glibc caches seven freed blocks of each size up to this one. Its `realloc` adds to that cache
/// but never takes from it, which would waste about 10 KB. So `Allocator` grows small blocks by
/// allocating and copying.
const MAX_CACHED_SIZE: usize = 1032;

/// The system's allocator, except that running out ends the program with a message and not an
/// abort.
pub struct Allocator;

// SAFETY: every block comes from `System`, and goes back to it.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that `System` needs.
        or_exit(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        or_exit(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if size > MAX_CACHED_SIZE || size <= layout.size() {
            // SAFETY: as in `alloc`.
            return or_exit(unsafe { System.realloc(block, layout, size) });
        }
        // SAFETY: the caller vouches for the block and for the new layout, and the new block is
        // larger.
        unsafe {
            let larger = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            larger.copy_from_nonoverlapping(block, layout.size());
            self.dealloc(block, layout);
            larger
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as in `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

fn or_exit(block: *mut u8) -> *mut u8 {
    if block.is_null() {
        let _ = nix::unistd::write(STDERR, b"fatal: cannot allocate: Out of memory (ENOMEM)\n");
        // SAFETY: `_exit` runs no exit handlers, so nothing more is allocated.
        unsafe { libc::_exit(111) }
    }
    block
}
