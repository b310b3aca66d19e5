//! Reading a log directory while its logger works: the last lines, and those that follow.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use memchr::{memrchr, memrchr_iter};

use super::archives::{self, COMPRESSED, are_same_file};
use super::directory::CURRENT;
use super::stamp::Stamp;
use crate::sys::unless_absent;
use crate::text::{Context, SystemError, shown};

const BLOCK_LEN: usize = 64 << 10;

/// A logger that rotates faster than this can look is read as well as may be.
const MOST_LOOKS: usize = 100;

/// The first bytes of what each compressor writes.
const COMPRESSORS: [(&[u8], &str); 4] =
    [(b"\x1f", "gzip"), (b"BZh", "bzip2"), (b"\xfd7zXZ", "xz"), (b"\x28\xb5\x2f\xfd", "zstd")];

/// The directory at one moment.
#[derive(Default)]
struct Snapshot {
    /// Without [`COMPRESSED`], by the part of the name that stays the same. The oldest is first.
    archives: BTreeMap<Vec<u8>, OsString>,
    current: Option<File>,
}

impl Snapshot {
    fn take(directory: &Path) -> io::Result<Self> {
        let list = || -> io::Result<BTreeMap<_, _>> {
            let names = unless_absent(archives::list(directory))?.unwrap_or_default();
            let plain = |name: OsString| match name.to_str().and_then(|it| it.strip_suffix(COMPRESSED)) {
                Some(stem) => stem.into(),
                None => name,
            };
            let stamp =
                |name: &OsString| name.as_encoded_bytes().iter().take(Stamp::LEN + 1).copied().collect();
            Ok(names.into_iter().map(plain).map(|name| (stamp(&name), name)).collect())
        };
        let mut snapshot = Self { archives: list()?, current: None };
        for _ in 0..MOST_LOOKS {
            snapshot.current = unless_absent(File::open(directory.join(CURRENT)))?;
            // If it was rotated in between, there is no telling which file has been opened.
            if std::mem::replace(&mut snapshot.archives, list()?).keys().eq(snapshot.archives.keys()) {
                break;
            }
        }
        Ok(snapshot)
    }
}

enum Archive {
    Plain(File),
    Expanded(Vec<u8>),
}

impl Archive {
    /// `None` if it has been pruned meanwhile.
    fn open(directory: &Path, name: &OsString) -> Result<Option<Self>, SystemError> {
        let mut path = directory.join(name).into_os_string();
        let open = |path: &OsString| {
            unless_absent(File::open(path)).context(format_args!("cannot read {}", shown(path)))
        };
        if let Some(file) = open(&path)? {
            return Ok(Some(Self::Plain(file)));
        }
        path.push(COMPRESSED);
        let Some(file) = open(&path)? else { return Ok(None) };
        let mut head = [0; 8];
        let len = file.read_at(&mut head, 0).unwrap_or(0);
        let (_, program) = COMPRESSORS
            .into_iter()
            .find(|(magic, _)| head[..len].starts_with(magic))
            .unwrap_or(COMPRESSORS[0]);
        let output = Command::new(program).arg("-dc").stdin(file).stderr(Stdio::null()).output();
        let whole = |output: std::process::Output| {
            if output.status.success() { Ok(output.stdout) } else { Err(io::ErrorKind::InvalidData.into()) }
        };
        let text =
            output.and_then(whole).context(format_args!("cannot expand {} with {program}", shown(&path)))?;
        Ok(Some(Self::Expanded(text)))
    }
}

type Give<'a> = dyn FnMut(&[u8]) -> Result<(), SystemError> + 'a;

/// Gives whole lines only, each once and in order.
pub(crate) struct Reader {
    directory: PathBuf,
    seen: Snapshot,
    /// How much of the `current` that was seen has been given.
    offset: u64,
}

impl Reader {
    /// With the last lines. What that costs depends on their length, and not on the log's.
    pub fn open(directory: &Path, count: usize) -> Result<(Self, Vec<u8>), SystemError> {
        let failure =
            |error: io::Error| SystemError::new(format_args!("cannot read {}", shown(directory)), error);
        let seen = Snapshot::take(directory).map_err(failure)?;
        let mut tail = Tail { wanted: count, parts: Vec::new() };
        let offset =
            seen.current.as_ref().map_or(Ok(0), |file| tail.take_from(file, false)).map_err(failure)?;
        for name in seen.archives.values().rev() {
            match (tail.wanted > 0).then(|| Archive::open(directory, name)).transpose()?.flatten() {
                Some(Archive::Plain(file)) => drop(tail.take_from(&file, true).map_err(failure)?),
                Some(Archive::Expanded(text)) => tail.take(text),
                None => break,
            }
        }
        tail.parts.reverse();
        Ok((Self { directory: directory.to_owned(), seen, offset }, tail.parts.concat()))
    }

