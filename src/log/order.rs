//! The order in which a directory's archives were written.
//!
//! An archive is named after the time of its rotation, so sorting by name gives this order unless
//! the clock has been set back. While the two orders differ, tinylog keeps the true one in the file
//! `.order`, one name on each line.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::{Duration, SystemTime};

use super::files::{COMPRESSED, CURRENT, sync};
use super::stamp::Stamp;
use crate::collections::{Map, sort, sort_by};
use crate::sys::{ignore_not_found, wall_clock};

pub(super) const ORDER_FILE: &str = ".order";
const TEMP_FILE: &str = ".order.new";

/// The most that is read from the order file. This is enough for more than half a million archives.
const MAX_ORDER_FILE_LEN: u64 = 16 << 20;

/// How far a file's times may lag behind the clock, on the coarsest file systems.
const FILE_TIME_LAG: Duration = Duration::from_secs(2);

/// The names of archives, the oldest first, without the suffix [`COMPRESSED`].
#[derive(Default)]
pub(super) struct ArchiveOrder(Vec<Vec<u8>>);

impl ArchiveOrder {
    /// Reads the order file of `directory`. A missing file lists no archive.
    pub fn read(directory: &Path) -> io::Result<Self> {
        // The directory's owner could have put a FIFO there, which must not block a reader.
        let opened = File::options()
            .read(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(directory.join(ORDER_FILE));
        let mut text = Vec::new();
        if let Some(file) = ignore_not_found(opened)? {
            file.take(MAX_ORDER_FILE_LEN).read_to_end(&mut text)?;
        }
        Ok(Self(
            text.split(|&byte| byte == b'\n')
                .map(<[u8]>::to_vec)
                .collect(),
        ))
    }

    pub fn of(names: &[impl AsRef<OsStr>]) -> Self {
        Self(
            names
                .iter()
                .map(|name| plain_name(name.as_ref()).to_vec())
                .collect(),
        )
    }

    pub fn push(&mut self, newest: &OsStr) {
        self.0.push(plain_name(newest).to_vec());
    }

    /// Sorts `names`, the oldest first. Archives that this order does not list come last, since
    /// they were made after it was saved.
    pub fn sort_oldest_first<N: AsRef<OsStr> + Ord>(&self, directory: &Path, names: &mut Vec<N>) {
        let mut positions = Map::default();
        for (index, name) in self.0.iter().enumerate() {
            positions.insert(&name[..], index);
        }
        let position_of = |name: &N| positions.get(plain_name(name.as_ref()));
        let mut unlisted: Vec<N> = names
            .extract_if(.., |name| position_of(name).is_none())
            .collect();
        sort_by(names, |a, b| position_of(a).cmp(&position_of(b)));
        infer_order(directory, &mut unlisted);
        names.append(&mut unlisted);
    }

    /// Writes the order file in the working directory, or removes it if the names alone give this
    /// order.
    pub fn save(&self) -> io::Result<()> {
        let mut names: Vec<&OsStr> = self.0.iter().map(|name| OsStr::from_bytes(name)).collect();
        if names.is_sorted() && count_before_future(Path::new("."), &names) == names.len() {
            if fs::symlink_metadata(ORDER_FILE).is_ok() {
                fs::remove_file(ORDER_FILE)?;
            }
            return Ok(());
        }
        // The empty name ends the last line.
        names.push(OsStr::new(""));
        ignore_not_found(fs::remove_file(TEMP_FILE))?;
        let mut temp_file = File::options()
            .write(true)
            .create_new(true)
            .open(TEMP_FILE)?;
        temp_file.write_all(names.join(OsStr::new("\n")).as_bytes())?;
        temp_file.set_permissions(Permissions::from_mode(0o644))?;
        sync(&temp_file)?;
        fs::rename(TEMP_FILE, ORDER_FILE)
    }
}

/// Returns `name` without the suffix [`COMPRESSED`].
pub(super) fn plain_name(name: &OsStr) -> &[u8] {
    let name = name.as_bytes();
    name.strip_suffix(COMPRESSED.as_bytes()).unwrap_or(name)
}

/// Sorts archives that were made by a logger that keeps no order file, the oldest first.
///
/// The archives are sorted by name, except for those dated after the last rotation. The clock must
/// have been set back since those were made, so they go before every archive that is not provably
/// older.
fn infer_order<N: AsRef<OsStr> + Ord>(directory: &Path, names: &mut Vec<N>) {
    sort(names);
    let past_count = count_before_future(directory, names);
    let Some(first_future) = names.get(past_count) else {
        return;
    };
    let mut older_count = 0;
    if let Some(written) = last_write(directory, first_future.as_ref())
        && written <= wall_clock::now()
    {
        let is_older =
            |name: &&N| last_write(directory, name.as_ref()).is_some_and(|other| other < written);
        older_count = names[..past_count].iter().take_while(is_older).count();
    }
    names[older_count..].rotate_left(past_count - older_count);
}

/// How many of the sorted `names` are dated no later than the last rotation, which created
/// `current`.
///
/// On a file system that keeps no creation times, all the names are counted.
fn count_before_future(directory: &Path, names: &[impl AsRef<OsStr>]) -> usize {
    let rotated = match fs::metadata(directory.join(CURRENT)) {
        Ok(current) => current.created().ok(),
        Err(_) => Some(wall_clock::now()),
    };
    let Some(latest) = rotated.and_then(|time| time.checked_add(FILE_TIME_LAG)) else {
        return names.len();
    };
    let latest_name = format!("_{}", Stamp::at(latest));
    names.partition_point(|name| name.as_ref().as_bytes() <= latest_name.as_bytes())
}

/// The modification time of an archive, whether or not it is compressed.
fn last_write(directory: &Path, name: &OsStr) -> Option<SystemTime> {
    let mut path = directory.join(name).into_os_string();
    if let Ok(file) = fs::metadata(&path) {
        return file.modified().ok();
    }
    path.push(COMPRESSED);
    fs::metadata(&path).ok()?.modified().ok()
}
