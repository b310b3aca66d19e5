//! Notifying a logger that the main process has exited, so that it logs an unfinished last line.
//!
//! The signal is SIGURG, which other programs ignore. A logger's script ignores it too, until it
//! has executed the logger. So a logger that has only just started gets the signal a few more
//! times.

use std::time::Duration;

use nix::sys::signal::Signal;

use super::core::ServiceManager;
use crate::daemon::clock;
use crate::proto::State;
use crate::supervisor::{MonoTime, Role, ServiceId};

/// A logger of this age is assumed to have set up its signal handling.
const LOGGER_START_UP: Duration = Duration::from_secs(2);

/// The shortest time between two signals. As the logger gets older, the interval is half of its
/// age.
const MIN_REPEAT_INTERVAL: Duration = Duration::from_millis(20);

impl ServiceManager {
    /// Signals the logger. Call this when the main process or its reset script has exited, before
    /// the next script starts.
    pub(super) fn end_log_line(&mut self, id: ServiceId) {
        let Some(logger) = self.supervisor.process_report(id, Role::Logger) else {
            return;
        };
        let Some(pid) = logger.pid else { return };
        if self.adopted_processes.is_stale(pid) == Ok(false) {
            // Signalling the group also reaches a logger that its script runs without `exec`. A
            // failure only delays a line.
            let _ = pid.signal_group(Signal::SIGURG.into());
        }
        let now = clock::now();
        let age = now.since(logger.since);
        if age < LOGGER_START_UP {
            self.line_ends
                .repeat(id, now + (age / 2).max(MIN_REPEAT_INTERVAL));
        }
    }

    /// Like `end_log_line`, but does nothing if the main process has never run, or if it or its
    /// reset script is running and may be in the middle of a line.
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
            // Signals that are nearly due are sent now, so that a mass failure needs few passes
            // over the map.
            if at <= now + MIN_REPEAT_INTERVAL {
                self.end_log_line_if_idle(id);
            } else {
                self.line_ends.repeat(id, at);
            }
        }
    }
}
