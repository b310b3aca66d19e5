//! Detecting that `current` or its directory was deleted, moved or replaced, and reopening it.
//!
//! "The path" is the log directory's path from the command line. When the path stops leading to the
//! open `current`, tinylog recreates the directory and the file there. While that fails, it keeps
//! writing to the file that is open, and retries.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};
use std::{mem, thread};

use nix::errno::Errno;
use nix::unistd::fchdir;

use super::{CURRENT, CleanCurrent, LogDirectory, PID_FILE, resume, take_lock};
use crate::cli::warn;
use crate::error::{Context, SystemError};
use crate::log::location::is_supervised;
use crate::log::retry::{OnError, RETRY_INTERVAL, RetryPolicy};
use crate::sys::descriptors::{file_metadata, open_dir_path};
use crate::sys::file_id::FileId;
use crate::sys::ignore_not_found;
use crate::text::escaped;

/// The time allowed for an `rm -r`, or a pair of renames, to finish. Creating a file in the middle
/// of one would make it fail.
const SETTLE_DELAY: Duration = Duration::from_millis(200);

/// A rate limit on checks of the path. A quiet log is checked before every read, and a busy log
/// before only a few of them.
pub(super) struct CheckBudget {
    period_start: Instant,
    used: u32,
}

impl CheckBudget {
    const PERIOD: Duration = Duration::from_millis(10);
    const CHECKS_PER_PERIOD: u32 = 4;

    pub fn new() -> Self {
        Self {
            period_start: Instant::now(),
            used: 0,
        }
    }

    /// Uses up one check. Returns false if none is left in this period.
    fn take(&mut self) -> bool {
        if self.used == Self::CHECKS_PER_PERIOD {
            if self.period_start.elapsed() < Self::PERIOD {
                return false;
            }
            *self = Self::new();
        }
        self.used += 1;
        true
    }
}

/// A failed attempt to reopen the path. Until one succeeds, lines go to the file that is open.
pub(super) struct PathFailure {
    /// The offset in the open file of the first line written since the failure.
    pub offset: u64,
    cause: Errno,
    next_attempt: Instant,
}

