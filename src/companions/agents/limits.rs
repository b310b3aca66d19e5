//! A program's resource limits, and the tracking of its usage against them.
//!
//! The wall-clock and processor limits apply to each turn, and their clocks run only while the
//! program is not suspended. The limits on memory, writes and processes apply to its whole life.

use std::mem;
use std::time::Duration;

/// The period over which the load is averaged. The kernel counts processor time in ticks of 10 ms,
/// so one tick is 4% of this window.
const LOAD_WINDOW: Duration = Duration::from_millis(250);

/// A short idle limit shrinks the window, but not below this. A busy program could show no tick in
/// a shorter one.
const MIN_LOAD_WINDOW: Duration = Duration::from_millis(50);

/// The time since the run began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RunInstant(pub Duration);

#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    /// User processor time per turn (`-tl`).
    pub processor: Option<Duration>,
    /// Wall-clock time per turn (`-d`).
    pub deadline: Option<Duration>,
    /// Continuous idle time (`-y`).
    pub idleness: Option<Duration>,
    /// The load below which the program counts as idle (`-lr`).
    pub idle_percent: f64,
    /// Resident bytes (`-ml`).
    pub memory: Option<u64>,
    /// Bytes written (`-wl`).
    pub written: Option<u64>,
    /// Processes in total (`-process-count`).
    pub created: Option<u64>,
    /// Processes at one time (`-active-process-count`).
    pub active: u64,
}

impl Limits {
    /// This limit applies even if none is given, so that no program can use up the machine's pids.
    pub const MAX_ACTIVE: u64 = 1024;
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
            active: Self::MAX_ACTIVE,
        }
    }
}

/// The resources that a program and its descendants have used in their whole life. No field ever
/// decreases.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct ResourceUsage {
    pub user: Duration,
    pub kernel: Duration,
    pub peak_memory: u64,
    pub written: u64,
    pub created: u64,
    pub peak_active: u64,
}

impl ResourceUsage {
    /// Sets each field to the larger of the two values.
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
pub(super) enum KillReason {
    Time,
    Idleness,
    Memory,
    Written,
    Created,
    Active,
    ByController,
    /// The program is not at fault: the run was aborted, or its monitor died.
    Aborted,
}

/// The program's history since the last measurement, which decides whether the processor time in
/// that interval is charged to the current turn.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum IntervalState {
    #[default]
    Paused,
    Ran,
    /// A new turn has begun. Part of the interval belongs to the previous turn, so none is charged.
    Restarted,
}

/// Compares one program's usage with its limits.
#[derive(Default)]
pub(super) struct LimitTracker {
    limits: Limits,
    pub usage: ResourceUsage,
    /// When the program was last resumed, or `None` while it is suspended.
    running_since: Option<RunInstant>,
    /// The program's running time up to the last suspension. Running time is wall-clock time
    /// without the suspensions.
    time_run: Duration,
    /// The running time at which the current turn began.
    turn_began: Duration,
    /// The running time at which the current load window began.
    window_began: Duration,
    processor_before_window: Duration,
    user_in_turn: Duration,
    /// When the current turn began.
    restarted: RunInstant,
    interval: IntervalState,
    /// How long the program has been continuously idle.
    idle: Duration,
}

