//! Prints the lines of one log as they are, or those of several merged by time.

use std::ffi::OsStr;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::SystemTime;

use crate::cli;
use crate::collections::sort_by;
use crate::error::SystemError;
use crate::log::colour::{Colours, for_display};
use crate::log::line_time::{is_from_unset_clock, logged_at};
use crate::log::reading::last_written;
use crate::text::escaped;

/// Whether each line begins with the name of its service.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Labels {
    Omit,
    Print,
}

/// A line that waits to be merged, with its label.
struct PendingLine {
    time: SystemTime,
    text: Vec<u8>,
}

pub(super) struct Output {
    labels: Labels,
    is_terminal: bool,
    /// Unlabelled text, which comes from one log and so needs no merging.
    plain: Vec<u8>,
    pending: Vec<PendingLine>,
    /// The number of bytes in `plain` and `pending`.
    len: usize,
}

impl Output {
    pub fn new(labels: Labels) -> Self {
        Self {
            labels,
            is_terminal: io::stdout().is_terminal(),
            plain: Vec::new(),
            pending: Vec::new(),
            len: 0,
        }
    }

    pub fn buffered_len(&self) -> usize {
        self.len
    }

    /// Buffers whole `lines` from the log of `service`, which is in `directory`.
    pub fn add(&mut self, service: &OsStr, directory: &Path, lines: &[u8]) {
        self.len += lines.len();
        if self.labels == Labels::Omit {
            self.plain.extend_from_slice(lines);
            return;
        }
        let label = format!("{}: ", escaped(service));
        // No line counts as later than the one that follows it. A log thus keeps its own order even
        // if the clock was set back, and a line without a timestamp stays with its neighbours.
        let first = self.pending.len();
        let mut next_time = None;
        for line in lines.split_inclusive(|&byte| byte == b'\n').rev() {
            let stamp = logged_at(line).filter(|&time| !is_from_unset_clock(time));
            let time = match (stamp, next_time) {
                (Some(own), Some(next)) => own.min(next),
                (Some(time), None) | (None, Some(time)) => time,
                (None, None) => last_written(directory).unwrap_or(SystemTime::UNIX_EPOCH),
            };
            next_time = Some(time);
            let text = [label.as_bytes(), line].concat();
            self.pending.push(PendingLine { time, text });
        }
        self.pending[first..].reverse();
    }

    /// Prints the last `count` of the merged lines, or all unlabelled text, and empties the buffer.
    pub fn print_last(&mut self, count: usize) -> Result<(), SystemError> {
        let mut text = std::mem::take(&mut self.plain);
        sort_by(&mut self.pending, |a, b| a.time.cmp(&b.time));
        let surplus = self.pending.len().saturating_sub(count);
        for line in self.pending.drain(..).skip(surplus) {
            text.extend(line.text);
        }
        self.len = 0;
        if self.is_terminal {
            text = for_display(&text, Colours::Keep);
        }
        cli::print(&text)
    }

    pub fn print_all(&mut self) -> Result<(), SystemError> {
        self.print_last(usize::MAX)
    }
}
