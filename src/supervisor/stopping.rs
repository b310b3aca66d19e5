//! Ending main for certain: the time that it gets, and what it leaves behind.

use std::time::Duration;

use nix::sys::signal::Signal;

use super::action::{Notice, Task, Tasks};
use super::moment::Moment;
use crate::definition::settings::Reach;
use crate::stored::stored;
use crate::sys::process::{Pid, SignalNumber};

/// How long killed processes are waited for, so that the reset finds their ports and locks free.
const PATIENCE: Duration = Duration::from_secs(5);

/// The same where they may be mere zombies, which their new parent may never collect.
const PATIENCE_IN_DOUBT: Duration = Duration::from_millis(100);

const FIRST_LOOK: Duration = Duration::from_millis(1);

/// The time that a script has left before KILL. The timeout is passed in, since it may change meanwhile.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Grace(Option<Moment>);

impl Grace {
    pub fn from(now: Moment) -> Self {
        Self(Some(now))
    }

    pub fn is_running(self) -> bool {
        self.0.is_some()
    }

    pub fn deadline(self, timeout: Option<Duration>) -> Option<Moment> {
        Some(self.0? + timeout?)
    }

    /// `true` once only.
    pub fn runs_out(&mut self, timeout: Option<Duration>, now: Moment) -> bool {
        self.deadline(timeout).is_some_and(|at| at <= now) && self.0.take().is_some()
    }
}

/// The signals that perpd has sent to one run of main.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sent([u64; 2]);

impl Sent {
    pub fn add(&mut self, SignalNumber(number): SignalNumber) {
        self.0[usize::from(number / 64 % 2)] |= 1 << (number % 64);
    }

    pub fn has(self, SignalNumber(number): SignalNumber) -> bool {
        self.0[usize::from(number / 64 % 2)] & 1 << (number % 64) != 0
    }

    pub fn asked_it_to_end(self) -> bool {
        [Signal::SIGTERM, Signal::SIGINT, Signal::SIGQUIT, Signal::SIGKILL]
            .iter()
            .any(|&it| self.has(it.into()))
    }
}

/// What the host finds of the processes that it killed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leftovers {
    Gone,
    /// A process group has members, which may be zombies.
    Perhaps,
    Alive,
}

/// The rest of main's group or tree has been killed, and the reset waits for it to be gone.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sweep {
    pub leader: Pid,
    since: Moment,
    /// Unset while the host is looking.
    look_at: Option<Moment>,
}

stored!(struct Grace { 0 });
stored!(struct Sent { 0 });
stored!(struct Sweep { leader, since, look_at });

impl Sweep {
    pub fn begin(leader: Pid, reach: Reach, now: Moment, tasks: &mut Tasks) -> Option<Self> {
        (reach != Reach::Process).then(|| {
            tasks.push(Task::KillLeftovers(leader));
            Self { leader, since: now, look_at: Some(now) }
        })
    }

    pub fn revive(&mut self, now: Moment) {
        self.look_at.get_or_insert(now);
    }

    pub fn advance(&mut self, now: Moment, tasks: &mut Tasks) {
        if self.look_at.take_if(|at| *at <= now).is_some() {
            tasks.push(Task::SeekLeftovers(self.leader));
        }
    }

    /// `None` when there is no more to wait for.
    pub fn found(self, leftovers: Leftovers, now: Moment, tasks: &mut Tasks) -> Option<Self> {
        let waited = now.since(self.since);
        match leftovers {
            Leftovers::Gone => None,
            Leftovers::Perhaps if waited >= PATIENCE_IN_DOUBT => None,
            Leftovers::Alive if waited >= PATIENCE => {
                tasks.report(Notice::LeftoversSurvive);
                None
            }
            Leftovers::Perhaps | Leftovers::Alive => {
                Some(Self { look_at: Some(now + (waited / 2).max(FIRST_LOOK)), ..self })
            }
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.look_at
    }
}
