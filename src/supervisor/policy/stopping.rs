//! Ending main for certain: the time that it gets, and what it leaves behind.

use std::time::Duration;

use nix::sys::signal::Signal;

use crate::serialize::stored;
use crate::supervisor::action::{ActionQueue, LogEvent, ServiceAction};
use crate::supervisor::time::MonoTime;
use crate::sys::process::{Pid, SignalNumber};

/// How long killed processes are waited for, so that the reset finds their ports and locks free.
const PATIENCE: Duration = Duration::from_secs(5);

/// The same where they may be mere zombies, which their new parent may never collect.
const PATIENCE_IN_DOUBT: Duration = Duration::from_millis(100);

const FIRST_LOOK: Duration = Duration::from_millis(1);

/// The most that passes between two looks at processes that are ending by themselves.
const LONGEST_LOOK_GAP: Duration = Duration::from_millis(50);

/// The time that a script has left before KILL. The timeout is passed in, since it may change meanwhile.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Grace {
    /// Unset once the time has run out.
    since: Option<MonoTime>,
    /// Main has asked not to be killed before this time.
    extended_until: Option<MonoTime>,
}

impl Grace {
    pub fn from(now: MonoTime) -> Self {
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
    pub fn runs_out(&mut self, timeout: Option<Duration>, now: MonoTime) -> bool {
        self.deadline(timeout).is_some_and(|at| at <= now) && self.since.take().is_some()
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
        self.0[usize::from(number / 64 % 2)] & 1 << (number % 64) != 0
    }

    pub fn asked_it_to_end(self) -> bool {
        [
            Signal::SIGTERM,
            Signal::SIGINT,
            Signal::SIGQUIT,
            Signal::SIGKILL,
        ]
        .iter()
        .any(|&it| self.has(it.into()))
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
    look_at: Option<MonoTime>,
    /// Runs until the rest has been killed.
    grace: Grace,
}

stored!(struct Grace { since } since 2 { extended_until });
stored!(struct SentSignals { 0 });
stored!(struct LeftoverWait { leader, since, look_at } since 2 { grace });

impl LeftoverWait {
    /// `grace` is what main had left, if the rest is to have that too.
    pub fn begin(
        leader: Pid,
        grace: Option<Grace>,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> Self {
        if grace.is_none() {
            actions.push(ServiceAction::KillLeftovers(leader));
        }
        Self {
            leader,
            since: now,
            look_at: Some(now),
            grace: grace.unwrap_or_default(),
        }
    }

    /// Kills the rest now, unless that has been done.
    pub fn kill(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        if self.grace.is_running() {
            *self = Self::begin(self.leader, None, now, actions);
        }
    }

    pub fn extend(&mut self, until: MonoTime) {
        self.grace.extend(until);
    }

    pub fn forget_next_look(&mut self) {
        self.look_at = None;
    }

    pub fn revive(&mut self, now: MonoTime) {
        self.look_at.get_or_insert(now);
    }

    pub fn advance(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        if self.look_at.take_if(|at| *at <= now).is_none() {
            return;
        }
        if self.grace.is_running() {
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
        let gap = (waited / 2).max(FIRST_LOOK);
        match leftovers {
            Leftovers::Gone => return None,
            // The KILL follows a look directly, while the group's number is known not to have been reused.
            Leftovers::Alive if self.grace.is_running() => {
                match self.grace.deadline(stop_timeout) {
                    Some(end) if now < end => {
                        self.look_at = Some(end.min(now + gap.min(LONGEST_LOOK_GAP)))
                    }
                    _ => {
                        actions.report(LogEvent::StopTimedOut);
                        self.kill(now, actions);
                    }
                }
            }
            Leftovers::Perhaps if self.grace.is_running() => self.kill(now, actions),
            Leftovers::Perhaps if waited >= PATIENCE_IN_DOUBT => return None,
            Leftovers::Alive if waited >= PATIENCE => {
                actions.report(LogEvent::LeftoversSurvive);
                return None;
            }
            Leftovers::Perhaps | Leftovers::Alive => self.look_at = Some(now + gap),
        }
        Some(self)
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        self.look_at
    }
}
