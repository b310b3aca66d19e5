//! Signals as input to an event loop, through a signalfd.
//!
//! The signals stay blocked and no handler is installed, so no handler can run in a child between
//! fork and exec.

use std::os::fd::{AsFd, BorrowedFd};

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::SignalFd;

use crate::error::{Context, SystemError};
use crate::sys::signals;

/// A non-blocking signalfd, which is readable while one of the caught signals is pending.
pub(super) struct Signals(SignalFd);

impl Signals {
    /// Blocks the signals in `which`, so that they are delivered through the signalfd.
    ///
    /// SIGHUP, SIGINT and SIGQUIT stay ignored if `nohup` or a shell has set them to be ignored.
    /// SIGPIPE is ignored from here on.
    pub fn catch(which: &[Signal]) -> Result<Self, SystemError> {
        let mut set = SigSet::empty();
        for &signal in which {
            let stays_ignored = matches!(signal, Signal::SIGHUP | Signal::SIGINT | Signal::SIGQUIT)
                && !signals::is_default(signal as i32);
            if !stays_ignored {
                set.add(signal);
            }
        }
        let fd = signals::open_signal_fd(&set).context("cannot set up signals")?;
        Ok(Self(fd))
    }

    /// Reads all pending signals, without blocking.
    pub fn take(&self) -> Vec<Signal> {
        let mut pending = Vec::new();
        while let Ok(Some(info)) = self.0.read_signal()
            && let Ok(signal) = Signal::try_from(info.ssi_signo.cast_signed())
        {
            pending.push(signal);
        }
        pending
    }
}

impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
