//! Building the environment variables that perpd passes to other programs.

use std::ffi::CString;

/// The variable that tells the re-executed perpd from which descriptor to read the handover.
pub(crate) const HANDOVER_VARIABLE: &str = "PERP_HANDOVER";

/// Formats `name=value`.
pub(crate) fn variable(name: &str, value: impl std::fmt::Display) -> CString {
    c_string(format!("{name}={value}"))
}

/// Converts a file name, variable or number to a C string. None of these can contain a NUL.
pub(crate) fn c_string(bytes: impl Into<Vec<u8>>) -> CString {
    CString::new(bytes).unwrap_or_default()
}
