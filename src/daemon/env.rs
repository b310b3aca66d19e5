//! Building the environment variables that perpd passes to other programs.

use std::ffi::CString;

/// Holds the number of the descriptor from which the next program reads it.
pub(crate) const HANDOVER_VARIABLE: &str = "PERP_HANDOVER";

pub(crate) fn variable(name: &str, value: impl std::fmt::Display) -> CString {
    c_string(format!("{name}={value}"))
}

/// For file names, variables and numbers, none of which can hold a NUL.
pub(crate) fn c_string(bytes: impl Into<Vec<u8>>) -> CString {
    CString::new(bytes).unwrap_or_default()
}
