//! What tinylog does when the file system fails it.

use std::time::Duration;
use std::{io, thread};

use crate::cli::warn;
use crate::error::{Context, SystemError};
use crate::text::escaped;

pub(super) const RETRY_INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct RetryPolicy<'a> {
    /// For messages: it is the working directory.
    pub directory: &'a std::path::Path,
    /// Once input has been taken, giving up would lose it.
    pub has_started: bool,
}

impl RetryPolicy<'_> {
    /// Makes an attempt, and after the start goes on until one succeeds.
    pub fn run<T>(
        &self,
        what: &str,
        mut attempt: impl FnMut() -> io::Result<T>,
    ) -> Result<T, SystemError> {
        loop {
            match attempt().context(format_args!("{}: cannot {what}", escaped(self.directory))) {
                Err(error) if self.has_started => warn(format_args!("will try again: {error}")),
                outcome => return outcome,
            }
            thread::sleep(RETRY_INTERVAL);
        }
    }

    /// For what logging can do without.
    pub fn warn(&self, problem: impl std::fmt::Display) {
        warn(format_args!("{}: {problem}", escaped(self.directory)));
    }
}
