//! Reading a log directory while its logger works: the last lines, and those that follow.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::snapshot::{Archive, DirectorySnapshot, is_same_open_file, stamp_of};
use crate::collections::Set;
use crate::error::SystemError;
use crate::text::escaped;

const BLOCK_LEN: usize = 64 << 10;

const PRUNED_MESSAGE: &str =
    "lines may be missing here, as archives were pruned before they could be read";

type LineSink<'a> = dyn FnMut(&[u8]) -> Result<(), SystemError> + 'a;

/// Gives whole lines only, each once and in order.
pub(crate) struct Reader {
    directory: PathBuf,
    seen: DirectorySnapshot,
    /// How much of the `current` that was seen has been given.
    offset: u64,
    /// Why lines have been left out, for the caller to take.
    pub gaps: Vec<String>,
}

impl Reader {
    /// With the last lines. What that costs depends on their length, and not on the log's.
    pub fn open(directory: &Path, count: usize) -> Result<(Self, Vec<u8>), SystemError> {
        let failure = |error: io::Error| {
            SystemError::new(format_args!("cannot read {}", escaped(directory)), error)
        };
        let seen = DirectorySnapshot::take(directory).map_err(failure)?;
        let mut tail = Tail {
            wanted: count,
            parts: Vec::new(),
        };
        let offset = seen
            .current
            .as_ref()
            .map_or(Ok(0), |file| tail.take_from(file, false))
            .map_err(failure)?;
        if let Some(file) = &seen.previous
            && tail.wanted > 0
        {
            tail.take_from(file, true).map_err(failure)?;
        }
        let mut gaps = Vec::new();
        for name in seen.archives.iter().rev() {
            match (tail.wanted > 0).then(|| Archive::open(directory, name)) {
                Some(Ok(Some(Archive::Plain(file)))) => {
                    tail.take_from(&file, true).map_err(failure)?;
                }
                Some(Ok(Some(Archive::Decompressed(text)))) => tail.take(text),
                Some(Err(error)) => {
                    gaps.push(format!("earlier lines are left out: {error}"));
                    break;
                }
                Some(Ok(None)) | None => break,
            }
        }
        tail.parts.reverse();
        Ok((
            Self {
                directory: directory.to_owned(),
                seen,
                offset,
                gaps,
            },
            tail.parts.concat(),
        ))
    }

    /// Whether nothing has been logged in `directory` that this has not given.
    #[cfg(feature = "top")]
    pub fn is_abreast_of(&self, directory: &Path) -> bool {
        let present = File::open(directory.join(super::files::CURRENT));
        let is_unchanged = |(held, present)| {
            is_same_open_file(held, &present)
                && present
                    .metadata()
                    .is_ok_and(|file| file.len() == self.offset)
        };
        self.seen
            .current
            .as_ref()
            .zip(present.ok())
            .is_some_and(is_unchanged)
    }

    /// Passes on all that has been logged since the last time.
    pub fn catch_up(&mut self, sink: &mut LineSink) -> Result<(), SystemError> {
        let directory = &self.directory;
        let failure = |error: io::Error| {
            SystemError::new(format_args!("cannot read {}", escaped(directory)), error)
        };
        let copy = |file: &File, offset: &mut u64, sink: &mut LineSink| loop {
            match next_lines(file, offset).map_err(failure)? {
                lines if lines.is_empty() => return Ok(()),
                lines => sink(&lines)?,
            }
        };
        let present = DirectorySnapshot::take(directory).map_err(failure)?;
        let held = self.seen.current.as_ref();
        held.map_or(Ok(()), |file| copy(file, &mut self.offset, sink))?;

        // These have been read to their ends, and may come again under other names.
        let mut read: Vec<_> = self.seen.open_files().collect();
        let known: Set<_> = self
            .seen
            .archives
            .iter()
            .map(|name| stamp_of(name))
            .collect();
        for name in &present.archives {
            if known.contains(stamp_of(name)) {
                continue;
            }
            let archive = match Archive::open(directory, name) {
                Ok(Some(archive)) => archive,
                Ok(None) => {
                    self.gaps.push(PRUNED_MESSAGE.to_owned());
                    continue;
                }
                Err(error) => {
                    self.gaps.push(format!("lines are missing here: {error}"));
                    continue;
                }
            };
            if let Some(index) = read.iter().position(|file| archive.was_made_from(file)) {
                read.drain(..=index);
                continue;
            }
            if read.iter().any(|file| {
                !present
                    .open_files()
                    .any(|other| is_same_open_file(file, other))
            }) {
                self.gaps.push(PRUNED_MESSAGE.to_owned());
                read.clear();
            }
            match archive {
                Archive::Plain(file) => copy(&file, &mut 0, sink)?,
                Archive::Decompressed(text) => sink(&text)?,
            }
        }
        let is_new = |file: &&File| {
            !self
                .seen
                .open_files()
                .any(|other| is_same_open_file(file, other))
        };
        if let Some(file) = present.previous.as_ref().filter(is_new) {
            copy(file, &mut 0, sink)?;
        }
        if !held
            .zip(present.current.as_ref())
            .is_some_and(|(held, current)| is_same_open_file(held, current))
        {
            self.offset = 0;
            present
                .current
                .as_ref()
                .map_or(Ok(()), |file| copy(file, &mut self.offset, sink))?;
        }
        self.gaps.dedup();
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
        match memchr::memrchr(b'\n', &lines[known..]) {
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
            endings += memchr::memrchr_iter(b'\n', &block).count();
            blocks.push(block);
        }
        blocks.reverse();
        let mut text = blocks.concat();
        if !is_finished {
            text.truncate(memchr::memrchr(b'\n', &text).map_or(0, |last| last + 1));
        }
        let end = start + text.len() as u64;
        self.take(text);
        Ok(end)
    }

    fn take(&mut self, mut text: Vec<u8>) {
        if text.last().is_some_and(|&last| last != b'\n') {
            text.push(b'\n');
        }
        let first = memchr::memrchr_iter(b'\n', &text)
            .nth(self.wanted)
            .map_or(0, |ending| ending + 1);
        let part = text.split_off(first);
        self.wanted -= memchr::memrchr_iter(b'\n', &part).count();
        self.parts.push(part);
    }
}
