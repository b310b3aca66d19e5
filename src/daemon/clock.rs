//! Every interval runs on the monotonic clock. The wall clock serves only to word a status.

use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

use crate::lasagna::tain::Tain;
use crate::stored::stored;
use crate::supervisor::Moment;

/// A disagreement between the two clocks that is too small to be a step.
const JITTER: Duration = Duration::from_millis(10);

pub(super) fn now() -> Moment {
    Moment::ORIGIN + clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from)
}

/// What the wall clock said, going by its present setting, when the monotonic one was at zero.
///
/// The two cannot be read at the same instant, so this is known only to lie within bounds.
#[derive(Clone)]
pub(super) struct WallClock {
    earliest_origin: Tain,
    latest_origin: Tain,
}

stored!(struct WallClock { earliest_origin, latest_origin });

impl WallClock {
    pub fn measure() -> Self {
        let (before, wall, after) = (now(), Tain::now(), now());
        let origin = |moment: Moment| wall.saturating_sub(moment.since(Moment::ORIGIN));
        Self { earliest_origin: origin(after), latest_origin: origin(before) }
    }

    /// Follows a step and nothing else, so that stamps are the same from one reply to the next.
    pub fn follow_step(&mut self) {
        let fresh = Self::measure();
        let is_later = |a: &Self, b: &Self| a.earliest_origin > b.latest_origin.saturating_add(JITTER);
        if is_later(&fresh, self) || is_later(self, &fresh) {
            *self = fresh;
        }
    }

    pub fn stamp(&self, moment: Moment) -> Tain {
        self.earliest_origin.saturating_add(moment.since(Moment::ORIGIN))
    }
}
