//! Retrying tinylog's file operations when they fail, for example on a full disk.

use std::fmt::Display;
use std::path::Path;
use std::time::Duration;
use std::{io, thread};

use crate::cli::warn;
use crate::error::{Context, SystemError};
use crate::text::escaped;

pub(super) const RETRY_INTERVAL: Duration = Duration::from_millis(500);

/// The response to a failed operation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnError {
    /// Return the error. tinylog does this at start-up, when exiting loses nothing.
    Fail,
    /// Warn and retry until the operation succeeds. Once tinylog has read input, exiting would
    /// lose that input.
    Retry,
}

/// Runs the file operations of one log directory, and reports their errors.
pub(super) struct RetryPolicy<'a> {
    /// The log directory's path, for messages only. The operations use the working directory.
    pub directory: &'a Path,
    pub on_error: OnError,
}

impl RetryPolicy<'_> {
    /// Calls `attempt`, and handles an error as `on_error` says. `what` completes the message
    /// "cannot ...".
    pub fn run<T>(
        &self,
        what: &str,
        mut attempt: impl FnMut() -> io::Result<T>,
    ) -> Result<T, SystemError> {
        loop {
            match attempt().context(format_args!("{}: cannot {what}", escaped(self.directory))) {
                Err(error) if self.on_error == OnError::Retry => {
                    warn(format_args!("will try again: {error}"))
                }
                outcome => return outcome,
            }
            thread::sleep(RETRY_INTERVAL);
        }
    }

    /// Warns of a problem that does not stop the logging.
    pub fn warn(&self, problem: impl Display) {
        warn(format_args!("{}: {problem}", escaped(self.directory)));
    }
}
