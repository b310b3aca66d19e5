//! Finding the active service directories in the base.

pub(crate) mod inotify;
pub(crate) mod scanner;
