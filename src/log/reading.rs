//! Reading a log directory while its logger is writing to it, like `tail -F` across rotations.
//!
//! A *gap* is a run of lines that could not be read, for example because their archive was pruned.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::files::CURRENT;
use super::line_time::{is_from_unset_clock, logged_at};
use super::snapshot::{Archive, DirectorySnapshot, is_same_open_file, stamp_of};
use crate::collections::Set;
use crate::error::SystemError;
use crate::text::escaped;

const BLOCK_LEN: usize = 64 << 10;

const PRUNED_MESSAGE: &str =
    "lines may be missing here, as archives were pruned before they could be read";

const UNSTAMPED_MESSAGE: &str =
    "lines without a known kind of timestamp are left out; 'tinylog -t' writes one";

/// A callback that receives one or more whole lines.
type LineSink<'a> = dyn FnMut(&[u8]) -> Result<(), SystemError> + 'a;

/// A reader of a log directory. The reader returns only whole lines, each once and in order.
pub(crate) struct LogReader {
    directory: PathBuf,
    /// The directory as it was at the last read.
    seen: DirectorySnapshot,
    /// How many bytes of `seen.current` have been returned.
    offset: u64,
    /// A message for each gap, which the caller reports and removes.
    pub gaps: Vec<String>,
}

impl LogReader {
    /// Returns a reader and the last `count` lines of the log. The cost depends on the length of
    /// those lines, and not on the size of the log.
    pub fn open(directory: &Path, count: usize) -> Result<(Self, Vec<u8>), SystemError> {
        Self::open_since(directory, count, None)
    }

    /// Works like [`Self::open`]. With `since`, reading backwards also stops at the first line that
    /// was logged before that time, or that has no timestamp.
    pub fn open_since(
        directory: &Path,
        count: usize,
        since: Option<SystemTime>,
    ) -> Result<(Self, Vec<u8>), SystemError> {
        let failure = |error| read_error(directory, error);
        let seen = DirectorySnapshot::take(directory).map_err(failure)?;
        let mut tail = Tail {
            wanted: count,
            since,
            has_met_unstamped_line: false,
            parts: Vec::new(),
        };
        let mut offset = 0;
        if let Some(file) = &seen.current {
            offset = tail
                .take_from(file, UnfinishedLine::Omit)
                .map_err(failure)?;
        }
        if let Some(file) = &seen.previous
            && tail.wanted > 0
        {
            tail.take_from(file, UnfinishedLine::Include)
                .map_err(failure)?;
        }
        let mut gaps = Vec::new();
        for name in seen.archives.iter().rev() {
            if tail.wanted == 0 {
                break;
            }
            match Archive::open(directory, name) {
                Ok(Some(Archive::Plain(file))) => {
                    tail.take_from(&file, UnfinishedLine::Include)
                        .map_err(failure)?;
                }
                Ok(Some(Archive::Decompressed(text))) => tail.take(text),
                // This archive has just been pruned, and so have all the older ones.
                Ok(None) => break,
                Err(error) => {
                    gaps.push(format!("earlier lines are left out: {error}"));
                    break;
                }
            }
        }
        // If nothing has been written since that time, no line can be missing.
        let is_idle =
            since.is_some_and(|since| last_written(directory).is_some_and(|time| time < since));
        if tail.has_met_unstamped_line && !is_idle {
            gaps.push(UNSTAMPED_MESSAGE.to_owned());
        }
        tail.parts.reverse();
        let reader = Self {
            directory: directory.to_owned(),
            seen,
            offset,
            gaps,
        };
        Ok((reader, tail.parts.concat()))
    }

    /// True if this reader has returned everything that has been logged in `directory`.
    #[cfg(feature = "top")]
    pub fn is_up_to_date_with(&self, directory: &Path) -> bool {
        let Ok(present) = File::open(directory.join(CURRENT)) else {
            return false;
        };
        let Some(seen) = &self.seen.current else {
            return false;
        };
        is_same_open_file(seen, &present)
            && present
                .metadata()
                .is_ok_and(|file| file.len() == self.offset)
    }

    /// Passes to `sink` all the lines that have been logged since the last read.
    pub fn catch_up(&mut self, sink: &mut LineSink) -> Result<(), SystemError> {
        let present = DirectorySnapshot::take(&self.directory)
            .map_err(|error| read_error(&self.directory, error))?;

        // Finish the file that was `current` at the last read. It may have been rotated since.
        if let Some(file) = &self.seen.current {
            copy_lines(&self.directory, file, &mut self.offset, sink)?;
        }
        self.read_new_archives(&present, sink)?;
        if let Some(file) = &present.previous
            && !self.seen.has_open_file(file)
        {
            copy_lines(&self.directory, file, &mut 0, sink)?;
        }
        let is_same_current = match (&self.seen.current, &present.current) {
            (Some(old), Some(new)) => is_same_open_file(old, new),
            _ => false,
        };
        if !is_same_current {
            self.offset = 0;
            if let Some(file) = &present.current {
                copy_lines(&self.directory, file, &mut self.offset, sink)?;
            }
        }
        self.gaps.dedup();
        self.seen = present;
        Ok(())
    }

