//! Tells one activation of a service from the next, when the events in between were missed.
//!
//! An *activation* lasts from when perpd starts to supervise a service directory until it stops
//! doing so. Each activation gets a new sensor, with a new UUID.

use std::time::{Duration, Instant};

use crate::lasagna::tain::Tain;
use crate::proto::{Pid, Status};

/// Two perpd processes report the same moment slightly differently, because each converts it from
/// the monotonic clock to the wall clock with its own readings.
const TOLERANCE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub(super) struct Activation {
    since: Tain,
    /// The activation's age at `observed_at`. Unlike `since`, these two stay comparable after the
    /// wall clock has been stepped.
    age: Duration,
    observed_at: Instant,
    daemon: Option<Pid>,
    /// True if the activation is older than the perpd that reported it.
    is_adopted: bool,
}

impl Activation {
    pub fn of(status: &Status) -> Self {
        Self {
            since: status.since,
            age: Tain::now().abs_diff(status.since),
            observed_at: Instant::now(),
            daemon: status.daemon_pid,
            is_adopted: status.since < status.daemon_since,
        }
    }

    /// True if `self` and `earlier` are two observations of the same activation.
    pub fn continues(&self, earlier: &Self) -> bool {
        let expected_age = earlier
            .age
            .saturating_add(self.observed_at - earlier.observed_at);
        let began_at_same_time = self.since.abs_diff(earlier.since) <= TOLERANCE
            || self.age.abs_diff(expected_age) <= TOLERANCE;
        began_at_same_time && (self.daemon == earlier.daemon || self.is_adopted)
    }
}
