//! Kills a *stalled* logger: a logger that holds up a deactivation and reads nothing for a whole
//! `stop-timeout`. A service without that key waits for its logger indefinitely.

use nix::sys::signal::Signal;

use super::Service;
use crate::definition::settings::KillScope;
use crate::supervisor::action::{ActionQueue, LogEvent, ServiceAction};
use crate::supervisor::policy::stall::StallWatch;
use crate::supervisor::process::{Phase, Process};
use crate::supervisor::time::MonoTime;
use crate::sys::process::Pid;

impl Service {
    /// The logger's pid, while the deactivation waits for the logger and nothing else would end
    /// that wait.
    fn awaited_logger(&self) -> Option<Pid> {
        let deactivation = self.deactivation.as_deref()?;
        let logger = self.logger.as_deref()?;
        let policy = self.policy()?;
        // Without a `stop-timeout`, the logger is never killed.
        policy.settings.stop_timeout?;
        let is_awaited = match logger.phase() {
            // The reset script of the main process may be blocked on the full pipe.
            Phase::Running { .. } if matches!(self.main.phase(), Phase::Resetting { .. }) => true,
            // Otherwise the logger is timed only after it was sent SIGTERM, or in a forced
            // shutdown. The reset script of a logger that exited by itself may take long, for
            // example to upload the log.
            _ => {
                deactivation.has_stopped_logger()
                    || (policy.is_forced && deactivation.is_draining())
            }
        };
        if is_awaited { logger.pid() } else { None }
    }

    /// Begins or ends the watch on the logger, and asks for a measurement of the pipe when one is
    /// due.
    pub fn watch_for_stall(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        let awaited = self.awaited_logger();
        let Some(policy) = &mut self.policy else {
            return;
        };
        if awaited != policy.stall.map(|watch| watch.logger) {
            policy.stall = awaited.map(|logger| StallWatch {
                logger,
                unread: None,
                since: Some(now),
            });
        }
        let Some(watch) = policy.stall else { return };
        if watch.unread.is_none() || watch.is_overdue(policy.settings.stop_timeout, now) {
            actions.push(ServiceAction::MeasureStall);
        }
    }

    /// Restarts the timeout if the logger has made progress, and kills the logger if it is overdue.
    pub fn stall_measured(&mut self, unread: u32, now: MonoTime, actions: &mut ActionQueue) {
        let (Some(policy), Some(logger)) = (&mut self.policy, &mut self.logger) else {
            return;
        };
        let Some(watch) = &mut policy.stall else {
            return;
        };
        let is_overdue = watch.is_overdue(policy.settings.stop_timeout, now);
        let is_working = match watch.unread.replace(unread) {
            None => true,
            // While the reset script of the main process runs, an empty pipe means that the logger
            // had nothing to do.
            Some(0) => !self.main.is_finished(),
            Some(before) => unread < before && !policy.is_forced,
        };
        if is_working {
            watch.since = Some(now);
        } else if is_overdue {
            watch.since = None;
            kill(logger, now, actions);
        }
    }
}

/// Kills the logger's whole process group, because a logger is often a pipeline.
fn kill(logger: &mut Process, now: MonoTime, actions: &mut ActionQueue) {
    actions.report(LogEvent::LoggerStalled);
    logger.signal(Signal::SIGKILL, KillScope::Group, now, actions);
}
