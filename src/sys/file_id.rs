//! The identity of a file, independent of its names.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;

/// A device and an inode number. The number can be reused once the file has no name and nobody has
/// it open.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct FileId {
    pub device: u64,
    pub inode: u64,
}

impl FileId {
    pub fn of(file: &Metadata) -> Self {
        Self {
            device: file.dev(),
            inode: file.ino(),
        }
    }

    #[allow(
        clippy::useless_conversion,
        reason = "the fields are narrower on some targets"
    )]
    pub fn of_stat(file: &libc::stat) -> Self {
        Self {
            device: file.st_dev.into(),
            inode: file.st_ino.into(),
        }
    }
}
