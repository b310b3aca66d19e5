//! What the loggers are made of: lines from stdin, a log directory, a shared stdout, and syslog.

mod archives;
pub(crate) mod colour;
mod compression;
pub(crate) mod console;
pub(crate) mod directory;
pub(crate) mod input;
pub(crate) mod lines;
mod location;
mod order;
pub(crate) mod reading;
mod snapshot;
pub(crate) mod stamp;
pub(crate) mod syslog;
mod trouble;
