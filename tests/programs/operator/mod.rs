//! The commands for operators, such as `perpctl start` and perptop, and the packets that they use.

mod events;
mod lint;
mod logs;
mod merged_logs;
mod new;
mod old_daemon;
mod packets;
mod reports;
mod selection;
#[cfg(feature = "top")]
mod top;
mod waiting;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

/// Returns a service name with quotes, a backslash, a newline, terminal escapes and invalid UTF-8.
fn name_with_special_characters() -> &'static OsStr {
    OsStr::from_bytes(b"a \"b\"\\ 'c'\n\x1b[2J\xc2\x9b\xff\xc3\xa9")
}
