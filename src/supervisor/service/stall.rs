//! Killing a logger that holds up a deactivation and reads nothing, where `stop-timeout` is set.

use nix::sys::signal::Signal;

use super::Service;
use crate::definition::settings::KillScope;
use crate::supervisor::action::{ActionQueue, LogEvent, ServiceAction};
use crate::supervisor::policy::stall::StallWatch;
use crate::supervisor::process::{Phase, Process};
use crate::supervisor::time::MonoTime;
use crate::sys::process::Pid;

impl Service {
    /// The logger's pid, while nothing else would end a wait for the logger.
    fn awaited_logger(&self) -> Option<Pid> {
        let deactivation = self.deactivation.as_deref()?;
        let logger = self.logger.as_deref()?;
        let policy = self.policy()?;
        // Without a `stop-timeout`, the logger is never killed.
        policy.settings.stop_timeout?;
        let is_awaited = match logger.phase() {
            // Main's reset may be blocked on the full pipe.
            Phase::Running { .. } if matches!(self.main.phase(), Phase::Resetting { .. }) => true,
            // The reset of a logger that has ended by itself may take its time, as for an upload.
            _ => {
                deactivation.has_stopped_logger()
                    || (policy.is_forced && deactivation.is_draining())
            }
        };
        if is_awaited { logger.pid() } else { None }
    }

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
            // While main's reset runs, an empty pipe means that the logger had nothing to do.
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

/// The whole group gets the signal, since a logger is often a pipeline.
fn kill(logger: &mut Process, now: MonoTime, actions: &mut ActionQueue) {
    actions.report(LogEvent::LoggerStalled);
    logger.signal(Signal::SIGKILL, KillScope::Group, now, actions);
}
