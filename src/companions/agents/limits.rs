//! A program's limits, and the clocks that are held against them.

use std::mem;
use std::time::Duration;

/// Load is judged over this long. The kernel counts in hundredths of a second, and one of those is 4%.
const LOAD_WINDOW: Duration = Duration::from_millis(250);

/// Even for a shorter limit, or a busy program could show no tick.
const SHORTEST_WINDOW: Duration = Duration::from_millis(50);

/// The time since the run began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Moment(pub Duration);

#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub processor: Option<Duration>,
    pub deadline: Option<Duration>,
    pub idleness: Option<Duration>,
    pub idle_percent: f64,
    pub memory: Option<u64>,
    pub written: Option<u64>,
    pub created: Option<u64>,
    pub active: u64,
}

impl Limits {
    /// Even with no limit given, so that no program takes all of the machine's processes.
    pub const MOST_ACTIVE: u64 = 1024;
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            processor: None,
            deadline: None,
            idleness: None,
            idle_percent: 5.0,
            memory: None,
            written: None,
            created: None,
            active: Self::MOST_ACTIVE,
        }
    }
}

/// What a program and its descendants have used in their whole life. No figure ever falls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Totals {
    pub user: Duration,
    pub kernel: Duration,
    pub peak_memory: u64,
    pub written: u64,
    pub created: u64,
    pub peak_active: u64,
}

impl Totals {
    pub fn raise_to(&mut self, other: &Self) {
        *self = Self {
            user: self.user.max(other.user),
            kernel: self.kernel.max(other.kernel),
            peak_memory: self.peak_memory.max(other.peak_memory),
            written: self.written.max(other.written),
            created: self.created.max(other.created),
            peak_active: self.peak_active.max(other.peak_active),
        };
    }

    pub fn processor(&self) -> Duration {
        self.user.saturating_add(self.kernel)
    }
}

/// Why runagents ends a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Time,
    Idleness,
    Memory,
    Written,
    Created,
    Active,
    ByController,
    /// Through no fault of its own.
    Abandoned,
}

/// Whether the time since the last measurement belongs to this turn.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Interval {
    #[default]
    Paused,
    Ran,
    /// Some of it was the last turn's, so none is charged.
    Restarted,
}

#[derive(Default)]
pub(super) struct Clocks {
    limits: Limits,
    pub totals: Totals,
    running_since: Option<Moment>,
    /// How long it had run by then. The next two are readings of the same clock.
    ran: Duration,
    turn_began: Duration,
    window_began: Duration,
    processor_before_window: Duration,
    user_in_turn: Duration,
    restarted: Moment,
    interval: Interval,
    idle: Duration,
}

