//! Naming, pruning and compressing the archives: the files that rotation makes from `current`.
//!
//! An archive is named `_STAMP.s` or `_STAMP.u`, with `.Z` added once it is compressed. All paths
//! here are relative, because the log directory is tinylog's working directory.

use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::compression::Compressor;
use super::files::{COMPRESSED, are_same_file};
use super::order::{ArchiveOrder, ORDER_FILE};
use super::retry::RetryPolicy;
use super::stamp::Stamp;
use crate::base;
use crate::error::OsError;
use crate::sys::ignore_not_found;
use crate::text::escaped;

/// Whether an archive is known to hold everything that was written to it.
#[derive(Clone, Copy)]
pub(super) enum ArchiveKind {
    /// The file was synced to disk. Its suffix is `.s`, for "safe".
    Complete,
    /// The previous logger did not close the file cleanly. Its suffix is `.u`, for "unsafe".
    MaybeIncomplete,
}

impl ArchiveKind {
    fn suffix(self) -> &'static str {
        match self {
            Self::Complete => ".s",
            Self::MaybeIncomplete => ".u",
        }
    }
}

/// The archives in the working directory.
pub(super) struct Archives {
    /// How many archives pruning leaves.
    keep: usize,
    compressor: Option<Compressor>,
    /// The stamp in the name of the last archive that this process made.
    last_stamp: Option<Stamp>,
    order: ArchiveOrder,
}

impl Archives {
    pub fn new(keep: usize, compressor: Option<Compressor>) -> Self {
        Self {
            keep,
            compressor,
            last_stamp: None,
            order: ArchiveOrder::default(),
        }
    }

    /// Loads the order of the existing archives. Call this before `current` is replaced, since the
    /// order may have to be inferred from the time at which `current` was created.
    pub fn read_order(&mut self, retry: &RetryPolicy) {
        let here = Path::new(".");
        self.order = ArchiveOrder::read(here).unwrap_or_else(|error| {
            retry.warn(format_args!(
                "cannot read {ORDER_FILE}: {}",
                OsError::from(error)
            ));
            ArchiveOrder::default()
        });
        self.list_in_order(retry);
    }

    /// Saves the order for readers and for the next logger. Call this once the new `current`
    /// exists.
    pub fn save_order(&self, retry: &RetryPolicy) {
        if let Err(error) = self.order.save() {
            retry.warn(format_args!(
                "cannot update {ORDER_FILE}: {}",
                OsError::from(error)
            ));
        }
    }

    /// Lists the archives, the oldest first, and remembers that order.
    fn list_in_order(&mut self, retry: &RetryPolicy) -> Option<Vec<OsString>> {
        match list(Path::new(".")) {
            Ok(mut names) => {
                self.order.sort_oldest_first(Path::new("."), &mut names);
                self.order = ArchiveOrder::of(&names);
                Some(names)
            }
            Err(error) => {
                retry.warn(format_args!(
                    "cannot list the archives: {}",
                    OsError::from(error)
                ));
                None
            }
        }
    }

    /// Renames `file` to a new archive name, and returns that name.
    pub fn add(&mut self, file: &str, kind: ArchiveKind) -> io::Result<String> {
        let now = Stamp::now();
        let mut stamp = match self.last_stamp {
            Some(last) => now.after(last),
            None => now,
        };
        // No other logger can take the name between this check and the rename, because we hold the
        // directory's lock.
        while is_taken(stamp)? {
            stamp = stamp.next();
        }
        let name = format!("_{stamp}{}", kind.suffix());
        fs::rename(file, &name)?;
        self.last_stamp = Some(stamp);
        Ok(name)
    }

    /// Removes the oldest archives until `keep` are left. A failure is only a warning, so that it
    /// does not hold up logging.
    pub fn prune(&mut self, newest: &str, retry: &RetryPolicy) {
        let Some(mut names) = self.list_in_order(retry) else {
            self.order.push(newest.as_ref());
            return;
        };
        names.retain(|name| name != newest);
        names.push(newest.into());
        let surplus = names.len().saturating_sub(self.keep);
        let mut kept = Vec::new();
        for (index, name) in names.into_iter().enumerate() {
            let was_removed = index < surplus && remove(&name, retry);
            if !was_removed {
                kept.push(name);
            }
        }
        self.order = ArchiveOrder::of(&kept);
    }

    /// Replaces the archive `name` with a compressed copy, if compression is on. A failure is only
    /// a warning.
    pub fn compress(&self, name: &str, retry: &RetryPolicy) {
        let Some(compressor) = &self.compressor else {
            return;
        };
        // With `keep` at 0, pruning has already removed the archive.
        if self.keep == 0 {
            return;
        }
        match compressor.compress(name, &format!("{name}{COMPRESSED}")) {
            Ok(()) => _ = remove(name.as_ref(), retry),
            Err(problem) => retry.warn(format_args!("{name} stays uncompressed: {problem}")),
        }
    }
}

/// True if `file` is a hard link to an archive. perp 2.07 leaves such a link if it dies during a
/// rotation.
pub(super) fn is_link_to_archive(file: &Metadata) -> io::Result<bool> {
    let is_same =
        |name: &OsString| fs::symlink_metadata(name).is_ok_and(|other| are_same_file(file, &other));
    Ok(file.nlink() > 1 && list(Path::new("."))?.iter().any(is_same))
}

/// True if an archive with this stamp exists, under any suffix.
fn is_taken(stamp: Stamp) -> io::Result<bool> {
    for suffix in [ArchiveKind::Complete, ArchiveKind::MaybeIncomplete].map(ArchiveKind::suffix) {
        for form in ["", COMPRESSED] {
            if ignore_not_found(fs::symlink_metadata(format!("_{stamp}{suffix}{form}")))?.is_some()
            {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

fn list(directory: &Path) -> io::Result<Vec<OsString>> {
    let mut names = base::visible_names(directory)?;
    names.retain(|name| is_archive(name));
    Ok(names)
}

/// True if `name` is the name of a tinylog archive. The rule is perp 2.07's, so that both versions
/// treat the same files as archives.
pub(super) fn is_archive(name: &OsStr) -> bool {
    matches!(name.as_bytes(), [b'_', _, _, _, _, _, _, _, _, b'T', ..]) && name.len() > Stamp::LEN
}

/// Removes an archive, or warns that it cannot. Returns true if the archive is gone.
fn remove(name: &OsStr, retry: &RetryPolicy) -> bool {
    if let Err(error) = ignore_not_found(fs::remove_file(name)) {
        retry.warn(format_args!(
            "cannot remove {}: {}",
            escaped(name),
            OsError::from(error)
        ));
        return false;
    }
    true
}
