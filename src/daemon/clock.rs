//! Reading the clocks. Every interval is measured on the monotonic clock; the wall clock is used
//! only for the timestamps that clients see.
//!
//! The monotonic clock stops during a suspend, so no timeout expires then. Uptimes do include that
//! time: each event also has a [`StartTime`], a reading of the boot clock, which keeps running.

use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

use crate::lasagna::tain::Tain;
use crate::serialize::stored;
use crate::supervisor::MonoTime;
use crate::sys::start_time;
use crate::sys::start_time::StartTime;

/// How long perpd waits before it retries after a transient error.
pub(crate) const RETRY_DELAY: Duration = Duration::from_millis(500);

/// The largest change in the difference between the wall and monotonic clocks that counts as
/// measuring noise, and not as a step of the wall clock.
const JITTER: Duration = Duration::from_millis(10);

pub(super) fn now() -> MonoTime {
    MonoTime::ORIGIN
        + clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from)
}

/// A shorter gap does not count as a suspend, because on a busy machine some time can pass between
/// the two clock readings of one event.
const MIN_SUSPEND: Duration = Duration::from_millis(500);

/// How far the boot clock is ahead of the monotonic clock, in hundredths of a second. The value
/// wraps.
#[derive(Clone, Copy, Default)]
pub(super) struct SuspendOffset(u32);

impl SuspendOffset {
    pub fn measure() -> Self {
        Self::at(now(), StartTime::now())
    }

    fn at(moment: MonoTime, start_time: StartTime) -> Self {
        Self(
            start_time
                .latest
                .wrapping_sub(start_time::hundredths(moment.since(MonoTime::ORIGIN))),
        )
    }

    /// How long the machine has been suspended since an event. Zero if the event's `start_time` was
    /// not recorded.
    pub fn since(self, moment: MonoTime, start_time: StartTime) -> Duration {
        let difference = self
            .0
            .wrapping_sub(Self::at(moment, start_time).0)
            .cast_signed();
        let slept = Duration::from_millis(10 * u64::try_from(difference).unwrap_or(0));
        if start_time == StartTime::default() || slept < MIN_SUSPEND {
            Duration::ZERO
        } else {
            slept
        }
    }
}

/// Converts monotonic times to wall-clock timestamps.
///
/// The *origin* is the wall-clock time, by the clock's present setting, at which the monotonic
/// clock read zero. The two clocks cannot be read at the same instant, so only bounds are known.
#[derive(Clone)]
pub(super) struct WallClock {
    earliest_origin: Tain,
    latest_origin: Tain,
    /// The offset at the time when the origin was measured. A suspend moves the origin, and so
    /// causes a new measurement.
    suspend_offset: Option<SuspendOffset>,
}

stored!(struct WallClock { earliest_origin, latest_origin } since 2 { suspend_offset });
stored!(struct SuspendOffset { 0 });

impl WallClock {
    pub fn measure() -> Self {
        let before = now();
        let wall = Tain::now();
        let after = now();
        let origin = |moment: MonoTime| wall.saturating_sub(moment.since(MonoTime::ORIGIN));
        Self {
            earliest_origin: origin(after),
            latest_origin: origin(before),
            suspend_offset: Some(SuspendOffset::measure()),
        }
    }

    /// Moves the origin only if the wall clock has been stepped, so that timestamps stay the same
    /// from one reply to the next.
    pub fn follow_step(&mut self) {
        let fresh = Self::measure();
        let is_later =
            |a: &Self, b: &Self| a.earliest_origin > b.latest_origin.saturating_add(JITTER);
        if is_later(&fresh, self) || is_later(self, &fresh) {
            *self = fresh;
        } else if self.suspend_offset.is_none() {
            self.suspend_offset = fresh.suspend_offset;
        }
    }

    /// The timestamp of `moment`, provided that the machine has not been suspended since then.
    pub fn stamp(&self, moment: MonoTime) -> Tain {
        self.earliest_origin
            .saturating_add(moment.since(MonoTime::ORIGIN))
    }

    /// The timestamp of an event that was read on both clocks, corrected for any later suspend.
    pub fn stamp_event(&self, moment: MonoTime, start_time: StartTime) -> Tain {
        let slept = self
            .suspend_offset
            .map(|suspend_offset| suspend_offset.since(moment, start_time));
        self.stamp(moment).saturating_sub(slept.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    /// The readings of the monotonic and boot clocks after these times awake and suspended.
    fn event(awake: Duration, asleep: Duration) -> (MonoTime, StartTime) {
        let hundredths = start_time::hundredths(awake + asleep);
        (
            MonoTime::ORIGIN + awake,
            StartTime {
                earliest: hundredths,
                latest: hundredths,
            },
        )
    }

    #[test]
    fn a_suspend_does_not_change_the_timestamps_of_earlier_events() {
        let boot = Tain::now();
        // The second uptime is long enough for the count of hundredths to wrap.
        for awake in [HOUR, 500 * 24 * HOUR] {
            let (moment, start_time) = event(awake + HOUR, 8 * HOUR);
            let origin = boot.saturating_add(8 * HOUR);
            let suspend_offset = Some(SuspendOffset::at(moment, start_time));
            let wall = WallClock {
                earliest_origin: origin,
                latest_origin: origin,
                suspend_offset,
            };
            for asleep in [Duration::ZERO, 3 * HOUR, 8 * HOUR] {
                let (moment, start_time) = event(awake, asleep);
                assert_eq!(
                    wall.stamp_event(moment, start_time),
                    boot.saturating_add(awake + asleep)
                );
            }
            assert_eq!(
                wall.stamp_event(moment, StartTime::default()),
                wall.stamp(moment)
            );
        }
    }
}
