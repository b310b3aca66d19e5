//! The names of the files in a log directory, and helpers that its writer and its readers share.

use std::fs::{File, Metadata};
use std::io;

use crate::sys::file_id::FileId;

/// The file that the logger appends to.
pub(crate) const CURRENT: &str = "current";

/// perp 2.07's name for `current` halfway through a rotation.
pub(super) const PREVIOUS: &str = "previous";

/// The suffix of a compressed archive, whichever program compressed it.
pub(super) const COMPRESSED: &str = ".Z";

pub(super) fn are_same_file(a: &Metadata, b: &Metadata) -> bool {
    FileId::of(a) == FileId::of(b)
}

/// Flushes `file` to the disk, if its file system supports that.
pub(super) fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        // EINVAL means that the file system has no fsync, so a retry would never succeed.
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => Ok(()),
        synced => synced,
    }
}
