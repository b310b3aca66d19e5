//! Ending main for certain: the time that it gets, and what it leaves behind.

use std::time::Duration;

use nix::sys::signal::Signal;

use crate::serialize::stored;
use crate::supervisor::action::{ActionQueue, LogEvent, ServiceAction};
use crate::supervisor::time::MonoTime;
use crate::sys::process::{Pid, SignalNumber};

/// How long killed processes are waited for, so that the reset finds their ports and locks free.
const KILLED_LEFTOVERS_TIMEOUT: Duration = Duration::from_secs(5);

/// The same where they may be mere zombies, which their new parent may never collect.
const ZOMBIES_TIMEOUT: Duration = Duration::from_millis(100);

const MIN_POLL_INTERVAL: Duration = Duration::from_millis(1);

/// The most that passes between two looks at processes that are ending by themselves.
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The time that a script has left before KILL. The timeout is passed in, since it may change meanwhile.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct KillTimer {
    /// Unset once the time has run out.
    since: Option<MonoTime>,
    /// Main has asked not to be killed before this time.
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

    /// A timeout of zero cannot be extended, so that a forced shutdown is not held up.
    pub fn deadline(self, timeout: Option<Duration>) -> Option<MonoTime> {
        let usual = self.since? + timeout?;
        match self.extended_until {
            Some(extended) if timeout != Some(Duration::ZERO) => Some(usual.max(extended)),
            _ => Some(usual),
        }
    }

    /// `true` once only.
    pub fn take_expiry(&mut self, timeout: Option<Duration>, now: MonoTime) -> bool {
        let has_expired = self.deadline(timeout).is_some_and(|at| at <= now);
        if has_expired {
            self.since = None;
        }
        has_expired
    }
}

/// The signals that perpd has sent to one run of main.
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

/// What the host finds of the rest of a group or tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leftovers {
    Gone,
    /// A process group has members, which may be zombies.
    Perhaps,
    Alive,
}

/// The reset waits for the rest of main's group or tree to be gone.
///
/// After a stop, those processes get what is left of `stop-timeout`. Otherwise they are killed at once.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LeftoverWait {
    pub leader: Pid,
    /// When main ended, and later when the rest was killed.
    since: MonoTime,
    /// Unset while the host is looking.
    next_poll: Option<MonoTime>,
    /// Runs until the rest has been killed.
    kill_timer: KillTimer,
}

stored!(struct KillTimer { since } since 2 { extended_until });
stored!(struct SentSignals { 0 });
stored!(struct LeftoverWait { leader, since, next_poll } since 2 { kill_timer });

impl LeftoverWait {
    /// `grace` is what main had left, if the rest is to have that too.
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

    /// Kills the rest now, unless that has been done.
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

    pub fn advance(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        let is_due = self.next_poll.is_some_and(|at| at <= now);
        if !is_due {
            return;
        }
        self.next_poll = None;
        if self.kill_timer.is_running() {
            actions.push(ServiceAction::AwaitLeftovers(self.leader));
        } else {
            actions.push(ServiceAction::SeekLeftovers(self.leader));
        }
    }

    /// `None` when there is no more to wait for.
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
            // The KILL follows a look directly, while the group's number is known not to have been reused.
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
            Leftovers::Perhaps if self.kill_timer.is_running() => self.kill(now, actions),
            Leftovers::Perhaps if waited >= ZOMBIES_TIMEOUT => return None,
            Leftovers::Alive if waited >= KILLED_LEFTOVERS_TIMEOUT => {
                actions.report(LogEvent::LeftoversSurvive);
                return None;
            }
            Leftovers::Perhaps | Leftovers::Alive => self.next_poll = Some(now + interval),
        }
        Some(self)
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        self.next_poll
    }
}
