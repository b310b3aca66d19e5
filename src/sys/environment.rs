//! The environment as the process received it.

use std::ffi::{CStr, c_char};

unsafe extern "C" {
    static environ: *const *const c_char;
}

/// Each `NAME=value`, in place and in order. Unlike `std::env` it neither copies nor drops any.
pub(crate) fn variables() -> impl Iterator<Item = &'static CStr> {
    // SAFETY: the list ends in a null, and nothing in the suite changes it or its strings.
    unsafe {
        let entries = (0..).map(|index| *environ.add(index));
        entries.take_while(|entry| !entry.is_null()).map(|entry| CStr::from_ptr(entry))
    }
}
