//! perpd's clients, and the loggers' command lines. Scripts parse the clients' text,
//! so it is perp 2.07's to the byte.

mod colours;
mod operand;
pub(crate) mod perpctl;
pub(crate) mod perphup;
pub(crate) mod perpls;
pub(crate) mod perpok;
pub(crate) mod perpstat;
mod process_view;
pub(crate) mod sissylog;
mod site;
pub(crate) mod tinylog;

use std::ffi::OsStr;
use std::fmt::Display;

use crate::text::printable;

/// A line with a user's name or path, as bytes, between two pieces of our text.
fn line(before: &str, name: &OsStr, after: impl Display) -> Vec<u8> {
    [before.as_bytes(), &printable(name), format!("{after}\n").as_bytes()].concat()
}
