//! A consistent view of the files in a log directory, for a reader. The directory may be written by
//! tinylog, svlogd, s6-log or multilog; the last three are "the other loggers" below.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::process::{Command, Stdio};

use super::archives::is_archive;
use super::files::{COMPRESSED, CURRENT, PREVIOUS, are_same_file};
use super::order::{ArchiveOrder, plain_name};
use crate::base;
use crate::collections::sort;
use crate::error::{Context, SystemError};
use crate::sys::ignore_not_found;
use crate::text::escaped;

/// How often a snapshot is retried because a rotation interrupted it. After that, the last attempt
/// is used even though it may be inconsistent.
const MAX_ATTEMPTS: usize = 100;

/// The length of the timestamp in the other loggers' archive names.
const TAI64N_LEN: usize = 24;

/// The magic bytes that begin each compressed format, and the program that decompresses it.
const COMPRESSORS: [(&[u8], &str); 4] = [
    (b"\x1f", "gzip"),
    (b"BZh", "bzip2"),
    (b"\xfd7zXZ", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
];

/// The files of a log directory at one moment.
#[derive(Default)]
pub(super) struct DirectorySnapshot {
    /// The archives' names without [`COMPRESSED`], the oldest first.
    pub archives: Vec<OsString>,
    /// The file `previous`, which a rotation is turning from `current` into an archive.
    pub previous: Option<File>,
    pub current: Option<File>,
}

impl DirectorySnapshot {
    pub fn take(directory: &Path) -> io::Result<Self> {
        let open = |name| ignore_not_found(File::open(directory.join(name)));
        let mut snapshot = Self {
            archives: list_archives(directory)?,
            ..Self::default()
        };
        for _ in 0..MAX_ATTEMPTS {
            snapshot.current = open(CURRENT)?;
            snapshot.previous = open(PREVIOUS)?.filter(|file| !snapshot.is_duplicate(file));
            // If a rotation happened meanwhile, we cannot know which files were opened, so try
            // again.
            let listed_again = list_archives(directory)?;
            if listed_again == snapshot.archives {
                break;
            }
            snapshot.archives = listed_again;
        }
        // An unreadable order file is no error: the order is then inferred.
        ArchiveOrder::read(directory)
            .unwrap_or_default()
            .sort_oldest_first(directory, &mut snapshot.archives);
        Ok(snapshot)
    }

    /// True if `previous` may be just another name for `current` or an archive. perp 2.07 moves
    /// a file by linking it under the new name, and then removing the old name.
    fn is_duplicate(&self, previous: &File) -> bool {
        let has_one_name = previous.metadata().is_ok_and(|found| found.nlink() == 1);
        if !has_one_name {
            return true;
        }
        match &self.current {
            Some(current) => is_same_open_file(previous, current),
            None => false,
        }
    }

    /// True if `file` is this snapshot's `previous` or `current`.
    pub fn has_open_file(&self, file: &File) -> bool {
        self.open_files()
            .any(|other| is_same_open_file(file, other))
    }

    /// The files that are not archives yet, the older first.
    pub fn open_files(&self) -> impl Iterator<Item = &File> {
        self.previous.iter().chain(&self.current)
    }
}

/// Lists the archives of any of the loggers, sorted by name, and each only once.
fn list_archives(directory: &Path) -> io::Result<Vec<OsString>> {
    let mut archives = Vec::new();
    for name in ignore_not_found(base::visible_names(directory))?.unwrap_or_default() {
        if is_other_loggers_archive(&name) || is_archive(&name) {
            archives.push(OsStr::from_bytes(plain_name(&name)).to_owned());
        }
    }
    sort(&mut archives);
    archives.dedup_by(|a, b| stamp_of(a) == stamp_of(b));
    Ok(archives)
}

/// True for `@STAMP.s` and `@STAMP.u`, the names of the other loggers' archives.
fn is_other_loggers_archive(name: &OsStr) -> bool {
    match name.as_bytes() {
        [b'@', stamp @ .., b'.', b's' | b'u'] => stamp.len() == TAI64N_LEN,
        _ => false,
    }
}

/// The part of an archive's name that stays the same when its logger renames it from `.u` to `.s`.
pub(super) fn stamp_of(name: &OsStr) -> &[u8] {
    let name = name.as_bytes();
    name.strip_suffix(b".s")
        .or(name.strip_suffix(b".u"))
        .unwrap_or(name)
}

pub(super) fn is_same_open_file(a: &File, b: &File) -> bool {
    if let Ok(a) = a.metadata()
        && let Ok(b) = b.metadata()
    {
        are_same_file(&a, &b)
    } else {
        false
    }
}

/// An archive that has been opened for reading. A compressed one is held whole in memory.
pub(super) enum Archive {
    Plain(File),
    Decompressed(Vec<u8>),
}

impl Archive {
    /// Opens the archive `name`, compressed or not. Returns `None` if it has been pruned since it
    /// was listed.
    pub fn open(directory: &Path, name: &OsStr) -> Result<Option<Self>, SystemError> {
        let mut path = directory.join(name).into_os_string();
        let open = |path: &OsString| {
            ignore_not_found(File::open(path))
                .context(format_args!("cannot read {}", escaped(path)))
        };
        let (file, program) = match open(&path)? {
            // Only the other loggers compress under the same name.
            Some(file) => match compressor_of(&file) {
                Some(program) if !is_archive(name) => (file, program),
                _ => return Ok(Some(Self::Plain(file))),
            },
            None => {
                path.push(COMPRESSED);
                let Some(file) = open(&path)? else {
                    return Ok(None);
                };
                let program = compressor_of(&file).unwrap_or("gzip");
                (file, program)
            }
        };
        let text = decompress(file, program).context(format_args!(
            "cannot expand {} with {program}",
            escaped(&path)
        ))?;
        Ok(Some(Self::Decompressed(text)))
    }

    /// True if this archive is `file`, or has the same content. Comparing content is necessary
    /// because a compressor, or another logger's processor, makes a new file.
    pub fn was_made_from(&self, file: &File) -> bool {
        match self {
            Self::Plain(archive) => {
                if is_same_open_file(archive, file) {
                    return true;
                }
                let Some(text) = read_whole(archive) else {
                    return false;
                };
                read_whole(file) == Some(text)
            }
            Self::Decompressed(text) => read_whole(file).as_ref() == Some(text),
        }
    }
}

fn decompress(file: File, program: &str) -> io::Result<Vec<u8>> {
    let output = Command::new(program)
        .arg("-dc")
        .stdin(file)
        .stderr(Stdio::null())
        .output()?;
    if !output.status.success() {
        return Err(io::ErrorKind::InvalidData.into());
    }
    Ok(output.stdout)
}

fn read_whole(file: &File) -> Option<Vec<u8>> {
    let len = file.metadata().ok()?.len();
    let mut bytes = vec![0; len.try_into().ok()?];
    file.read_exact_at(&mut bytes, 0).ok()?;
    Some(bytes)
}

/// The program that decompresses `file`, if the file begins with known magic bytes.
fn compressor_of(file: &File) -> Option<&'static str> {
    let mut head = [0; 8];
    let len = file.read_at(&mut head, 0).ok()?;
    COMPRESSORS
        .into_iter()
        .find(|(magic, _)| head[..len].starts_with(magic))
        .map(|(_, program)| program)
}
