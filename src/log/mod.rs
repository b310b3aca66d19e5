//! What the loggers are made of: lines from stdin, a log directory, a shared stdout, and syslog.

mod archives;
pub(crate) mod colour;
mod compression;
pub(crate) mod directory;
mod files;
pub(crate) mod input;
pub(crate) mod lines;
mod location;
mod order;
pub(crate) mod reading;
mod retry;
pub(crate) mod sissylog;
mod snapshot;
pub(crate) mod stamp;
pub(crate) mod stdout;
pub(crate) mod syslog;
pub(crate) mod tinylog;
