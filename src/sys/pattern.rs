//! Matching a name against a shell pattern, with the C library's `fnmatch`.

use std::ffi::{CString, OsStr};
use std::os::unix::ffi::OsStrExt;

/// True if `pattern` matches all of `name`. The programs set no locale, so `?` and `[...]` each
/// match one byte.
pub(crate) fn matches(pattern: &OsStr, name: &OsStr) -> bool {
    let Ok(pattern) = CString::new(pattern.as_bytes()) else {
        return false;
    };
    let Ok(name) = CString::new(name.as_bytes()) else {
        return false;
    };
    // SAFETY: both strings end with a NUL, and outlive the call, which only reads them.
    unsafe { libc::fnmatch(pattern.as_ptr(), name.as_ptr(), 0) == 0 }
}
