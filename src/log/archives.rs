//! The finished files of a log directory, which is the working directory.

use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::compression::Compressor;
use super::stamp::Stamp;
use super::trouble::Trouble;
use crate::base;
use crate::collections::sort_by;
use crate::sys::file_id::FileId;
use crate::sys::unless_absent;
use crate::text::{Cause, shown};

pub(super) const COMPRESSED: &str = ".Z";

/// Whether a file is known to hold all that was written to it.
#[derive(Clone, Copy)]
pub(super) enum Condition {
    Safe,
    Unsafe,
}

impl Condition {
    fn suffix(self) -> &'static str {
        match self {
            Self::Safe => ".s",
            Self::Unsafe => ".u",
        }
    }
}

pub(super) struct Archives {
    keep: usize,
    compressor: Option<Compressor>,
    last_stamp: Option<Stamp>,
}

impl Archives {
    pub fn new(keep: usize, compressor: Option<Compressor>) -> Self {
        Self { keep, compressor, last_stamp: None }
    }

    /// Gives `file` an archive's name, and returns that.
    pub fn admit(&mut self, file: &str, condition: Condition) -> io::Result<String> {
        let now = Stamp::now();
        let mut stamp = self.last_stamp.map_or(now, |last| now.after(last));
        // The directory's lock keeps the name free until it is taken.
        while is_taken(stamp)? {
            stamp = stamp.next();
        }
        let name = format!("_{stamp}{}", condition.suffix());
        fs::rename(file, &name)?;
        self.last_stamp = Some(stamp);
        Ok(name)
    }

    /// No failure here, or in `compress`, is a reason to hold up the log.
    pub fn prune(&self, newest: &str, trouble: &Trouble) {
        match list(Path::new(".")) {
            Ok(mut names) => {
                let surplus = names.len().saturating_sub(self.keep);
                // After the clock was set back, the newest does not sort last.
                sort_by(&mut names, |a, b| (a == newest, a).cmp(&(b == newest, b)));
                names.into_iter().take(surplus).for_each(|name| remove(name, trouble));
            }
            Err(error) => trouble.mention(format_args!("cannot list the archives: {}", Cause::from(error))),
        }
    }

    pub fn compress(&self, name: &str, trouble: &Trouble) {
        let Some(compressor) = self.compressor.as_ref().filter(|_| self.keep > 0) else { return };
        match compressor.compress(name, &format!("{name}{COMPRESSED}")) {
            Ok(()) => remove(name.into(), trouble),
            Err(problem) => trouble.mention(format_args!("{name} stays uncompressed: {problem}")),
        }
    }
}

/// Whether `file` is only another name for an archive, as perp 2.07 leaves if it dies while rotating.
pub(super) fn include(file: &Metadata) -> io::Result<bool> {
    let is_same = |name: &OsString| fs::symlink_metadata(name).is_ok_and(|other| are_same_file(file, &other));
    Ok(file.nlink() > 1 && list(Path::new("."))?.iter().any(is_same))
}

pub(super) fn are_same_file(a: &Metadata, b: &Metadata) -> bool {
    FileId::of(a) == FileId::of(b)
}

fn is_taken(stamp: Stamp) -> io::Result<bool> {
    for suffix in [Condition::Safe, Condition::Unsafe].map(Condition::suffix) {
        for form in ["", COMPRESSED] {
            if unless_absent(fs::symlink_metadata(format!("_{stamp}{suffix}{form}")))?.is_some() {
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

fn remove(name: OsString, trouble: &Trouble) {
    if let Err(error) = unless_absent(fs::remove_file(&name)) {
        trouble.mention(format_args!("cannot remove {}: {}", shown(&name), Cause::from(error)));
    }
}
