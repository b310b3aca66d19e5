//! What follows the end of main.

use super::restart::RestartDecision;
use super::stopping::LeftoverWait;
use super::{Policy, RunOutcome};
use crate::definition::settings::{KillScope, RESTART_SPACING, Ready};
use crate::supervisor::action::{ActionQueue, ExitInfo};
use crate::supervisor::process::Process;
use crate::supervisor::state::Trigger;
use crate::supervisor::time::MonoTime;
use crate::sys::process::Exit;

/// What perpd exits with after a failure that has no other exit code.
const FAILURE: Exit = Exit::Code(1);

/// The status for perpd after a failure, which is never 0.
pub(crate) fn failure_status(exit: Option<Exit>) -> Exit {
    match exit {
        None | Some(Exit::Code(0)) => FAILURE,
        Some(exit) => exit,
    }
}

impl Policy {
    pub(super) fn main_exited(
        &mut self,
        main: &mut Process,
        ExitInfo { pid, exit, .. }: ExitInfo,
        was_stopped_by_perpd: bool,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> Option<Exit> {
        let (run, started) = (self.run.take()?, main.since());
        if run.start_settings.kill != KillScope::Process {
            self.leftover_wait = Some(LeftoverWait::begin(
                pid,
                run.timer_for_leftovers(&self.settings),
                now,
                actions,
            ));
        }
        main.set_next_start(started + self.settings.restart_delay.least.min(RESTART_SPACING));
        if run.start_settings.ready == Ready::Exit && exit == Exit::Code(0) && !run.is_stopping() {
            self.outcome = RunOutcome::Done;
            return None;
        }
        if was_stopped_by_perpd {
            return None;
        }

        let by_own_signal = matches!(exit, Exit::Signal(signal) if run.sent_signals.has(signal));
        let failed = run.health_failure.is_some() || (exit != Exit::Code(0) && !by_own_signal);
        let was_asked = run.health_failure.is_none()
            && (by_own_signal
                || (matches!(exit, Exit::Code(_)) && run.sent_signals.has_termination_signal()));
        let is_fatal = self.settings.essential && !was_asked;
        let decision = match self.restarts.decide(&self.settings, started, failed, now) {
            _ if is_fatal && self.settings.restart.is_none() => RestartDecision::DoNotRestart,
            decision => decision,
        };
        if let (RestartDecision::RestartAfter(delay), true) = (decision, main.is_wanted_up()) {
            main.set_next_start(started + delay);
            return None;
        }
        main.want_down();
        if decision == RestartDecision::LimitReached {
            main.trigger = Trigger::RestartLimit;
        }
        // What was to run only once is simply down, as it would be without a policy.
        if failed && !matches!(decision, RestartDecision::RestartAfter(_)) {
            self.outcome = RunOutcome::Failed;
        }
        is_fatal.then_some(if failed {
            failure_status(Some(exit))
        } else {
            exit
        })
    }
}