    /// Passes on all that has been logged since the last time.
    pub fn catch_up(&mut self, give: &mut Give) -> Result<(), SystemError> {
        let directory = &self.directory;
        let failure =
            |error: io::Error| SystemError::new(format_args!("cannot read {}", shown(directory)), error);
        let copy = |file: &File, offset: &mut u64, give: &mut Give| loop {
            match next_lines(file, offset).map_err(failure)? {
                lines if lines.is_empty() => return Ok(()),
                lines => give(&lines)?,
            }
        };
        let present = Snapshot::take(directory).map_err(failure)?;
        let same = |a: &File, b: &File| {
            a.metadata().is_ok_and(|a| b.metadata().is_ok_and(|b| are_same_file(&a, &b)))
        };
        let held = self.seen.current.as_ref();
        held.map_or(Ok(()), |file| copy(file, &mut self.offset, give))?;

        let new = present.archives.iter().filter(|(stamp, _)| !self.seen.archives.contains_key(*stamp));
        for (index, (_, name)) in new.enumerate() {
            match Archive::open(directory, name)? {
                Some(Archive::Plain(file)) if held.is_some_and(|held| same(held, &file)) => {}
                Some(Archive::Plain(file)) => copy(&file, &mut 0, give)?,
                // The first is what has just been read to its end.
                Some(Archive::Expanded(_)) if index == 0 && held.is_some() => {}
                Some(Archive::Expanded(text)) => give(&text)?,
                None => {}
            }
        }
        if !held.zip(present.current.as_ref()).is_some_and(|(held, current)| same(held, current)) {
            self.offset = 0;
            present.current.as_ref().map_or(Ok(()), |file| copy(file, &mut self.offset, give))?;
        }
        self.seen = present;
        Ok(())
    }
}

/// The whole lines that follow `offset`: a block of them, or one that is longer.
fn next_lines(file: &File, offset: &mut u64) -> io::Result<Vec<u8>> {
    // Someone has emptied it.
    if file.metadata()?.len() < *offset {
        *offset = 0;
    }
    let mut lines = Vec::new();
    loop {
        let known = lines.len();
        lines.resize(known + BLOCK_LEN, 0);
        let count = file.read_at(&mut lines[known..], *offset + known as u64)?;
        lines.truncate(known + count);
        match memrchr(b'\n', &lines[known..]) {
            Some(last) => lines.truncate(known + last + 1),
            None if count == 0 => lines.clear(),
            None => continue,
        }
        *offset += lines.len() as u64;
        return Ok(lines);
    }
}

/// Lines that are gathered from the end.
struct Tail {
    wanted: usize,
    /// The newest is first.
    parts: Vec<Vec<u8>>,
}

impl Tail {
    /// Returns where its whole lines end. Only in a file that `is_finished` does a torn line count.
    fn take_from(&mut self, file: &File, is_finished: bool) -> io::Result<u64> {
        let len = file.metadata()?.len();
        let (mut start, mut blocks, mut endings) = (len, Vec::new(), 0);
        while start > 0 && endings <= self.wanted {
            let mut block = vec![0; start.min(BLOCK_LEN as u64) as usize];
            start -= block.len() as u64;
            // A rotation may have taken a torn line away meanwhile.
            let count = file.read_at(&mut block, start)?;
            block.truncate(count);
            endings += memrchr_iter(b'\n', &block).count();
            blocks.push(block);
        }
        blocks.reverse();
        let mut text = blocks.concat();
        if !is_finished {
            text.truncate(memrchr(b'\n', &text).map_or(0, |last| last + 1));
        }
        let end = start + text.len() as u64;
        self.take(text);
        Ok(end)
    }

    fn take(&mut self, mut text: Vec<u8>) {
        if text.last().is_some_and(|&last| last != b'\n') {
            text.push(b'\n');
        }
        let first = memrchr_iter(b'\n', &text).nth(self.wanted).map_or(0, |ending| ending + 1);
        let part = text.split_off(first);
        self.wanted -= memrchr_iter(b'\n', &part).count();
        self.parts.push(part);
    }
}
