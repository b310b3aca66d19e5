//! Running `rc.check`, one at a time. What a result means is for [`super::monitor`] to say.

use std::time::Duration;

use nix::sys::signal::Signal;

use crate::definition::settings::KillScope;
use crate::serialize::stored;
use crate::supervisor::action::{ActionQueue, Script, ServiceAction};
use crate::supervisor::process::FORK_RETRY;
use crate::supervisor::role::Role;
use crate::supervisor::time::{MonoTime, earliest};
use crate::sys::process::{Exit, Pid};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CheckResult {
    Pass,
    Fail,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum CheckPhase {
    #[default]
    Idle,
    Spawning {
        timeout: Duration,
    },
    Running {
        pid: Pid,
        until: MonoTime,
    },
    /// It got KILL, and how it ends says nothing.
    Abandoned(Pid),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Checker {
    phase: CheckPhase,
    next_at: Option<MonoTime>,
}

stored!(struct Checker { phase, next_at });
stored!(enum CheckPhase { 0 => Idle, 1 => Spawning { timeout }, 2 => Running { pid, until }, 3 => Abandoned(pid) });

impl Checker {
    /// Forgets the check in hand, and sets the time of the next, if there is to be one.
    pub fn schedule(&mut self, next_at: Option<MonoTime>, actions: &mut ActionQueue) {
        self.next_at = next_at;
        if let CheckPhase::Running { pid, .. } = self.phase {
            actions.push(ServiceAction::Signal(
                pid,
                Signal::SIGKILL.into(),
                KillScope::Group,
            ));
            self.phase = CheckPhase::Abandoned(pid);
        }
    }

    /// After a finding, from here or from `exited`, the caller schedules the next check.
    pub fn advance(
        &mut self,
        timeout: Duration,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> Option<CheckResult> {
        if now < self.deadline()? {
            return None;
        }
        match self.phase {
            CheckPhase::Idle => {
                actions.push(ServiceAction::Spawn(Role::Check, Script::Start));
                self.phase = CheckPhase::Spawning { timeout };
                self.next_at = None;
                None
            }
            // One that even KILL has not ended is stuck in the kernel, which is no sign of health.
            CheckPhase::Running { .. } | CheckPhase::Abandoned(_) => Some(CheckResult::Fail),
            CheckPhase::Spawning { .. } => None,
        }
    }

    /// A failed fork says nothing about the service.
    pub fn spawned(&mut self, pid: Option<Pid>, now: MonoTime) {
        let CheckPhase::Spawning { timeout } = self.phase else {
            return;
        };
        match pid {
            Some(pid) => {
                self.phase = CheckPhase::Running {
                    pid,
                    until: now + timeout,
                }
            }
            None => {
                self.phase = CheckPhase::Idle;
                self.next_at = Some(now + FORK_RETRY);
            }
        }
    }

    pub fn exited(&mut self, exit: Exit) -> Option<CheckResult> {
        let was_running = matches!(self.phase, CheckPhase::Running { .. });
        self.phase = CheckPhase::Idle;
        if !was_running {
            None
        } else if exit == Exit::Code(0) {
            Some(CheckResult::Pass)
        } else {
            Some(CheckResult::Fail)
        }
    }

    pub fn pid(&self) -> Option<Pid> {
        match self.phase {
            CheckPhase::Running { pid, .. } | CheckPhase::Abandoned(pid) => Some(pid),
            CheckPhase::Idle | CheckPhase::Spawning { .. } => None,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.phase == CheckPhase::Idle
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        let until = match self.phase {
            CheckPhase::Running { until, .. } => Some(until),
            CheckPhase::Idle | CheckPhase::Spawning { .. } | CheckPhase::Abandoned(_) => None,
        };
        earliest([until, self.next_at])
    }
}
