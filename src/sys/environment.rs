//! The environment as the process received it.

use std::env;
use std::ffi::{CStr, OsString, c_char};

unsafe extern "C" {
    static environ: *const *const c_char;
}

/// Each `NAME=value` string, in order. Unlike `std::env`, this makes no copies and skips no
/// malformed entry.
pub(crate) fn variables() -> impl Iterator<Item = &'static CStr> {
    // SAFETY: the list ends in a null, and nothing in the suite changes it or its strings.
    unsafe {
        let entries = (0..).map(|index| *environ.add(index));
        entries
            .take_while(|entry| !entry.is_null())
            .map(|entry| CStr::from_ptr(entry))
    }
}

/// The name in a `NAME=value` string.
pub(crate) fn name_of(variable: &CStr) -> &[u8] {
    variable
        .to_bytes()
        .split(|&byte| byte == b'=')
        .next()
        .unwrap_or_default()
}

/// A variable's value, unless it is unset or empty.
pub(crate) fn non_empty(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}
