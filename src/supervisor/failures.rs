//! Counting a logger's failed runs, so that clients can tell one that keeps failing.

use std::time::Duration;

use crate::serialize::stored;
use crate::sys::process::Exit;

/// A run that is shorter than this has failed, whatever its exit code.
const MIN_SUCCESSFUL_UPTIME: Duration = Duration::from_secs(1);

/// A run that lasts this long clears the count, however it ends.
const STABLE_UPTIME: Duration = Duration::from_secs(10);

/// The failures in a row.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Failures {
    count: u8,
    /// How long the last failed run lasted, in whole seconds.
    seconds: u8,
}

stored!(struct Failures { count, seconds });

impl Failures {
    /// Counts a run that ended without being told to.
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

    /// The count. It is 0 once the present run, with this uptime, has outlasted the last failed one.
    pub fn count(self, uptime: Option<Duration>) -> u8 {
        let has_recovered = uptime.is_some_and(|uptime| uptime.as_secs() > self.seconds.into());
        if has_recovered { 0 } else { self.count }
    }
}
