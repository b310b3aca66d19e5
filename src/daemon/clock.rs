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
pub(crate) const RETRY: Duration = Duration::from_millis(500);

/// A disagreement between the two clocks that is too small to be a step.
const JITTER: Duration = Duration::from_millis(10);

pub(super) fn now() -> MonoTime {
    MonoTime::ORIGIN
        + clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from)
}

/// The two readings of one event can be some way apart on a busy machine. Less than this is no suspend.
const SHORTEST_SLEEP: Duration = Duration::from_millis(500);

/// How far the boot clock is ahead of the monotonic one, in hundredths of a second that wrap.
#[derive(Clone, Copy, Default)]
pub(super) struct Sleep(u32);

impl Sleep {
    pub fn measure() -> Self {
        Self::at(now(), StartTime::now())
    }

    fn at(moment: MonoTime, birth: StartTime) -> Self {
        Self(
            birth
                .latest
                .wrapping_sub(start_time::hundredths(moment.since(MonoTime::ORIGIN))),
        )
    }

    /// How long the machine has slept since an event. Zero if the event's `birth` was not recorded.
    pub fn since(self, moment: MonoTime, birth: StartTime) -> Duration {
        let difference = self.0.wrapping_sub(Self::at(moment, birth).0).cast_signed();
        let slept = Duration::from_millis(10 * u64::try_from(difference).unwrap_or(0));
        if birth == StartTime::default() || slept < SHORTEST_SLEEP {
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
    sleep: Option<Sleep>,
}

stored!(struct WallClock { earliest_origin, latest_origin } since 2 { sleep });
stored!(struct Sleep { 0 });

impl WallClock {
    pub fn measure() -> Self {
        let (before, wall, after) = (now(), Tain::now(), now());
        let origin = |moment: MonoTime| wall.saturating_sub(moment.since(MonoTime::ORIGIN));
        Self {
            earliest_origin: origin(after),
            latest_origin: origin(before),
            sleep: Some(Sleep::measure()),
        }
    }

    /// Follows a step and nothing else, so that stamps are the same from one reply to the next.
    pub fn follow_step(&mut self) {
        let fresh = Self::measure();
        let is_later =
            |a: &Self, b: &Self| a.earliest_origin > b.latest_origin.saturating_add(JITTER);
        if is_later(&fresh, self) || is_later(self, &fresh) {
            *self = fresh;
        } else if self.sleep.is_none() {
            self.sleep = fresh.sleep;
        }
    }

    /// The stamp of a moment since which the machine has not slept.
    pub fn stamp(&self, moment: MonoTime) -> Tain {
        self.earliest_origin
            .saturating_add(moment.since(MonoTime::ORIGIN))
    }

    /// The stamp of an event that was read on both clocks.
    pub fn stamp_event(&self, moment: MonoTime, birth: StartTime) -> Tain {
        let slept = self.sleep.map(|sleep| sleep.since(moment, birth));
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
    fn a_suspend_moves_no_stamp() {
        let boot = Tain::now();
        // The second uptime lies beyond the wrap of the hundredths.
        for awake in [HOUR, 500 * 24 * HOUR] {
            let (moment, birth) = event(awake + HOUR, 8 * HOUR);
            let origin = boot.saturating_add(8 * HOUR);
            let sleep = Some(Sleep::at(moment, birth));
            let wall = WallClock {
                earliest_origin: origin,
                latest_origin: origin,
                sleep,
            };
            for asleep in [Duration::ZERO, 3 * HOUR, 8 * HOUR] {
                let (moment, birth) = event(awake, asleep);
                assert_eq!(
                    wall.stamp_event(moment, birth),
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
