//! Noticing that `current` or its directory was deleted, moved or replaced, and returning to the path.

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

/// Time for an `rm -r`, or a pair of renames, to finish. A new file in their way would make them fail.
const SETTLE_DELAY: Duration = Duration::from_millis(200);

/// Allows a check before every read of a quiet log, and before few reads of a busy one.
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

/// A failed attempt to return to the path. Meanwhile the lines go to the file that is open.
pub(super) struct PathFailure {
    /// Where those lines begin in that file.
    pub offset: u64,
    cause: Errno,
    next_attempt: Instant,
}

impl LogDirectory<'_> {
    /// Makes sure that the next lines go to the file that the path leads to. All must have been flushed.
    ///
    /// The check fails only if `rc.log`, which usually starts as root, has a better chance to make the directory.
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
            Err(error) if error.cause.0 == Errno::EACCES && is_first_attempt && is_supervised() => {
                self.retry
                    .warn("exiting, so that rc.log can make the directory again");
                return Err(error);
            }
            Err(error) => self.warn_and_record_failure(&error),
            Ok(()) => {}
        }
        Ok(())
    }

    /// Waits until `current` can be rotated: at the path, or else in a directory that was only moved.
    pub(super) fn await_usable_directory(&mut self) {
        while let Err(error) = self.follow_path() {
            if self.is_current_in_working_directory() {
                self.warn_and_record_failure(&error);
                return;
            }
            self.record_failure(&error);
            // To wait for a service directory that is gone would keep the service from ever stopping.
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

    /// Before an exit, makes a last attempt to save the lines that went to a deleted file.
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

    fn warn_and_record_failure(&mut self, error: &SystemError) {
        let previous_cause = self.path_failure.as_ref().map(|failure| failure.cause);
        if previous_cause != Some(error.cause.0) {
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
            cause: error.cause.0,
            next_attempt: Instant::now() + RETRY_INTERVAL,
        });
    }

    /// If the path no longer leads to `current`, makes one attempt to go on where it does lead.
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

    /// Enters and locks the directory at the path. Returns its `current`, unless that is the open file.
    fn reopen(&mut self, mode: u32) -> Result<Option<File>, SystemError> {
        let once = RetryPolicy {
            on_error: OnError::Fail,
            ..self.retry
        };
        once.run("make the directory", || self.location.enter_again(mode))?;
        // To open and close a second descriptor of our own pid file would release the lock.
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

    /// Goes on in `new`, and brings along an unfinished line and any lines that would otherwise be lost.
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
