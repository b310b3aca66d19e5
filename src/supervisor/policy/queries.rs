//! The read-only methods of [`Policy`].

use super::readiness::Readiness;
use super::run::MainRun;
use super::stopping::LeftoverWait;
use super::{Policy, RunOutcome};
use crate::definition::settings::Settings;
use crate::proto::State;
use crate::supervisor::process::{Phase, Process};
use crate::supervisor::start_conditions::BlockReason;
use crate::supervisor::state::Reason;
use crate::supervisor::time::{MonoTime, earliest};
use crate::sys::process::Pid;

impl Policy {
    /// When the policy next has something to do.
    pub fn deadline(&self) -> Option<MonoTime> {
        let settings = &self.settings;
        earliest([
            self.review_at,
            self.awaits_logger,
            self.run.as_ref().and_then(|run| run.deadline(settings)),
            self.checker.deadline(),
            self.leftover_wait.as_ref().and_then(LeftoverWait::deadline),
            self.stall
                .and_then(|stall| stall.deadline(settings.stop_timeout)),
            self.reset_timer.deadline(settings.reset_timeout),
        ])
    }

    /// Whether the next script of the main process has to wait, even if it is due.
    pub fn blocks_next_script(&self, main: &Process) -> bool {
        if self.awaits_logger.is_some() {
            return true;
        }
        if main.phase() == Phase::Idle {
            // The next script is a start.
            self.pending_stop.is_some() || self.block_reason(main).is_some()
        } else {
            // The next script is the reset, which a one-shot runs only when it is stopped.
            self.leftover_wait.is_some() || self.outcome == RunOutcome::Done
        }
    }

    fn block_reason(&self, main: &Process) -> Option<BlockReason> {
        if main.is_in_service() {
            self.start_conditions.block_reason_for_restart()
        } else {
            self.start_conditions.block_reason_for_fresh_start()
        }
    }

    /// Whether the service's dependents may start.
    pub fn is_ready(&self) -> bool {
        let is_up = |run: &MainRun| run.readiness == Readiness::Confirmed && !run.is_stopping();
        self.pending_stop.is_none()
            && (self.outcome == RunOutcome::Done || self.run.as_ref().is_some_and(is_up))
    }

    /// Whether leftovers would get time to exit, if the main process exited now.
    pub fn would_wait_for_leftovers(&self) -> bool {
        self.run
            .as_ref()
            .is_some_and(|run| run.timer_for_leftovers(&self.settings).is_some())
    }

    /// The pid of the exited main process, while its reset script waits for leftovers.
    pub fn awaited_group_leader(&self) -> Option<Pid> {
        if self.outcome == RunOutcome::Done {
            return None;
        }
        self.leftover_wait.map(|wait| wait.leader)
    }

    /// The settings that the running main process was started with, or else those for the next
    /// start.
    pub fn start_settings(&self) -> &Settings {
        self.run
            .as_ref()
            .map_or(&self.settings, |run| &run.start_settings)
    }

    pub fn is_needed(&self) -> bool {
        self.is_needed
    }

    pub fn check_pid(&self) -> Option<Pid> {
        self.checker.pid()
    }

    pub fn is_checking(&self) -> bool {
        !self.checker.is_idle()
    }

    /// The state of the main process and its reason, or `None` if the policy has nothing to add to
    /// [`Process::state`].
    pub fn state_and_reason(&self, main: &Process) -> Option<(State, Reason)> {
        let reason = Reason::After(main.trigger);
        if let Some(run) = &self.run {
            let state = if run.is_stopping() {
                State::Stopping
            } else if main.is_paused() {
                State::Paused
            } else if run.readiness == Readiness::Awaited {
                State::Starting
            } else {
                State::Up
            };
            return Some((state, reason));
        }
        if self.outcome == RunOutcome::Done {
            return Some((State::Done, reason));
        }
        if main.phase() != Phase::Idle {
            return None;
        }
        // A service that is wanted down waits for nothing, but an error is still shown.
        if let Some(block_reason) = self.block_reason(main)
            && (main.is_wanted_up() || block_reason.state() == State::Failed)
        {
            return Some((block_reason.state(), Reason::BlockReason(block_reason)));
        }
        if self.outcome == RunOutcome::Failed {
            return Some((State::Failed, reason));
        }
        None
    }
}