impl LogDirectory<'_> {
    /// Reopens `current` if the path no longer leads to it. The write buffer must be empty.
    ///
    /// This returns an error only if tinylog lacks permission and runs as a service's logger.
    /// Exiting then helps, because `rc.log` runs again and usually starts as root.
    pub fn check_path(&mut self) -> Result<(), SystemError> {
        if !self.checks.take() {
            return Ok(());
        }
        if let Some(failure) = &self.path_failure
            && Instant::now() < failure.next_attempt
        {
            return Ok(());
        }
        let is_first_attempt = self.path_failure.is_none();
        match self.follow_path() {
            Err(error) if error.errno() == Errno::EACCES && is_first_attempt && is_supervised() => {
                self.retry
                    .warn("exiting, so that rc.log can make the directory again");
                return Err(error);
            }
            Err(error) => self.warn_and_record_failure(&error),
            Ok(()) => {}
        }
        Ok(())
    }

    /// Waits until `current` can be rotated: at the path, or else in a directory that was only
    /// moved.
    pub(super) fn await_usable_directory(&mut self) {
        while let Err(error) = self.follow_path() {
            if self.is_current_in_working_directory() {
                self.warn_and_record_failure(&error);
                return;
            }
            self.record_failure(&error);
            // Discard the lines if the service directory is gone. Waiting for it to return would
            // keep the service from ever stopping.
            if self.location.is_service_deleted()
                && self.is_current_deleted()
                && self.current.set_len(0).is_ok()
            {
                let lost = match &self.path_failure {
                    Some(failure) => self.size - failure.offset,
                    None => self.size,
                };
                self.retry.warn(format_args!(
                    "{lost} bytes are lost, since the service was deleted"
                ));
                self.size = 0;
                self.whole_lines = 0;
                // Record the failure afresh, so that its offset is 0 too.
                self.path_failure = None;
                self.record_failure(&error);
                return;
            }
            warn(format_args!("will try again: {error}"));
            thread::sleep(RETRY_INTERVAL);
        }
    }

    /// Before tinylog exits, makes a last attempt to save the lines that went to a deleted file,
    /// and warns if they are lost.
    pub(super) fn report_lost_lines(&mut self) {
        let Some(offset) = self
            .path_failure
            .as_ref()
            .map(|path_failure| path_failure.offset)
        else {
            return;
        };
        if self.follow_path().is_err() && self.is_current_deleted() {
            let lost = self.size - offset;
            self.retry.warn(format_args!(
                "{lost} bytes are lost, since current was deleted"
            ));
        }
    }

    /// Records a failure to reopen the path, with a warning unless the previous failure had the
    /// same cause.
    fn warn_and_record_failure(&mut self, error: &SystemError) {
        let previous_cause = self.path_failure.as_ref().map(|failure| failure.cause);
        if previous_cause != Some(error.errno()) {
            warn(format_args!("writing to the old file for now: {error}"));
        }
        self.record_failure(error);
    }

    fn record_failure(&mut self, error: &SystemError) {
        let offset = match &self.path_failure {
            Some(earlier) => earlier.offset,
            None => self.whole_lines,
        };
        self.path_failure = Some(PathFailure {
            offset,
            cause: error.errno(),
            next_attempt: Instant::now() + RETRY_INTERVAL,
        });
    }

    /// If the path no longer leads to the open `current`, makes one attempt to reopen it there.
    /// After a failure, the working directory is still the old one.
    fn follow_path(&mut self) -> Result<(), SystemError> {
        if self.path_failure.is_none() {
            if !self.location.no_longer_leads_to(self.current_id) {
                return Ok(());
            }
            thread::sleep(SETTLE_DELAY);
            if !self.location.no_longer_leads_to(self.current_id) {
                return Ok(());
            }
            self.retry
                .warn("current or its directory was deleted, moved or replaced; making it again");
        }
        let name = escaped(self.retry.directory);
        let old_directory =
            open_dir_path(".".as_ref()).context(format_args!("{name}: cannot open it"))?;
        let mode =
            file_metadata(&old_directory).map_or(0o700, |directory| directory.mode() & 0o7777);
        match self.reopen(mode) {
            Ok(Some(new)) => self.switch_to(new)?,
            Ok(None) => {}
            Err(error) => {
                fchdir(&old_directory)
                    .context(format_args!("{name}: cannot return to the old directory"))?;
                return Err(error);
            }
        }
        self.path_failure = None;
        Ok(())
    }

    /// Enters and locks the directory at the path. Returns its `current`, unless that is the open
    /// file.
    fn reopen(&mut self, mode: u32) -> Result<Option<File>, SystemError> {
        let once = RetryPolicy {
            on_error: OnError::Fail,
            ..self.retry
        };
        once.run("make the directory", || self.location.enter_again(mode))?;
        // Do not open the pid file if it is the one that we hold: closing a second descriptor for
        // it would release our lock.
        let held = FileId::of(&once.run("examine tinylog.pid", || self.lock.metadata())?);
        let found = once.run("examine tinylog.pid", || {
            ignore_not_found(fs::metadata(PID_FILE))
        })?;
        let mut new_lock = None;
        if found.as_ref().map(FileId::of) != Some(held) {
            new_lock = Some(take_lock(&once)?);
        }
        let mut new_current = None;
        if !self.is_current_in_working_directory() {
            new_current = Some(resume(&mut self.archives, CleanCurrent::Continue, &once)?);
        }
        if let Some(lock) = new_lock {
            self.lock = lock;
        }
        Ok(new_current)
    }

    /// Makes `new` the open `current`. An unfinished line moves to it. If the old file is deleted,
    /// so do the lines written since reopening first failed.
    fn switch_to(&mut self, new: File) -> Result<(), SystemError> {
        let left_behind = match &self.path_failure {
            Some(path_failure) if self.is_current_deleted() => path_failure.offset,
            _ => self.whole_lines,
        };
        let found = self.retry.run("examine current", || new.metadata())?;
        let old = mem::replace(&mut self.current, new);
        self.current_id = FileId::of(&found);
        let moved = self.size - left_behind;
        self.size = found.len() + moved;
        self.whole_lines = found.len() + (self.whole_lines - left_behind);
        if moved > 0 {
            self.move_tail(&old, moved)?;
        }
        Ok(())
    }

    fn is_current_in_working_directory(&self) -> bool {
        fs::metadata(CURRENT).is_ok_and(|found| FileId::of(&found) == self.current_id)
    }

    fn is_current_deleted(&self) -> bool {
        self.current.metadata().is_ok_and(|file| file.nlink() == 0)
    }
}
