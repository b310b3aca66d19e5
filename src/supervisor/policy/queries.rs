//! Questions to a policy.

use super::readiness::Readiness;
use super::run::MainRun;
use super::stopping::LeftoverWait;
use super::{Policy, RunOutcome};
use crate::definition::settings::Settings;
use crate::proto::State;
use crate::supervisor::process::{Phase, Process};
use crate::supervisor::state::Reason;
use crate::supervisor::time::{MonoTime, earliest};
use crate::sys::process::Pid;

impl Policy {
    pub fn deadline(&self) -> Option<MonoTime> {
        earliest([
            self.review_at,
            self.awaits_logger,
            self.run
                .as_ref()
                .and_then(|run| run.deadline(&self.settings)),
            self.checker.deadline(),
            self.leftover_wait.as_ref().and_then(LeftoverWait::deadline),
            self.stall
                .and_then(|monitor| monitor.deadline(self.settings.stop_timeout)),
            self.reset_timer.deadline(self.settings.reset_timeout),
        ])
    }

    /// Whether main's next script has to wait, however due it is.
    pub fn blocks_next_script(&self, main: &Process) -> bool {
        match main.phase() {
            _ if self.awaits_logger.is_some() => true,
            Phase::Idle => {
                self.pending_stop.is_some()
                    || self
                        .start_conditions
                        .block_reason(main.is_in_service())
                        .is_some()
            }
            _ => self.leftover_wait.is_some() || self.outcome == RunOutcome::Done,
        }
    }

    /// Whether those that need it may start.
    pub fn is_ready(&self) -> bool {
        let is_up = |run: &MainRun| run.readiness == Readiness::Confirmed && !run.is_stopping();
        self.pending_stop.is_none()
            && (self.outcome == RunOutcome::Done || self.run.as_ref().is_some_and(is_up))
    }

    /// Whether the rest of the group would get time to end, if main ended now.
    pub fn would_wait_for_the_rest(&self) -> bool {
        self.run
            .as_ref()
            .is_some_and(|run| run.timer_for_leftovers(&self.settings).is_some())
    }

    /// The main whose leftovers its reset is waiting for.
    pub fn awaited_group_leader(&self) -> Option<Pid> {
        self.leftover_wait
            .filter(|_| self.outcome != RunOutcome::Done)
            .map(|leftover_wait| leftover_wait.leader)
    }

    /// The settings of the main that runs, or else of the next.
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

    /// Main's state and its reason, where the policy knows better than main.
    pub fn state_and_reason(&self, main: &Process) -> Option<(State, Reason)> {
        let state = match (&self.run, main.phase(), self.outcome) {
            (Some(run), ..) if run.is_stopping() => State::Stopping,
            (Some(_), ..) if main.is_paused() => State::Paused,
            (Some(run), ..) if run.readiness == Readiness::Awaited => State::Starting,
            (Some(_), ..) => State::Up,
            (None, _, RunOutcome::Done) => State::Done,
            (None, Phase::Idle, outcome) => {
                match self.start_conditions.block_reason(main.is_in_service()) {
                    Some(block_reason)
                        if main.is_wanted_up() || block_reason.state() == State::Failed =>
                    {
                        return Some((block_reason.state(), Reason::BlockReason(block_reason)));
                    }
                    _ if outcome == RunOutcome::Failed => State::Failed,
                    _ => return None,
                }
            }
            (None, ..) => return None,
        };
        Some((state, Reason::After(main.trigger)))
    }
}
