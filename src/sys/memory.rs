//! The C library's heap.

/// Returns free pages to the system. glibc keeps those that lie between used ones; musl does not.
pub(crate) fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
