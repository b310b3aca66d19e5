//! What each signal does to perpd. None that is commonly sent ends it and leaves its services behind.

use std::ffi::c_int;
use std::io;

use libc::{SIGCHLD, SIGHUP, SIGINT, SIGPWR, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use mio::{Interest, Registry, Token};
use nix::sys::signal::{SigSet, Signal};
use signal_hook_mio::v1_0::Signals;

use super::event_loop::Daemon;
use super::journal::Level;
use crate::proto::State;
use crate::supervisor::{Role, Supervisor};
use crate::sys::process::{self, SignalNumber};
use crate::sys::signals::{self, HALT, POWER_OFF};
use crate::text::shown;

const SHUTDOWN_SIGNALS: [c_int; 6] = [SIGTERM, SIGINT, SIGQUIT, SIGPWR, HALT, POWER_OFF];

/// People send these to other daemons to reopen logs, so perpd says that it ignores them.
const UNUSED_SIGNALS: [c_int; 2] = [SIGUSR1, SIGUSR2];

/// The most services that are named in the answer to a second SIGINT.
const MOST_NAMED: usize = 20;

/// How far repeated SIGINTs have taken a shutdown.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Urgency {
    #[default]
    Patient,
    /// The next SIGINT kills what still runs.
    Warned,
}

pub(super) fn catch(registry: &Registry, token: Token) -> io::Result<Signals> {
    process::note_ended_children()?;
    let mut caught =
        Signals::new([SIGCHLD, SIGHUP].into_iter().chain(SHUTDOWN_SIGNALS).chain(UNUSED_SIGNALS))?;
    registry.register(&mut caught, token, Interest::READABLE)?;
    // A write to stderr can raise any of these.
    for signal in [Signal::SIGPIPE, Signal::SIGXFSZ, Signal::SIGTTOU] {
        signals::ignore(signal)?;
    }
    set_usual_mask()?;
    Ok(caught)
}

/// Blocks the rare signals that would end perpd. A child clears its mask with one system call, but would
/// need one for each signal that is ignored.
pub(super) fn set_usual_mask() -> nix::Result<()> {
    let mut blocked = vec![libc::SIGVTALRM, libc::SIGPROF, libc::SIGIO, libc::SIGXCPU];
    blocked.extend((libc::SIGRTMIN()..=libc::SIGRTMAX()).filter(|number| !SHUTDOWN_SIGNALS.contains(number)));
    signals::set_with(SigSet::empty(), blocked)?.thread_set_mask()
}

impl Daemon {
    pub(super) fn take_signals(&mut self) {
        // All are taken before any is acted on, or a SIGHUP during each scan would keep us here.
        let pending: Vec<_> = self.signals.pending().collect();
        if pending.contains(&SIGCHLD) {
            self.services.child_ended();
        }
        if self.services.rules.is_shutting_down() {
            if pending.contains(&SIGINT) {
                self.hurry_shutdown();
            }
        } else if pending.iter().any(|number| SHUTDOWN_SIGNALS.contains(number)) {
            self.journal.record(Level::Info, format_args!("shutting down"));
            self.services.tell(&mut self.journal, Supervisor::shut_down);
        }
        if pending.contains(&SIGHUP) {
            self.scan();
        }
        for number in UNUSED_SIGNALS {
            if pending.contains(&number) {
                let signal = SignalNumber(number as u8);
                self.journal.record(
                    Level::Warning,
                    format_args!("ignoring {signal}; SIGHUP scans, and SIGTERM shuts down"),
                );
            }
        }
    }

    fn hurry_shutdown(&mut self) {
        if self.services.rules.is_finished() {
            return;
        }
        let remaining = self.describe_remaining();
        if self.urgency == Urgency::Patient {
            self.urgency = Urgency::Warned;
            self.journal.record(
                Level::Warning,
                format_args!("still waiting for {remaining}; one more SIGINT will kill what runs"),
            );
        } else {
            self.journal.record(Level::Warning, format_args!("killing {remaining}"));
            self.services.tell(&mut self.journal, Supervisor::force_shutdown);
        }
    }

    fn describe_remaining(&self) -> String {
        let rules = &self.services.rules;
        let mut named = Vec::new();
        for id in rules.ids().take(MOST_NAMED) {
            let Some(main) = rules.present(id, Role::Main) else { continue };
            let name = shown(rules.name(id));
            let logger = rules.present(id, Role::Logger).and_then(|logger| logger.pid);
            named.push(match (main.pid, logger) {
                (Some(pid), _) => format!("{name} (pid {pid})"),
                (None, Some(pid)) if main.state == State::Down => format!("{name} (its logger, pid {pid})"),
                (None, _) => format!("{name} ({})", main.state),
            });
        }
        match rules.ids().count() - named.len() {
            0 => named.join(", "),
            more => format!("{} and {more} more", named.join(", ")),
        }
    }
}
