//! Monotonic time. The supervisor reads no clock: the daemon passes the time with each event.

use std::ops::Add;
use std::time::Duration;

use crate::serialize::stored;

/// A reading of the monotonic clock, in nanoseconds.
///
/// Unlike an `Instant`, a `MonoTime` can be constructed by a test, and means the same in another
/// process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MonoTime(u64);

stored!(struct MonoTime { 0 });

impl MonoTime {
    /// The clock's zero. It is never in the future, so as a deadline it means "due now".
    pub const ORIGIN: Self = Self(0);

    /// The time from `earlier` to `self`, or zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for MonoTime {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        let nanoseconds = duration.as_nanos().try_into().unwrap_or(u64::MAX);
        Self(self.0.saturating_add(nanoseconds))
    }
}

/// The earliest of some deadlines, any of which may be unset.
pub(crate) fn earliest<const N: usize>(deadlines: [Option<MonoTime>; N]) -> Option<MonoTime> {
    deadlines.into_iter().flatten().min()
}
