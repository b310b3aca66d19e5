//! The files of a log directory at one moment, be it tinylog's, or svlogd's, s6-log's or multilog's.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::process::{Command, Output, Stdio};

use super::archives::is_archive;
use super::files::{COMPRESSED, CURRENT, PREVIOUS, are_same_file};
use super::order::{ArchiveOrder, plain_name};
use crate::base;
use crate::collections::sort;
use crate::error::{Context, SystemError};
use crate::sys::ignore_not_found;
use crate::text::escaped;

/// A logger that rotates faster than this can look is read as well as may be.
const MAX_ATTEMPTS: usize = 100;

/// The length of the stamp in the names that the other loggers give.
const TAI64N_LEN: usize = 24;

/// The first bytes of what each compressor writes.
const COMPRESSORS: [(&[u8], &str); 4] = [
    (b"\x1f", "gzip"),
    (b"BZh", "bzip2"),
    (b"\xfd7zXZ", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
];

#[derive(Default)]
pub(super) struct DirectorySnapshot {
    /// The names without [`COMPRESSED`], the oldest first.
    pub archives: Vec<OsString>,
    /// On its way from `current` to an archive.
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
            // perp 2.07 moves a file by giving it a second name.
            snapshot.previous = open(PREVIOUS)?.filter(|file| {
                file.metadata().is_ok_and(|found| found.nlink() == 1)
                    && !snapshot
                        .current
                        .as_ref()
                        .is_some_and(|current| is_same_open_file(file, current))
            });
            // If it was rotated in between, there is no telling which file has been opened.
            let listed_again = list_archives(directory)?;
            if listed_again == snapshot.archives {
                break;
            }
            snapshot.archives = listed_again;
        }
        // The lines are still worth showing if their order has to be inferred.
        ArchiveOrder::read(directory)
            .unwrap_or_default()
            .sort_oldest_first(directory, &mut snapshot.archives);
        Ok(snapshot)
    }

    /// The files that are no archives yet, the older first.
    pub fn open_files(&self) -> impl Iterator<Item = &File> {
        self.previous.iter().chain(&self.current)
    }
}

/// In the order of their names.
fn list_archives(directory: &Path) -> io::Result<Vec<OsString>> {
    let mut archives = Vec::new();
    for name in ignore_not_found(base::visible_names(directory))?.unwrap_or_default() {
        let is_foreign = matches!(name.as_bytes(), [b'@', stamp @ .., b'.', b's' | b'u'] if stamp.len() == TAI64N_LEN);
        if is_foreign || is_archive(&name) {
            archives.push(OsStr::from_bytes(plain_name(&name)).to_owned());
        }
    }
    sort(&mut archives);
    archives.dedup_by(|a, b| stamp_of(a) == stamp_of(b));
    Ok(archives)
}

/// The part of an archive's name that stays the same when its logger renames it from `.u` to `.s`.
pub(super) fn stamp_of(name: &OsStr) -> &[u8] {
    let name = name.as_bytes();
    name.strip_suffix(b".s")
        .or(name.strip_suffix(b".u"))
        .unwrap_or(name)
}

pub(super) fn is_same_open_file(a: &File, b: &File) -> bool {
    a.metadata()
        .is_ok_and(|a| b.metadata().is_ok_and(|b| are_same_file(&a, &b)))
}

pub(super) enum Archive {
    Plain(File),
    Decompressed(Vec<u8>),
}

impl Archive {
    /// `None` if it has been pruned meanwhile.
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
        let output = Command::new(program)
            .arg("-dc")
            .stdin(file)
            .stderr(Stdio::null())
            .output();
        let whole = |output: Output| {
            if output.status.success() {
                Ok(output.stdout)
            } else {
                Err(io::ErrorKind::InvalidData.into())
            }
        };
        let text = output.and_then(whole).context(format_args!(
            "cannot expand {} with {program}",
            escaped(&path)
        ))?;
        Ok(Some(Self::Decompressed(text)))
    }

    /// A compressor, or another logger's processor, makes a new file.
    pub fn was_made_from(&self, file: &File) -> bool {
        let content = |file: &File| {
            let mut bytes = vec![0; file.metadata().ok()?.len().try_into().ok()?];
            file.read_exact_at(&mut bytes, 0).ok().map(|()| bytes)
        };
        match self {
            Self::Plain(archive) => {
                is_same_open_file(archive, file)
                    || content(archive).is_some_and(|bytes| Some(bytes) == content(file))
            }
            Self::Decompressed(text) => content(file).as_ref() == Some(text),
        }
    }
}

fn compressor_of(file: &File) -> Option<&'static str> {
    let mut head = [0; 8];
    let len = file.read_at(&mut head, 0).ok()?;
    COMPRESSORS
        .into_iter()
        .find(|(magic, _)| head[..len].starts_with(magic))
        .map(|(_, program)| program)
}
