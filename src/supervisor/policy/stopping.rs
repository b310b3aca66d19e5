//! Makes sure that a stop completes: the timer before SIGKILL, the set of signals sent, and the
//! wait for leftovers (the processes that remain in the group or cgroup after the main process has
//! exited).

use std::time::Duration;

use nix::sys::signal::Signal;

use crate::serialize::stored;
use crate::supervisor::action::{ActionQueue, LogEvent, ServiceAction};
use crate::supervisor::time::MonoTime;
use crate::sys::process::{Pid, SignalNumber};

/// How long killed leftovers are waited for, so that the reset script finds their ports and locks
/// free.
const KILLED_LEFTOVERS_TIMEOUT: Duration = Duration::from_secs(5);

/// How long killed leftovers are waited for if they may only be zombies, which their new parent may
/// never reap.
const ZOMBIES_TIMEOUT: Duration = Duration::from_millis(100);

const MIN_POLL_INTERVAL: Duration = Duration::from_millis(1);

/// The longest interval between two polls of leftovers that have not been killed yet.
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The time that a script has left before SIGKILL. Each method takes the timeout as an argument,
/// because the settings may change while the timer runs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct KillTimer {
    /// When the timer started. `None` if it never started, or has expired.
    since: Option<MonoTime>,
    /// The main process has asked not to be killed before this time.
    extended_until: Option<MonoTime>,
}

impl KillTimer {
    pub fn started_at(now: MonoTime) -> Self {
        Self {
            since: Some(now),
            extended_until: None,
        }
    }

    pub fn is_running(self) -> bool {
        self.since.is_some()
    }

    pub fn extend(&mut self, until: MonoTime) {
        self.extended_until = Some(until);
    }

    /// When the timer expires. A timeout of zero cannot be extended, so that a forced shutdown is
    /// not held up.
    pub fn deadline(self, timeout: Option<Duration>) -> Option<MonoTime> {
        let usual = self.since? + timeout?;
        match self.extended_until {
            Some(extended) if timeout != Some(Duration::ZERO) => Some(usual.max(extended)),
            _ => Some(usual),
        }
    }

    /// Returns `true` if the timer has expired, and stops it, so that an expiry is seen only once.
    pub fn take_expiry(&mut self, timeout: Option<Duration>, now: MonoTime) -> bool {
        let has_expired = self.deadline(timeout).is_some_and(|at| at <= now);
        if has_expired {
            self.since = None;
        }
        has_expired
    }
}

/// The signals that perpd has sent to one run of the main process, as a bit set.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SentSignals([u64; 2]);

impl SentSignals {
    pub fn add(&mut self, SignalNumber(number): SignalNumber) {
        self.0[usize::from(number / 64 % 2)] |= 1 << (number % 64);
    }

    pub fn has(self, SignalNumber(number): SignalNumber) -> bool {
        self.0[usize::from(number / 64 % 2)] & (1 << (number % 64)) != 0
    }

    pub fn has_termination_signal(self) -> bool {
        use Signal::{SIGINT, SIGKILL, SIGQUIT, SIGTERM};
        [SIGTERM, SIGINT, SIGQUIT, SIGKILL]
            .iter()
            .any(|&signal| self.has(signal.into()))
    }
}

/// The result of the daemon's poll for leftovers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leftovers {
    Gone,
    /// The process group has members, but they may all be zombies.
    MaybeZombies,
    Alive,
}

/// The wait for leftovers to be gone, which delays the reset script.
///
/// After a stop, leftovers get the remainder of `stop-timeout` to exit. Otherwise they are killed
/// at once.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LeftoverWait {
    /// The pid that the main process had, which is also the id of its process group.
    pub leader: Pid,
    /// When the main process exited, or later when the leftovers were killed.
    since: MonoTime,
    /// `None` while a poll has been requested and not answered.
    next_poll: Option<MonoTime>,
    /// The timer runs until the leftovers have been killed.
    kill_timer: KillTimer,
}

stored!(struct KillTimer { since } since 2 { extended_until });
stored!(struct SentSignals { 0 });
stored!(struct LeftoverWait { leader, since, next_poll } since 2 { kill_timer });

impl LeftoverWait {
    /// Begins the wait. With the main process's `kill_timer`, the leftovers get its remaining time.
    /// Without one, they are killed now.
    pub fn begin(
        leader: Pid,
        kill_timer: Option<KillTimer>,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> Self {
        if kill_timer.is_none() {
            actions.push(ServiceAction::KillLeftovers(leader));
        }
        Self {
            leader,
            since: now,
            next_poll: Some(now),
            kill_timer: kill_timer.unwrap_or_default(),
        }
    }

    /// Kills the leftovers now, unless that has been done.
    pub fn kill(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        if self.kill_timer.is_running() {
            *self = Self::begin(self.leader, None, now, actions);
        }
    }

    pub fn extend(&mut self, until: MonoTime) {
        self.kill_timer.extend(until);
    }

    pub fn clear_next_poll(&mut self) {
        self.next_poll = None;
    }

    pub fn after_restore(&mut self, now: MonoTime) {
        self.next_poll.get_or_insert(now);
    }

    /// Requests a poll if one is due.
    pub fn advance(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        let is_due = self.next_poll.is_some_and(|at| at <= now);
        if !is_due {
            return;
        }
        self.next_poll = None;
        if self.kill_timer.is_running() {
            actions.push(ServiceAction::PollLeftovers(self.leader));
        } else {
            actions.push(ServiceAction::PollKilledLeftovers(self.leader));
        }
    }

    /// Acts on the result of a poll. Returns the updated wait, or `None` if the wait is over.
    pub fn found(
        mut self,
        leftovers: Leftovers,
        stop_timeout: Option<Duration>,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> Option<Self> {
        let waited = now.since(self.since);
        let interval = (waited / 2).max(MIN_POLL_INTERVAL);
        match leftovers {
            Leftovers::Gone => return None,
            // SIGKILL is sent directly after a poll, while the group id is known not to have been
            // reused.
            Leftovers::Alive if self.kill_timer.is_running() => {
                match self.kill_timer.deadline(stop_timeout) {
                    Some(end) if now < end => {
                        self.next_poll = Some(end.min(now + interval.min(MAX_POLL_INTERVAL)))
                    }
                    _ => {
                        actions.report(LogEvent::StopTimedOut);
                        self.kill(now, actions);
                    }
                }
            }
            Leftovers::MaybeZombies if self.kill_timer.is_running() => self.kill(now, actions),
            Leftovers::MaybeZombies if waited >= ZOMBIES_TIMEOUT => return None,
            Leftovers::Alive if waited >= KILLED_LEFTOVERS_TIMEOUT => {
                actions.report(LogEvent::LeftoversSurvive);
                return None;
            }
            Leftovers::MaybeZombies | Leftovers::Alive => self.next_poll = Some(now + interval),
        }
        Some(self)
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        self.next_poll
    }
}
