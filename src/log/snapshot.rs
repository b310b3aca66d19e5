//! The files of a log directory at one moment, be it tinylog's, or svlogd's, s6-log's or multilog's.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::process::{Command, Output, Stdio};

use super::archives::{COMPRESSED, are_same_file, is_archive};
use super::directory::{CURRENT, PREVIOUS};
use super::stamp::Stamp;
use crate::base;
use crate::sys::unless_absent;
use crate::text::{Context, SystemError, shown};

/// A logger that rotates faster than this can look is read as well as may be.
const MOST_LOOKS: usize = 100;

/// The first bytes of what each compressor writes.
const COMPRESSORS: [(&[u8], &str); 4] =
    [(b"\x1f", "gzip"), (b"BZh", "bzip2"), (b"\xfd7zXZ", "xz"), (b"\x28\xb5\x2f\xfd", "zstd")];

#[derive(Default)]
pub(super) struct Snapshot {
    /// Without [`COMPRESSED`], by the part of the name that stays the same. The oldest is first.
    pub archives: BTreeMap<Vec<u8>, OsString>,
    /// On its way from `current` to an archive.
    pub previous: Option<File>,
    pub current: Option<File>,
}

impl Snapshot {
    pub fn take(directory: &Path) -> io::Result<Self> {
        let list = || -> io::Result<BTreeMap<_, _>> {
            let names = unless_absent(base::visible_names(directory))?.unwrap_or_default();
            let mut archives = BTreeMap::new();
            archives.extend(names.iter().filter_map(|name| stamp_and_name(name)));
            Ok(archives)
        };
        let open = |name| unless_absent(File::open(directory.join(name)));
        let mut snapshot = Self { archives: list()?, ..Self::default() };
        for _ in 0..MOST_LOOKS {
            snapshot.current = open(CURRENT)?;
            // perp 2.07 moves a file by giving it a second name.
            snapshot.previous = open(PREVIOUS)?.filter(|file| {
                file.metadata().is_ok_and(|it| it.nlink() == 1)
                    && !snapshot.current.as_ref().is_some_and(|current| is_same(file, current))
            });
            // If it was rotated in between, there is no telling which file has been opened.
            if std::mem::replace(&mut snapshot.archives, list()?).keys().eq(snapshot.archives.keys()) {
                break;
            }
        }
        Ok(snapshot)
    }

    /// Those that are no archives yet, the older first.
    pub fn open_files(&self) -> impl Iterator<Item = &File> {
        self.previous.iter().chain(&self.current)
    }
}

fn stamp_and_name(name: &OsStr) -> Option<(Vec<u8>, OsString)> {
    let bytes = name.as_bytes();
    match bytes {
        [stamp @ .., b'.', b's' | b'u'] if stamp.len() == 25 && stamp[0] == b'@' => {
            Some((stamp.to_vec(), name.to_owned()))
        }
        _ if is_archive(name) => {
            let plain = bytes.strip_suffix(COMPRESSED.as_bytes()).unwrap_or(bytes);
            Some((bytes.get(..=Stamp::LEN)?.to_vec(), OsStr::from_bytes(plain).to_owned()))
        }
        _ => None,
    }
}

pub(super) fn is_same(a: &File, b: &File) -> bool {
    a.metadata().is_ok_and(|a| b.metadata().is_ok_and(|b| are_same_file(&a, &b)))
}

pub(super) enum Archive {
    Plain(File),
    Expanded(Vec<u8>),
}

impl Archive {
    /// `None` if it has been pruned meanwhile.
    pub fn open(directory: &Path, name: &OsStr) -> Result<Option<Self>, SystemError> {
        let mut path = directory.join(name).into_os_string();
        let open = |path: &OsString| {
            unless_absent(File::open(path)).context(format_args!("cannot read {}", shown(path)))
        };
        let (file, program) = match open(&path)? {
            // Only the other loggers compress under the same name.
            Some(file) => match compressor_of(&file).filter(|_| !is_archive(name)) {
                Some(program) => (file, program),
                None => return Ok(Some(Self::Plain(file))),
            },
            None => {
                path.push(COMPRESSED);
                let Some(file) = open(&path)? else { return Ok(None) };
                let program = compressor_of(&file).unwrap_or("gzip");
                (file, program)
            }
        };
        let output = Command::new(program).arg("-dc").stdin(file).stderr(Stdio::null()).output();
        let whole = |output: Output| {
            if output.status.success() { Ok(output.stdout) } else { Err(io::ErrorKind::InvalidData.into()) }
        };
        let text =
            output.and_then(whole).context(format_args!("cannot expand {} with {program}", shown(&path)))?;
        Ok(Some(Self::Expanded(text)))
    }

    /// A compressor, or another logger's processor, makes a new file.
    pub fn was_made_from(&self, file: &File) -> bool {
        let content = |file: &File| {
            let mut bytes = vec![0; file.metadata().ok()?.len().try_into().ok()?];
            file.read_exact_at(&mut bytes, 0).ok().map(|()| bytes)
        };
        match self {
            Self::Plain(archive) => {
                is_same(archive, file) || content(archive).is_some_and(|it| Some(it) == content(file))
            }
            Self::Expanded(text) => content(file).as_ref() == Some(text),
        }
    }
}

fn compressor_of(file: &File) -> Option<&'static str> {
    let mut head = [0; 8];
    let len = file.read_at(&mut head, 0).ok()?;
    COMPRESSORS.into_iter().find(|(magic, _)| head[..len].starts_with(magic)).map(|(_, program)| program)
}