    /// Passes to `sink` the archives in `present` whose lines have not been read yet.
    fn read_new_archives(
        &mut self,
        present: &DirectorySnapshot,
        sink: &mut LineSink,
    ) -> Result<(), SystemError> {
        // These files have been read to their ends, and may reappear as archives.
        let mut already_read: Vec<_> = self.seen.open_files().collect();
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
            let archive = match Archive::open(&self.directory, name) {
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
            if let Some(index) = already_read
                .iter()
                .position(|file| archive.was_made_from(file))
            {
                already_read.drain(..=index);
                continue;
            }
            // If a file that we read is neither an archive nor still in use, it has been pruned.
            // Later archives may have been pruned too.
            if already_read.iter().any(|file| !present.has_open_file(file)) {
                self.gaps.push(PRUNED_MESSAGE.to_owned());
                already_read.clear();
            }
            match archive {
                Archive::Plain(file) => copy_lines(&self.directory, &file, &mut 0, sink)?,
                Archive::Decompressed(text) => sink(&text)?,
            }
        }
        Ok(())
    }
}

/// The time of the last write to the log in `directory`.
pub(crate) fn last_written(directory: &Path) -> Option<SystemTime> {
    directory.join(CURRENT).metadata().ok()?.modified().ok()
}

/// True if a line with this timestamp ends the backward search for the lines after `since`.
fn ends_search(stamp: Option<SystemTime>, since: SystemTime) -> bool {
    match stamp {
        Some(time) => time < since && !is_from_unset_clock(time),
        None => true,
    }
}

fn read_error(directory: &Path, error: io::Error) -> SystemError {
    SystemError::new(format_args!("cannot read {}", escaped(directory)), error)
}

/// Passes to `sink` all the whole lines of `file` after `offset`, and advances `offset`.
/// `directory` is for the error message.
fn copy_lines(
    directory: &Path,
    file: &File,
    offset: &mut u64,
    sink: &mut LineSink,
) -> Result<(), SystemError> {
    loop {
        let lines = next_lines(file, offset).map_err(|error| read_error(directory, error))?;
        if lines.is_empty() {
            return Ok(());
        }
        sink(&lines)?;
    }
}

/// Reads about one block of whole lines after `offset`, or more if one line is longer than that,
/// and advances `offset`. The result is empty if no whole line follows.
fn next_lines(file: &File, offset: &mut u64) -> io::Result<Vec<u8>> {
    // The file has been truncated, so start again from its beginning.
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

/// The treatment of a last line that has no newline.
#[derive(Clone, Copy, PartialEq, Eq)]
enum UnfinishedLine {
    /// The file is complete, so the line will never be finished.
    Include,
    /// The logger may still be writing the line.
    Omit,
}

/// The last lines of a log, gathered from the newest file to the oldest.
struct Tail {
    /// How many more lines are needed.
    wanted: usize,
    /// Lines from before this time are not wanted.
    since: Option<SystemTime>,
    /// True if `since` could not be applied to a line.
    has_met_unstamped_line: bool,
    /// The lines taken from each file, the newest file first.
    parts: Vec<Vec<u8>>,
}

impl Tail {
    /// Takes the last `wanted` lines of `file`, reading it backwards in blocks. Returns the offset
    /// at which those lines end.
    fn take_from(&mut self, file: &File, unfinished_line: UnfinishedLine) -> io::Result<u64> {
        let mut start = file.metadata()?.len();
        let mut blocks = Vec::new();
        let mut newlines = 0;
        while start > 0 && newlines <= self.wanted {
            let mut block = vec![0; start.min(BLOCK_LEN as u64) as usize];
            start -= block.len() as u64;
            // The read may be short, if a rotation has moved an unfinished line to the new
            // `current`.
            let count = file.read_at(&mut block, start)?;
            block.truncate(count);
            newlines += memchr::memrchr_iter(b'\n', &block).count();
            let has_gone_far_enough = self.has_unwanted_line(&block);
            blocks.push(block);
            if has_gone_far_enough {
                break;
            }
        }
        blocks.reverse();
        let mut text = blocks.concat();
        if unfinished_line == UnfinishedLine::Omit {
            text.truncate(memchr::memrchr(b'\n', &text).map_or(0, |last| last + 1));
        }
        let end = start + text.len() as u64;
        self.take(text);
        Ok(end)
    }

    /// True if `since` excludes the first whole line in `block`, which may begin within a line.
    fn has_unwanted_line(&self, block: &[u8]) -> bool {
        let Some(since) = self.since else {
            return false;
        };
        match block.split_inclusive(|&byte| byte == b'\n').nth(1) {
            Some(line) if line.ends_with(b"\n") => ends_search(logged_at(line), since),
            _ => false,
        }
    }

    /// Removes the last line that `since` excludes, and all lines before it. No earlier file is
    /// needed after that.
    fn cut_by_time(&mut self, lines: &mut Vec<u8>, since: SystemTime) {
        let mut end = lines.len();
        for line in lines.split_inclusive(|&byte| byte == b'\n').rev() {
            let time = logged_at(line);
            if ends_search(time, since) {
                self.has_met_unstamped_line = time.is_none();
                self.wanted = 0;
                break;
            }
            end -= line.len();
        }
        lines.drain(..end);
    }

    /// Takes the last `wanted` lines of `text`.
    fn take(&mut self, mut text: Vec<u8>) {
        if text.last().is_some_and(|&last| last != b'\n') {
            text.push(b'\n');
        }
        let first = memchr::memrchr_iter(b'\n', &text)
            .nth(self.wanted)
            .map_or(0, |ending| ending + 1);
        let mut part = text.split_off(first);
        self.wanted -= memchr::memrchr_iter(b'\n', &part).count();
        if let Some(since) = self.since {
            self.cut_by_time(&mut part, since);
        }
        self.parts.push(part);
    }
}
