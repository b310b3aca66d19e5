//! Every interval runs on the monotonic clock. The wall clock serves only to word a status.
//!
//! The monotonic clock stands still during a suspend, so no timeout runs out then. Uptimes do count that
//! time: an event's [`StartTime`] is a reading of the boot clock, which runs on.

use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

use crate::lasagna::tain::Tain;
use crate::serialize::stored;
use crate::supervisor::MonoTime;
use crate::sys::start_time;
use crate::sys::start_time::StartTime;

/// How soon anything that failed for want of resources is tried again.
pub(crate) const RETRY_DELAY: Duration = Duration::from_millis(500);

/// A disagreement between the two clocks that is too small to be a step.
const JITTER: Duration = Duration::from_millis(10);

pub(super) fn now() -> MonoTime {
    MonoTime::ORIGIN
        + clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from)
}

/// The two readings of one event can be some way apart on a busy machine. Less than this is no suspend.
const MIN_SUSPEND: Duration = Duration::from_millis(500);

/// How far the boot clock is ahead of the monotonic one, in hundredths of a second that wrap.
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

    /// How long the machine has slept since an event. Zero if the event's `birth` was not recorded.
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

/// What the wall clock said, going by its present setting, when the monotonic one was at zero.
///
/// The two cannot be read at the same instant, so this is known only to lie within bounds.
#[derive(Clone)]
pub(super) struct WallClock {
    earliest_origin: Tain,
    latest_origin: Tain,
    /// When the origin was measured. A suspend moves the origin, and so brings a new measurement.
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

    /// Follows a step and nothing else, so that stamps are the same from one reply to the next.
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

    /// The stamp of a moment since which the machine has not slept.
    pub fn stamp(&self, moment: MonoTime) -> Tain {
        self.earliest_origin
            .saturating_add(moment.since(MonoTime::ORIGIN))
    }

    /// The stamp of an event that was read on both clocks.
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

    /// Both clocks' readings after so long awake and so long asleep.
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
        // The second uptime lies beyond the wrap of the hundredths.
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
