//! Counts a logger's failed runs, so that clients can recognize a logger that keeps failing.

use std::time::Duration;

use crate::serialize::stored;
use crate::sys::process::Exit;

/// A run that is shorter than this has failed, whatever its exit code.
const MIN_SUCCESSFUL_UPTIME: Duration = Duration::from_secs(1);

/// A run that lasts this long clears the count, whatever its exit status.
const STABLE_UPTIME: Duration = Duration::from_secs(10);

/// The number of consecutive failed runs.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Failures {
    count: u8,
    /// How long the last failed run lasted, in whole seconds.
    seconds: u8,
}

stored!(struct Failures { count, seconds });

impl Failures {
    /// Counts a run that exited without being stopped.
    pub fn note_end(&mut self, exit: Exit, uptime: Duration) {
        if uptime < MIN_SUCCESSFUL_UPTIME || (exit != Exit::Code(0) && uptime < STABLE_UPTIME) {
            *self = Self {
                count: self.count.saturating_add(1),
                seconds: uptime.as_secs() as u8,
            };
        } else {
            *self = Self::default();
        }
    }

    pub fn note_failed_fork(&mut self) {
        self.count = self.count.saturating_add(1);
    }

    /// Returns the count, or 0 once the current run has lasted longer than the last failed run.
    /// `uptime` is that of the current run, if there is one.
    pub fn count(self, uptime: Option<Duration>) -> u8 {
        let has_recovered = uptime.is_some_and(|uptime| uptime.as_secs() > self.seconds.into());
        if has_recovered { 0 } else { self.count }
    }
}
