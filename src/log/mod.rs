//! The two loggers, tinylog and sissylog, and the code that reads their logs back.
//!
//! A *logger* reads a service's output on stdin. Both loggers wait for input and signals in
//! `input`, which uses `lines` to split the bytes into lines. The lines then go to one of three
//! places:
//!
//! - `directory`: a log directory (tinylog), where the file `current` is appended to. *Rotation*
//!   renames a full `current` to an *archive*, and *pruning* deletes the oldest archives.
//! - `stdout`: a stdout that several loggers share (`tinylog --stdout`).
//! - `syslog`: the system's log socket (sissylog).
//!
//! `reading` reads a log directory for clients such as `perpctl logs`.

mod archives;
pub(crate) mod colour;
mod compression;
pub(crate) mod directory;
mod files;
pub(crate) mod input;
pub(crate) mod line_time;
pub(crate) mod lines;
mod location;
mod order;
pub(crate) mod reading;
mod retry;
mod schedule;
pub(crate) mod sissylog;
mod snapshot;
pub(crate) mod stamp;
pub(crate) mod stdout;
pub(crate) mod syslog;
pub(crate) mod tinylog;
