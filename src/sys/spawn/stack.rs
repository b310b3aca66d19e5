//! The stack of a new child. It is a separate mapping, so that dropping it returns the memory to
//! the system.

use std::ffi::c_void;
use std::num::NonZeroUsize;
use std::ptr::NonNull;

use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous, munmap};

/// A child does not recurse, and uses a few kilobytes even in a debug build.
const LEN: NonZeroUsize = NonZeroUsize::new(64 * 1024).unwrap();

pub(super) struct Stack(NonNull<c_void>);

impl Stack {
    pub fn new() -> nix::Result<Self> {
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        let flags = MapFlags::MAP_PRIVATE | MapFlags::MAP_STACK;
        // SAFETY: the kernel chooses the address, so nothing is replaced.
        unsafe { mmap_anonymous(None, LEN, access, flags) }.map(Self)
    }

    /// The initial stack pointer. The stack grows downwards.
    pub fn top(&self) -> *mut c_void {
        self.0.as_ptr().wrapping_byte_add(LEN.get())
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        // SAFETY: the mapping is this value's alone, and its owner has seen the child leave it.
        let _ = unsafe { munmap(self.0, LEN.get()) };
    }
}