impl LimitTracker {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            ..Self::default()
        }
    }

    pub fn resume(&mut self, now: RunInstant) {
        self.running_since.get_or_insert(now);
        if self.interval == IntervalState::Paused {
            self.interval = IntervalState::Ran;
        }
    }

    pub fn pause(&mut self, now: RunInstant) {
        self.time_run = self.running_time(now);
        self.running_since = None;
    }

    /// Begins a new turn. This resets the wall-clock and processor time, but not the idle time.
    pub fn restart(&mut self, now: RunInstant) {
        self.turn_began = self.running_time(now);
        self.user_in_turn = Duration::ZERO;
        self.interval = IntervalState::Restarted;
        self.restarted = now;
    }

    /// Returns when the wall-clock limit will be reached, if there is one and the program is
    /// running.
    pub fn deadline(&self) -> Option<RunInstant> {
        let left = self
            .limits
            .deadline?
            .saturating_sub(self.time_run.saturating_sub(self.turn_began));
        let began_since = self.turn_began.saturating_sub(self.time_run);
        Some(RunInstant(self.running_since?.0 + began_since + left))
    }

    /// Records a measurement that was taken at `now`, and returns the limit that it exceeds, if
    /// any.
    pub fn measure(&mut self, usage: &ResourceUsage, now: RunInstant) -> Option<KillReason> {
        let next = if self.running_since.is_some() {
            IntervalState::Ran
        } else {
            IntervalState::Paused
        };
        // A measurement from before the restart belongs to an earlier turn, even if it arrives
        // later.
        if now > self.restarted {
            if self.interval == IntervalState::Ran {
                self.user_in_turn += usage.user.saturating_sub(self.usage.user);
            }
            self.interval = next;
        }
        self.usage.raise_to(usage);
        let is_idle = self.has_idled_too_long(now);
        let is_late = self
            .limits
            .processor
            .is_some_and(|limit| self.user_in_turn > limit);
        if let Some(kill_reason) = self.exceeded_limit() {
            Some(kill_reason)
        } else if is_late {
            Some(KillReason::Time)
        } else if is_idle {
            Some(KillReason::Idleness)
        } else {
            None
        }
    }

    /// Returns how many more bytes of output may be relayed. One byte beyond the limit is allowed,
    /// which shows that the limit was exceeded.
    pub fn room_after(&self, relayed: u64) -> usize {
        let Some(limit) = self.limits.written else {
            return usize::MAX;
        };
        let room = limit.saturating_add(1).saturating_sub(relayed);
        room.try_into().unwrap_or(usize::MAX)
    }

    /// Checks the limits on processes, memory and writes, but not those on time.
    pub fn exceeded_limit(&self) -> Option<KillReason> {
        let Self { limits, usage, .. } = self;
        let checks = [
            (limits.created, usage.created, KillReason::Created),
            (Some(limits.active), usage.peak_active, KillReason::Active),
            (limits.memory, usage.peak_memory, KillReason::Memory),
            (limits.written, usage.written, KillReason::Written),
        ];
        for (limit, used, kill_reason) in checks {
            if limit.is_some_and(|limit| used > limit) {
                return Some(kill_reason);
            }
        }
        None
    }

    fn has_idled_too_long(&mut self, now: RunInstant) -> bool {
        let Some(limit) = self.limits.idleness else {
            return false;
        };
        let window = self.running_time(now).saturating_sub(self.window_began);
        let full_window = limit
            .saturating_sub(self.idle)
            .clamp(MIN_LOAD_WINDOW, LOAD_WINDOW);
        if self.running_since.is_none() || window <= full_window {
            return false;
        }
        let before = mem::replace(&mut self.processor_before_window, self.usage.processor());
        let percent = 100.0 * (self.usage.processor() - before).div_duration_f64(window);
        self.window_began += window;
        self.idle = if percent < self.limits.idle_percent {
            self.idle + window
        } else {
            Duration::ZERO
        };
        self.idle > limit
    }

    fn running_time(&self, now: RunInstant) -> Duration {
        self.time_run
            + self
                .running_since
                .map_or(Duration::ZERO, |since| now.0.saturating_sub(since.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Option<Duration> = Some(Duration::from_secs(1));

    fn at(milliseconds: u64) -> RunInstant {
        RunInstant(Duration::from_millis(milliseconds))
    }

    fn measure(tracker: &mut LimitTracker, user: u64, now: u64) -> Option<KillReason> {
        tracker.measure(
            &ResourceUsage {
                user: at(user).0,
                ..ResourceUsage::default()
            },
            at(now),
        )
    }

    #[test]
    fn the_deadline_stands_still_in_a_pause_and_is_zeroed_by_a_restart() {
        let mut tracker = LimitTracker::new(Limits {
            deadline: SECOND,
            ..Limits::default()
        });
        assert_eq!(tracker.deadline(), None);
        tracker.resume(at(5000));
        assert_eq!(tracker.deadline(), Some(at(6000)));
        tracker.pause(at(5400));
        assert_eq!(tracker.deadline(), None);
        tracker.resume(at(9000));
        assert_eq!(tracker.deadline(), Some(at(9600)));
        tracker.restart(at(9500));
        assert_eq!(tracker.deadline(), Some(at(10_500)));
    }

    #[test]
    fn processor_time_is_charged_by_the_turn_and_never_in_a_pause() {
        let mut tracker = LimitTracker::new(Limits {
            processor: SECOND,
            ..Limits::default()
        });
        assert_eq!(measure(&mut tracker, 5000, 5000), None);
        tracker.resume(at(5000));
        assert_eq!(measure(&mut tracker, 5900, 5900), None);
        tracker.restart(at(5950));
        assert_eq!(measure(&mut tracker, 6000, 6000), None);
        assert_eq!(measure(&mut tracker, 7000, 7000), None);
        assert_eq!(measure(&mut tracker, 7010, 7010), Some(KillReason::Time));
    }

    #[test]
    fn idleness_is_broken_by_work_but_not_by_a_restart() {
        let mut tracker = LimitTracker::new(Limits {
            idleness: SECOND,
            ..Limits::default()
        });
        tracker.resume(at(0));
        assert_eq!(measure(&mut tracker, 0, 900), None);
        assert_eq!(measure(&mut tracker, 100, 1200), None);
        assert_eq!(measure(&mut tracker, 110, 2000), None);
        tracker.restart(at(2000));
        tracker.pause(at(2000));
        assert_eq!(measure(&mut tracker, 110, 9000), None);
        tracker.resume(at(9000));
        assert_eq!(measure(&mut tracker, 110, 9100), None);
        assert_eq!(measure(&mut tracker, 110, 9201), Some(KillReason::Idleness));
    }
}
