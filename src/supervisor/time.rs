//! Time as the supervisor sees it.

use std::ops::Add;
use std::time::Duration;

use crate::serialize::stored;

/// A reading of the monotonic clock, in nanoseconds.
///
/// Unlike `Instant` it can be made up by a simulation, and means the same in another process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MonoTime(u64);

stored!(struct MonoTime { 0 });

impl MonoTime {
    /// The clock's zero, which is never in the future.
    pub const ORIGIN: Self = Self(0);

    /// Zero where `earlier` is in fact later.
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
