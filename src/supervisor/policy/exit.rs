//! Decides what follows the exit of the main process: a restart, a lasting state, or the shutdown
//! of perpd if the service is essential.

use super::restart::RestartDecision;
use super::stopping::LeftoverWait;
use super::{Policy, RunOutcome};
use crate::definition::settings::{KillScope, RESTART_SPACING, Ready};
use crate::supervisor::action::{ActionQueue, ExitInfo};
use crate::supervisor::process::Process;
use crate::supervisor::state::Trigger;
use crate::supervisor::time::MonoTime;
use crate::sys::process::Exit;

/// The status that perpd exits with after a failure that has no nonzero status of its own.
const FAILURE: Exit = Exit::Code(1);

/// The status that perpd exits with after an essential service has failed. It is never 0.
pub(crate) fn failure_status(exit: Option<Exit>) -> Exit {
    match exit {
        None | Some(Exit::Code(0)) => FAILURE,
        Some(exit) => exit,
    }
}

impl Policy {
    /// Ends the current run. `was_in_service` is [`Process::is_in_service`] from just before the
    /// exit. Returns the status for perpd to exit with, if perpd is to shut down.
    pub(super) fn main_exited(
        &mut self,
        main: &mut Process,
        ExitInfo { pid, exit, .. }: ExitInfo,
        was_in_service: bool,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> Option<Exit> {
        let run = self.run.take()?;
        let started = main.since();
        if run.start_settings.kill != KillScope::Process {
            let timer = run.timer_for_leftovers(&self.settings);
            self.leftover_wait = Some(LeftoverWait::begin(pid, timer, now, actions));
        }
        // This spacing applies if the next start comes from a command, and not from the restart
        // policy.
        main.set_next_start(started + self.settings.restart_delay.min.min(RESTART_SPACING));
        if run.start_settings.ready == Ready::Exit && exit == Exit::Code(0) && !run.is_stopping() {
            self.outcome = RunOutcome::Done;
            return None;
        }
        // The restart policy does not apply to a run that a command or a deactivation has stopped.
        if !was_in_service {
            return None;
        }

        let has_failed = run.has_failed(exit);
        let is_fatal = self.settings.essential && !run.was_exit_requested(exit);
        let mut decision = self
            .restarts
            .decide(&self.settings, started, has_failed, now);
        // An essential service is restarted only if its settings have a `restart` key.
        if is_fatal && self.settings.restart.is_none() {
            decision = RestartDecision::DoNotRestart;
        }
        if let RestartDecision::RestartAfter(delay) = decision
            && main.is_wanted_up()
        {
            main.set_next_start(started + delay);
            return None;
        }

        main.want_down();
        if decision == RestartDecision::LimitReached {
            main.trigger = Trigger::RestartLimit;
        }
        // With `RestartAfter`, only a process that was to run once gets here. Its state is down and
        // not failed, as it would be without a policy.
        if has_failed && !matches!(decision, RestartDecision::RestartAfter(_)) {
            self.outcome = RunOutcome::Failed;
        }
        if !is_fatal {
            None
        } else if has_failed {
            Some(failure_status(Some(exit)))
        } else {
            Some(exit)
        }
    }
}