impl Clocks {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            ..Self::default()
        }
    }

    pub fn resume(&mut self, now: Moment) {
        self.running_since.get_or_insert(now);
        if self.interval == Interval::Paused {
            self.interval = Interval::Ran;
        }
    }

    pub fn pause(&mut self, now: Moment) {
        self.ran = self.running_time(now);
        self.running_since = None;
    }

    /// Zeroes the deadline and the processor time, but not idleness.
    pub fn restart(&mut self, now: Moment) {
        self.turn_began = self.running_time(now);
        self.user_in_turn = Duration::ZERO;
        (self.interval, self.restarted) = (Interval::Restarted, now);
    }

    pub fn deadline(&self) -> Option<Moment> {
        let left = self
            .limits
            .deadline?
            .saturating_sub(self.ran.saturating_sub(self.turn_began));
        let began_since = self.turn_began.saturating_sub(self.ran);
        Some(Moment(self.running_since?.0 + began_since + left))
    }

    pub fn measure(&mut self, totals: &Totals, now: Moment) -> Option<Verdict> {
        let next = if self.running_since.is_some() {
            Interval::Ran
        } else {
            Interval::Paused
        };
        // One that was taken by the restart, and heard after it, is of an earlier turn.
        if now > self.restarted && mem::replace(&mut self.interval, next) == Interval::Ran {
            self.user_in_turn += totals.user.saturating_sub(self.totals.user);
        }
        self.totals.raise_to(totals);
        let is_idle = self.has_idled_too_long(now);
        let is_late = self
            .limits
            .processor
            .is_some_and(|most| self.user_in_turn > most);
        self.excess()
            .or(is_late.then_some(Verdict::Time))
            .or(is_idle.then_some(Verdict::Idleness))
    }

    /// How much more output is relayed. One byte past the limit shows that it is broken.
    pub fn room_after(&self, relayed: u64) -> usize {
        let room = self
            .limits
            .written
            .map(|most| most.saturating_add(1).saturating_sub(relayed));
        room.and_then(|room| room.try_into().ok())
            .unwrap_or(usize::MAX)
    }

    /// Of the limits that are not on time.
    pub fn excess(&self) -> Option<Verdict> {
        let Self { limits, totals, .. } = self;
        let checks = [
            (limits.created, totals.created, Verdict::Created),
            (Some(limits.active), totals.peak_active, Verdict::Active),
            (limits.memory, totals.peak_memory, Verdict::Memory),
            (limits.written, totals.written, Verdict::Written),
        ];
        checks
            .into_iter()
            .find_map(|(most, used, verdict)| (used > most?).then_some(verdict))
    }

    fn has_idled_too_long(&mut self, now: Moment) -> bool {
        let Some(most) = self.limits.idleness else {
            return false;
        };
        let window = self.running_time(now).saturating_sub(self.window_began);
        if self.running_since.is_none()
            || window
                <= most
                    .saturating_sub(self.idle)
                    .clamp(SHORTEST_WINDOW, LOAD_WINDOW)
        {
            return false;
        }
        let before = mem::replace(&mut self.processor_before_window, self.totals.processor());
        let percent = 100.0 * (self.totals.processor() - before).div_duration_f64(window);
        self.window_began += window;
        self.idle = if percent < self.limits.idle_percent {
            self.idle + window
        } else {
            Duration::ZERO
        };
        self.idle > most
    }

    fn running_time(&self, now: Moment) -> Duration {
        self.ran
            + self
                .running_since
                .map_or(Duration::ZERO, |since| now.0.saturating_sub(since.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Option<Duration> = Some(Duration::from_secs(1));

    fn at(milliseconds: u64) -> Moment {
        Moment(Duration::from_millis(milliseconds))
    }

    fn measure(clocks: &mut Clocks, user: u64, now: u64) -> Option<Verdict> {
        clocks.measure(
            &Totals {
                user: at(user).0,
                ..Totals::default()
            },
            at(now),
        )
    }

    #[test]
    fn the_deadline_stands_still_in_a_pause_and_is_zeroed_by_a_restart() {
        let mut clocks = Clocks::new(Limits {
            deadline: SECOND,
            ..Limits::default()
        });
        assert_eq!(clocks.deadline(), None);
        clocks.resume(at(5000));
        assert_eq!(clocks.deadline(), Some(at(6000)));
        clocks.pause(at(5400));
        assert_eq!(clocks.deadline(), None);
        clocks.resume(at(9000));
        assert_eq!(clocks.deadline(), Some(at(9600)));
        clocks.restart(at(9500));
        assert_eq!(clocks.deadline(), Some(at(10_500)));
    }

    #[test]
    fn processor_time_is_charged_by_the_turn_and_never_in_a_pause() {
        let mut clocks = Clocks::new(Limits {
            processor: SECOND,
            ..Limits::default()
        });
        assert_eq!(measure(&mut clocks, 5000, 5000), None);
        clocks.resume(at(5000));
        assert_eq!(measure(&mut clocks, 5900, 5900), None);
        clocks.restart(at(5950));
        assert_eq!(measure(&mut clocks, 6000, 6000), None);
        assert_eq!(measure(&mut clocks, 7000, 7000), None);
        assert_eq!(measure(&mut clocks, 7010, 7010), Some(Verdict::Time));
    }

    #[test]
    fn idleness_is_broken_by_work_but_not_by_a_restart() {
        let mut clocks = Clocks::new(Limits {
            idleness: SECOND,
            ..Limits::default()
        });
        clocks.resume(at(0));
        assert_eq!(measure(&mut clocks, 0, 900), None);
        assert_eq!(measure(&mut clocks, 100, 1200), None);
        assert_eq!(measure(&mut clocks, 110, 2000), None);
        clocks.restart(at(2000));
        clocks.pause(at(2000));
        assert_eq!(measure(&mut clocks, 110, 9000), None);
        clocks.resume(at(9000));
        assert_eq!(measure(&mut clocks, 110, 9100), None);
        assert_eq!(measure(&mut clocks, 110, 9201), Some(Verdict::Idleness));
    }
}
