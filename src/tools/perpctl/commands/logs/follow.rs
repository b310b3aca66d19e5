//! `perpctl logs -f`: prints the lines of one or more logs as they are written.

use std::ffi::{OsStr, OsString};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use nix::poll::PollFlags;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};

use super::output::Output;
use crate::cli;
use crate::error::SystemError;
use crate::log::reading::LogReader;
use crate::sys::descriptors::is_ready;
use crate::text::escaped;

/// Every log is read at least this often, because inotify does not report a directory that has been
/// created again, or that is written from another machine.
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(1);

/// How often a log is read if inotify cannot watch it.
const FALLBACK_POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Lines are printed without waiting for the other logs once this many bytes have been read, so
/// that a flood cannot fill the memory.
const MAX_BUFFERED_LEN: usize = 1 << 20;

/// The log of one service, open for reading.
pub(super) struct OpenLog {
    pub service: OsString,
    pub directory: PathBuf,
    pub reader: LogReader,
    /// The error of the last read, which is not reported again while it lasts.
    pub last_error: Option<String>,
}

impl OpenLog {
    fn warn_once(&mut self, error: &SystemError) {
        let text = error.to_string();
        if self.last_error.as_ref() != Some(&text) {
            cli::warn(format_args!("{}: {text}", escaped(&self.service)));
            self.last_error = Some(text);
        }
    }
}

enum FollowError {
    /// One log cannot be read. The other logs are still followed.
    Read(SystemError),
    Print(SystemError),
}

/// Warns about each part of a log that its reader could not read.
pub(super) fn warn_of_gaps(service: &OsStr, reader: &mut LogReader) {
    for gap in reader.gaps.drain(..) {
        cli::warn(format_args!("{}: {gap}", escaped(service)));
    }
}

/// Prints new lines as they are logged. This returns only with an error.
pub(super) fn follow(mut logs: Vec<OpenLog>, output: &mut Output) -> Result<(), SystemError> {
    let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok();
    let changes = AddWatchFlags::IN_MODIFY | AddWatchFlags::IN_CREATE | AddWatchFlags::IN_MOVED_TO;
    let mut watches = vec![None; logs.len()];
    let is_only_log = logs.len() == 1;
    let mut changed = Vec::new();
    let mut next_poll = Instant::now();
    loop {
        let is_poll_due = Instant::now() >= next_poll;
        for (log, watch) in logs.iter_mut().zip(&mut watches) {
            if is_poll_due || watch.is_some_and(|watch| changed.contains(&watch)) {
                // The watch is added each time, because the directory may be new.
                if let Some(inotify) = &inotify {
                    *watch = inotify.add_watch(&log.directory, changes).ok();
                }
                match read_new_lines(log, output) {
                    Ok(()) => log.last_error = None,
                    Err(FollowError::Read(error)) if !is_only_log => log.warn_once(&error),
                    Err(FollowError::Read(error) | FollowError::Print(error)) => {
                        output.print_all()?;
                        return Err(error);
                    }
                }
            }
        }
        output.print_all()?;
        if is_poll_due && watches.contains(&None) {
            next_poll = Instant::now() + FALLBACK_POLL_INTERVAL;
        } else if is_poll_due {
            next_poll = Instant::now() + MAX_POLL_INTERVAL;
        }
        let timeout = next_poll.saturating_duration_since(Instant::now());
        // `poll` rounds down to milliseconds, and would otherwise return just too early.
        changed = await_changes(inotify.as_ref(), timeout + Duration::from_millis(1));
    }
}

fn read_new_lines(log: &mut OpenLog, output: &mut Output) -> Result<(), FollowError> {
    let mut cannot_print = false;
    let result = log.reader.catch_up(&mut |lines| {
        output.add(&log.service, &log.directory, lines);
        if output.buffered_len() <= MAX_BUFFERED_LEN {
            return Ok(());
        }
        output.print_all().inspect_err(|_| cannot_print = true)
    });
    match result {
        Ok(()) => {}
        Err(error) if cannot_print => return Err(FollowError::Print(error)),
        Err(error) => return Err(FollowError::Read(error)),
    }
    if !log.reader.gaps.is_empty() {
        // The warning belongs after the lines that have been read.
        output.print_all().map_err(FollowError::Print)?;
        warn_of_gaps(&log.service, &mut log.reader);
    }
    Ok(())
}

/// Waits for a change in a watched directory, and returns the watches that have reported one.
fn await_changes(inotify: Option<&Inotify>, timeout: Duration) -> Vec<WatchDescriptor> {
    if let Some(inotify) = inotify
        && is_ready(inotify.as_fd(), PollFlags::POLLIN, timeout).is_ok()
    {
        let events = inotify.read_events().unwrap_or_default();
        return events.iter().map(|event| event.wd).collect();
    }
    thread::sleep(timeout);
    Vec::new()
}
