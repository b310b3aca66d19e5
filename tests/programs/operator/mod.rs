//! The commands for operators, and the packets under them.

mod events;
mod lint;
mod logs;
mod new;
mod old_daemon;
mod packets;
mod reports;
#[cfg(feature = "top")]
mod top;
mod waiting;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

/// A name with all that could break out of a line, a string or a terminal.
fn name_with_special_characters() -> &'static OsStr {
    OsStr::from_bytes(b"a \"b\"\\ 'c'\n\x1b[2J\xc2\x9b\xff\xc3\xa9")
}
