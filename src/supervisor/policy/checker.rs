//! Runs `rc.check`, one process at a time. [`super::health`] decides what a result means.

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
    /// The check has been sent SIGKILL, and its exit status will be ignored.
    Abandoned(Pid),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Checker {
    phase: CheckPhase,
    next_at: Option<MonoTime>,
}

stored!(struct Checker { phase, next_at });
stored!(enum CheckPhase {
    0 => Idle,
    1 => Spawning { timeout },
    2 => Running { pid, until },
    3 => Abandoned(pid),
});

impl Checker {
    /// Kills any running check, and sets the time of the next, if there is to be one.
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

    /// Starts a check that is due, or fails one that has timed out. After a result, from here or
    /// from `exited`, the caller must call `schedule`.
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
            // A running check has timed out. An abandoned check that has survived SIGKILL until the
            // next is due is stuck in the kernel, which also counts as a failure.
            CheckPhase::Running { .. } | CheckPhase::Abandoned(_) => Some(CheckResult::Fail),
            CheckPhase::Spawning { .. } => None,
        }
    }

    /// Records the result of a spawn. A failed fork (`None`) says nothing about the service, so it
    /// is retried and not counted.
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

    /// Returns the result of the check, or `None` if the check had been abandoned.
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
