//! Signals as input to a loop. They stay blocked, so a child meets no handler between fork and exec.

use std::iter;
use std::os::fd::{AsFd, BorrowedFd};

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use crate::error::{Context, SystemError};
use crate::sys::signals;

pub(super) struct Signals(SignalFd);

impl Signals {
    /// Those that `nohup` or a shell has set to be ignored stay so. SIGPIPE is ignored from here on.
    pub fn catch(which: &[Signal]) -> Result<Self, SystemError> {
        let is_muted = |signal| {
            matches!(signal, Signal::SIGHUP | Signal::SIGINT | Signal::SIGQUIT)
                && !signals::is_default(signal as i32)
        };
        let set: SigSet = which
            .iter()
            .copied()
            .filter(|&signal| !is_muted(signal))
            .collect();
        set.thread_block()
            .and_then(|()| signals::ignore(Signal::SIGPIPE))
            // Were it left ignored, no child could be collected.
            .and_then(|()| signals::restore_default(Signal::SIGCHLD))
            .and_then(|()| {
                SignalFd::with_flags(&set, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)
            })
            .map(Self)
            .context("cannot set up signals")
    }

    pub fn take(&self) -> Vec<Signal> {
        let next = || Signal::try_from(self.0.read_signal().ok()??.ssi_signo.cast_signed()).ok();
        iter::from_fn(next).collect()
    }
}

impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
