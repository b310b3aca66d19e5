//! Acting on the signals that perpd has caught.

use super::context::Daemon;
use super::log::{info, warn};
use super::signals::{SHUTDOWN_SIGNALS, SigintStage, UNUSED_SIGNALS};
use crate::proto::State;
use crate::supervisor::{Role, Supervisor};
use crate::sys::process::SignalNumber;
use crate::text::escaped;
use libc::{SIGCHLD, SIGHUP, SIGINT};

/// How many services the log names when a SIGINT arrives during a shutdown.
const MAX_SERVICES_NAMED: usize = 20;

impl Daemon {
    pub(super) fn handle_signals(&mut self) {
        // Take all pending signals before acting on any. Otherwise a SIGHUP during each scan would
        // keep perpd in this function.
        let pending: Vec<_> = self.signals.pending().collect();
        if pending.contains(&SIGCHLD) {
            self.services.on_sigchld();
        }
        if self.services.supervisor.is_shutting_down() {
            if pending.contains(&SIGINT) {
                self.hurry_shutdown();
            }
        } else if pending
            .iter()
            .any(|number| SHUTDOWN_SIGNALS.contains(number))
        {
            info!(self.log, "shutting down");
            self.services.dispatch(&mut self.log, Supervisor::shut_down);
        }
        if pending.contains(&SIGHUP) {
            self.scan();
        }
        for number in UNUSED_SIGNALS {
            if pending.contains(&number) {
                let signal = SignalNumber(number as u8);
                warn!(
                    self.log,
                    "ignoring {signal}; SIGHUP scans, and SIGTERM shuts down"
                );
            }
        }
    }

    /// Handles a SIGINT during a shutdown. The first one makes perpd log which services still run,
    /// and the second one kills them.
    fn hurry_shutdown(&mut self) {
        if self.services.supervisor.is_finished() {
            return;
        }
        let remaining = self.describe_remaining();
        if self.sigint_stage == SigintStage::NotWarned {
            self.sigint_stage = SigintStage::Warned;
            warn!(
                self.log,
                "still waiting for {remaining}; one more SIGINT will kill what runs"
            );
        } else {
            warn!(self.log, "killing {remaining}");
            self.services
                .dispatch(&mut self.log, Supervisor::force_shutdown);
        }
    }

    fn describe_remaining(&self) -> String {
        let supervisor = &self.services.supervisor;
        let mut named = Vec::new();
        for id in supervisor.ids().take(MAX_SERVICES_NAMED) {
            let Some(main) = supervisor.process_report(id, Role::Main) else {
                continue;
            };
            let name = escaped(supervisor.name(id));
            let logger = supervisor
                .process_report(id, Role::Logger)
                .and_then(|logger| logger.pid);
            named.push(match (main.pid, logger) {
                (Some(pid), _) => format!("{name} (pid {pid})"),
                (None, Some(pid)) if main.state == State::Down => {
                    format!("{name} (its logger, pid {pid})")
                }
                (None, _) => format!("{name} ({})", main.state),
            });
        }
        match supervisor.ids().count() - named.len() {
            0 => named.join(", "),
            more => format!("{} and {more} more", named.join(", ")),
        }
    }
}
