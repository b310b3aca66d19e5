//! The output of `tinylog --stdout`. Several loggers may share one stdout, as in a container, so
//! each writes only whole lines and no line is mixed with another.

use std::ffi::OsStr;
use std::thread;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::unistd::{Whence, lseek, write};

use super::colour::{self, Colours};
use super::lines::Piece;
use super::retry::RETRY_INTERVAL;
use crate::cli::warn;
use crate::error::SystemError;
use crate::sys::descriptors::{STDOUT, is_ready};
use crate::sys::lock;
use crate::text::printable;

/// A line is held in memory until it ends. A line longer than this is split into several.
const MAX_LINE_LEN: usize = 1 << 20;

/// Whole lines are written out as soon as they amount to this many bytes.
const BATCH_LEN: usize = 64 << 10;

/// A buffered writer of whole lines to stdout.
pub(crate) struct SharedStdout {
    prefix: Vec<u8>,
    /// The timestamp of the latest line, which is repeated if that line has to be split.
    stamp: Vec<u8>,
    /// True if stdout is a pipe, socket or terminal. These may interleave long writes; a file does
    /// not.
    needs_lock: bool,
    colours: Colours,
    /// The text that has not been written yet.
    pending: Vec<u8>,
    /// The index in `pending` at which the unfinished line begins.
    line_start: usize,
}

impl SharedStdout {
    /// Creates a writer that begins each line with `prefix`. A prefix that is empty or ends in a
    /// space is used as it is. Any other is made to end in a colon and a space.
    pub fn new(prefix: &OsStr) -> Self {
        let mut prefix = printable(prefix);
        match prefix.last() {
            None | Some(b' ') => {}
            Some(b':') => prefix.push(b' '),
            Some(_) => prefix.extend(b": "),
        }
        let needs_lock = lseek(STDOUT, 0, Whence::SeekCur) == Err(Errno::ESPIPE);
        let colours = Colours::suited_to(&STDOUT);
        Self {
            prefix,
            stamp: Vec::new(),
            needs_lock,
            colours,
            pending: Vec::new(),
            line_start: 0,
        }
    }

    /// How the lines' colour sequences must be treated before they are appended.
    pub fn colours(&self) -> Colours {
        self.colours
    }

    /// Buffers a piece of a line. `stamp` is empty unless the piece begins a line that has a
    /// timestamp.
    pub fn append(&mut self, stamp: &[u8], piece: Piece) -> Result<(), SystemError> {
        if !stamp.is_empty() {
            stamp.clone_into(&mut self.stamp);
        }
        if self.pending.len() == self.line_start {
            self.pending.extend(self.stamp.iter().chain(&self.prefix));
        }
        self.pending.extend_from_slice(piece.text);
        if piece.ends_line || self.pending.len() - self.line_start >= MAX_LINE_LEN {
            if self.colours == Colours::Keep {
                self.finish_for_terminal();
            }
            self.pending.push(b'\n');
            self.line_start = self.pending.len();
        }
        if self.line_start >= BATCH_LEN {
            self.flush()
        } else {
            Ok(())
        }
    }

    /// Keeps the line that is about to end from affecting what the terminal shows after it.
    fn finish_for_terminal(&mut self) {
        let line = &mut self.pending[self.line_start..];
        // Some terminals obey U+0080 to U+009F, which stand for escape sequences.
        for index in 1..line.len() {
            if let [0xc2, 0x80..=0x9f] = line[index - 1..=index] {
                line[index - 1..=index].fill(b'?');
            }
        }
        let reset = colour::reset_after(line);
        self.pending.extend_from_slice(reset);
    }

    /// Writes the lines that have ended.
    pub fn flush(&mut self) -> Result<(), SystemError> {
        let mut lines = &self.pending[..self.line_start];
        while !lines.is_empty() {
            let last = end_of_next_write(lines);
            let is_locked = self.needs_lock && lock::await_lock(&STDOUT).is_ok();
            write_all(&lines[..=last])?;
            if is_locked {
                let _ = lock::unlock(&STDOUT);
            }
            lines = &lines[last + 1..];
        }
        self.pending.drain(..self.line_start);
        self.line_start = 0;
        Ok(())
    }
}

/// The index of the last byte to write next: the end of as many lines as fit in `PIPE_BUF`, or else
/// of one longer line. A pipe keeps `PIPE_BUF` bytes together even if other writers take no lock.
fn end_of_next_write(lines: &[u8]) -> usize {
    let atomic_len = lines.len().min(libc::PIPE_BUF);
    match memchr::memrchr(b'\n', &lines[..atomic_len]) {
        Some(newline) => newline,
        None => memchr::memchr(b'\n', lines).unwrap_or(lines.len() - 1),
    }
}

/// Writes all of `bytes` to stdout. On a full disk this retries, as tinylog does for a log
/// directory.
fn write_all(mut bytes: &[u8]) -> Result<(), SystemError> {
    let failure = |errno| SystemError::new("cannot write to stdout", errno);
    while !bytes.is_empty() {
        match write(STDOUT, bytes) {
            Ok(0) => return Err(failure(Errno::EIO)),
            Ok(written) => bytes = &bytes[written..],
            Err(Errno::EINTR) => {}
            Err(Errno::EAGAIN) => {
                is_ready(STDOUT, PollFlags::POLLOUT, Duration::MAX).map_err(failure)?;
            }
            Err(errno @ (Errno::ENOSPC | Errno::EDQUOT)) => {
                warn(format_args!("will try again: {}", failure(errno)));
                thread::sleep(RETRY_INTERVAL);
            }
            Err(errno) => return Err(failure(errno)),
        }
    }
    Ok(())
}
