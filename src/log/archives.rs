//! The finished files of a log directory, which is the working directory.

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

/// Whether a file is known to hold all that was written to it.
#[derive(Clone, Copy)]
pub(super) enum ArchiveKind {
    Complete,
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

pub(super) struct Archives {
    keep: usize,
    compressor: Option<Compressor>,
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

    /// Learns the order of the archives that are there. This must come before `current` is touched.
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

    /// Records the order for readers and for the next logger, once there is a new `current`.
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

    /// Gives `file` an archive's name, and returns that.
    pub fn add(&mut self, file: &str, kind: ArchiveKind) -> io::Result<String> {
        let now = Stamp::now();
        let mut stamp = match self.last_stamp {
            Some(last) => now.after(last),
            None => now,
        };
        // The directory's lock keeps the name free until it is taken.
        while is_taken(stamp)? {
            stamp = stamp.next();
        }
        let name = format!("_{stamp}{}", kind.suffix());
        fs::rename(file, &name)?;
        self.last_stamp = Some(stamp);
        Ok(name)
    }

    /// Removes the oldest archives. No failure here, or in `compress`, is a reason to hold up the log.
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

    pub fn compress(&self, name: &str, retry: &RetryPolicy) {
        let Some(compressor) = &self.compressor else {
            return;
        };
        if self.keep == 0 {
            return;
        }
        match compressor.compress(name, &format!("{name}{COMPRESSED}")) {
            Ok(()) => _ = remove(name.as_ref(), retry),
            Err(problem) => retry.warn(format_args!("{name} stays uncompressed: {problem}")),
        }
    }
}

/// Whether `file` is only another name for an archive, as perp 2.07 leaves if it dies while rotating.
pub(super) fn is_link_to_archive(file: &Metadata) -> io::Result<bool> {
    let is_same =
        |name: &OsString| fs::symlink_metadata(name).is_ok_and(|other| are_same_file(file, &other));
    Ok(file.nlink() > 1 && list(Path::new("."))?.iter().any(is_same))
}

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

/// The rule is perp 2.07's, so that both take the same files for archives.
pub(super) fn is_archive(name: &OsStr) -> bool {
    matches!(name.as_bytes(), [b'_', _, _, _, _, _, _, _, _, b'T', ..]) && name.len() > Stamp::LEN
}

/// Returns whether the archive is gone.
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
