//! Setting up perpd's signals. No commonly sent signal may kill perpd and leave its services
//! unsupervised. `signal_handling` acts on the signals that are caught here.

use std::ffi::c_int;
use std::io;

use libc::{SIGCHLD, SIGHUP, SIGINT, SIGPWR, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use mio::{Interest, Registry, Token};
use nix::sys::signal::{SigSet, Signal};
use signal_hook_mio::v1_0::Signals;

use crate::sys::process;
use crate::sys::signals::{self, HALT, POWER_OFF};

pub(super) const SHUTDOWN_SIGNALS: [c_int; 6] = [SIGTERM, SIGINT, SIGQUIT, SIGPWR, HALT, POWER_OFF];

/// Administrators send these signals to other daemons to reopen logs, so perpd logs that it ignores
/// them.
pub(super) const UNUSED_SIGNALS: [c_int; 2] = [SIGUSR1, SIGUSR2];

/// How far repeated SIGINTs have taken a shutdown.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum SigintStage {
    #[default]
    NotWarned,
    /// The next SIGINT kills what still runs.
    Warned,
}

pub(super) fn catch(registry: &Registry, token: Token) -> io::Result<Signals> {
    process::record_sigchld_sender()?;
    let mut caught = Signals::new(
        [SIGCHLD, SIGHUP]
            .into_iter()
            .chain(SHUTDOWN_SIGNALS)
            .chain(UNUSED_SIGNALS),
    )?;
    registry.register(&mut caught, token, Interest::READABLE)?;
    // A write to stderr can raise any of these signals.
    for signal in [Signal::SIGPIPE, Signal::SIGXFSZ, Signal::SIGTTOU] {
        signals::ignore(signal)?;
    }
    set_usual_mask()?;
    Ok(caught)
}

/// Blocks the rare signals that would kill perpd. Blocking is cheaper than ignoring: a child clears
/// its mask with one system call, but needs one call for each ignored signal.
pub(super) fn set_usual_mask() -> nix::Result<()> {
    let mut blocked = vec![libc::SIGVTALRM, libc::SIGPROF, libc::SIGIO, libc::SIGXCPU];
    blocked.extend(
        (libc::SIGRTMIN()..=libc::SIGRTMAX()).filter(|number| !SHUTDOWN_SIGNALS.contains(number)),
    );
    signals::extend_signal_set(SigSet::empty(), blocked)?.thread_set_mask()
}
