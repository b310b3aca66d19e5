//! Telling one activation of a directory from the next, where the events between them were not seen.

use std::time::{Duration, Instant};

use crate::lasagna::tain::Tain;
use crate::proto::{Pid, Status};

/// Two daemons word the same moment a little differently, as each reads its own two clocks.
const TOLERANCE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub(super) struct Activation {
    since: Tain,
    /// How old it was, and when. This still holds after a step of the wall clock.
    age: (Duration, Instant),
    daemon: Option<Pid>,
    is_adopted: bool,
}

impl Activation {
    pub fn of(status: &Status) -> Self {
        let age = (Tain::now().abs_diff(status.since), Instant::now());
        Self {
            since: status.since,
            age,
            daemon: status.daemon_pid,
            is_adopted: status.since < status.daemon_since,
        }
    }

    pub fn continues(&self, earlier: &Self) -> bool {
        let due_age = earlier.age.0.saturating_add(self.age.1 - earlier.age.1);
        let error = self
            .since
            .abs_diff(earlier.since)
            .min(self.age.0.abs_diff(due_age));
        error <= TOLERANCE && (self.daemon == earlier.daemon || self.is_adopted)
    }
}
