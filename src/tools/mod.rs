//! perpd's clients: perpctl, perphup, perpls, perpok, perpstat and perptop.
//!
//! The *classic* commands are those that perp 2.07 had. Scripts parse their output, so it must stay
//! the same as 2.07's, byte for byte.

pub(crate) mod common;
pub(crate) mod perpctl;
pub(crate) mod perphup;
pub(crate) mod perpls;
pub(crate) mod perpok;
pub(crate) mod perpstat;
#[cfg(feature = "top")]
pub(crate) mod top;

use std::ffi::OsStr;
use std::fmt::Display;

use crate::text::printable;

/// Builds a line of classic output: `before`, a name or path from the user, and `after`. The line
/// is bytes because the name need not be UTF-8.
fn line(before: &str, name: &OsStr, after: impl Display) -> Vec<u8> {
    [
        before.as_bytes(),
        &printable(name),
        format!("{after}\n").as_bytes(),
    ]
    .concat()
}

/// Displays the value, or a dash if there is none.
struct OrDash<T>(Option<T>);

impl<T: Display> Display for OrDash<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.0 {
            Some(value) => value.fmt(f),
            None => f.write_str("-"),
        }
    }
}
