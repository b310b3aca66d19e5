//! Running `rc.check`, one at a time. What a result means is for [`super::watch`] to say.

use std::time::Duration;

use nix::sys::signal::Signal;

use crate::definition::settings::Reach;
use crate::serialize::stored;
use crate::supervisor::action::{Script, Task, Tasks};
use crate::supervisor::process::FORK_RETRY;
use crate::supervisor::role::Role;
use crate::supervisor::time::{Moment, earliest};
use crate::sys::process::{Exit, Pid};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    Pass,
    Fail,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Idle,
    Spawning {
        timeout: Duration,
    },
    Running {
        pid: Pid,
        until: Moment,
    },
    /// It got KILL, and how it ends says nothing.
    Abandoned(Pid),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Checker {
    phase: Phase,
    next_at: Option<Moment>,
}

stored!(struct Checker { phase, next_at });
stored!(enum Phase { 0 => Idle, 1 => Spawning { timeout }, 2 => Running { pid, until }, 3 => Abandoned(pid) });

impl Checker {
    /// Forgets the check in hand, and sets the time of the next, if there is to be one.
    pub fn schedule(&mut self, next_at: Option<Moment>, tasks: &mut Tasks) {
        self.next_at = next_at;
        if let Phase::Running { pid, .. } = self.phase {
            tasks.push(Task::Signal(pid, Signal::SIGKILL.into(), Reach::Group));
            self.phase = Phase::Abandoned(pid);
        }
    }

    /// After a finding, from here or from `exited`, the caller schedules the next check.
    pub fn advance(
        &mut self,
        timeout: Duration,
        now: Moment,
        tasks: &mut Tasks,
    ) -> Option<Finding> {
        self.deadline().filter(|&at| at <= now)?;
        match self.phase {
            Phase::Idle => {
                tasks.push(Task::Spawn(Role::Check, Script::Start));
                (self.phase, self.next_at) = (Phase::Spawning { timeout }, None);
                None
            }
            // One that even KILL has not ended is stuck in the kernel, which is no sign of health.
            Phase::Running { .. } | Phase::Abandoned(_) => Some(Finding::Fail),
            Phase::Spawning { .. } => None,
        }
    }

    /// A failed fork says nothing about the service.
    pub fn spawned(&mut self, pid: Option<Pid>, now: Moment) {
        let Phase::Spawning { timeout } = self.phase else {
            return;
        };
        match pid {
            Some(pid) => {
                self.phase = Phase::Running {
                    pid,
                    until: now + timeout,
                }
            }
            None => (self.phase, self.next_at) = (Phase::Idle, Some(now + FORK_RETRY)),
        }
    }

    pub fn exited(&mut self, exit: Exit) -> Option<Finding> {
        let counts = matches!(std::mem::take(&mut self.phase), Phase::Running { .. });
        counts.then_some(if exit == Exit::Code(0) {
            Finding::Pass
        } else {
            Finding::Fail
        })
    }

    pub fn pid(&self) -> Option<Pid> {
        match self.phase {
            Phase::Running { pid, .. } | Phase::Abandoned(pid) => Some(pid),
            Phase::Idle | Phase::Spawning { .. } => None,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.phase == Phase::Idle
    }

    pub fn deadline(&self) -> Option<Moment> {
        let until = match self.phase {
            Phase::Running { until, .. } => Some(until),
            Phase::Idle | Phase::Spawning { .. } | Phase::Abandoned(_) => None,
        };
        earliest([until, self.next_at])
    }
}
