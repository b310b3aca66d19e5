//! perpd's clients, and the loggers' command lines. Scripts parse the classic commands' text,
//! so it is perp 2.07's to the byte.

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

/// A line with a user's name or path, as bytes, between two pieces of our text.
fn line(before: &str, name: &OsStr, after: impl Display) -> Vec<u8> {
    [
        before.as_bytes(),
        &printable(name),
        format!("{after}\n").as_bytes(),
    ]
    .concat()
}

/// A figure for people, or a dash where there is none.
struct OrDash<T>(Option<T>);

impl<T: Display> Display for OrDash<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.0 {
            Some(value) => value.fmt(f),
            None => f.write_str("-"),
        }
    }
}
