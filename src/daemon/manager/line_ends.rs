//! Telling a logger that main has ended, so that it logs an unfinished last line.
//!
//! The signal is SIGURG, which other programs ignore. A logger's script ignores it too, until it has
//! become the logger. So a logger that has only just been started gets the signal again, a few times.

use std::time::Duration;

use nix::sys::signal::Signal;

use super::core::ServiceManager;
use crate::daemon::clock;
use crate::proto::State;
use crate::supervisor::{MonoTime, Role, ServiceId};

/// A logger is taken to be listening once it is this old.
const LOGGER_START_UP: Duration = Duration::from_secs(2);

/// The least time between two signals. Later the gap is half of the logger's age.
const MIN_REPEAT_INTERVAL: Duration = Duration::from_millis(20);

impl ServiceManager {
    /// Call it when main or its reset has ended, before the next script starts.
    pub(super) fn end_log_line(&mut self, id: ServiceId) {
        let Some(logger) = self.supervisor.process_report(id, Role::Logger) else {
            return;
        };
        let Some(pid) = logger.pid else { return };
        if self.adopted_processes.is_stale(pid) == Ok(false) {
            // The group takes in a logger that its script runs without `exec`. A failure only delays a line.
            let _ = pid.signal_group(Signal::SIGURG.into());
        }
        let now = clock::now();
        let age = now.since(logger.since);
        if age < LOGGER_START_UP {
            self.line_ends
                .repeat(id, now + (age / 2).max(MIN_REPEAT_INTERVAL));
        }
    }

    /// As `end_log_line`, unless main has never run or is now writing lines of its own.
    pub(super) fn end_log_line_if_idle(&mut self, id: ServiceId) {
        let has_run = self
            .supervisor
            .view(id)
            .is_some_and(|service| service.starts > 0);
        let Some(main) = self.supervisor.process_report(id, Role::Main) else {
            return;
        };
        if has_run && !main.state.is_running() && main.state != State::Resetting {
            self.end_log_line(id);
        }
    }

    pub(super) fn repeat_line_ends(&mut self, now: MonoTime) {
        if self.line_ends.earliest.is_none_or(|at| now < at) {
            return;
        }
        for (id, at) in std::mem::take(&mut self.line_ends).repeats {
            // Those that are nearly due come now, so that a mass failure costs few passes.
            if at <= now + MIN_REPEAT_INTERVAL {
                self.end_log_line_if_idle(id);
            } else {
                self.line_ends.repeat(id, at);
            }
        }
    }
}
