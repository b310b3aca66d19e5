//! A wait that SIGALRM cuts short.

use std::ffi::OsStr;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal::SIGALRM;
use nix::sys::signal::{SigSet, SigmaskHow};

use crate::cli::{Failure, number};
use crate::error::{Context, SystemError};
use crate::sys::signals;

/// The length of the wait. `None`, which users write as 0, waits until SIGALRM.
pub(crate) struct Pause(Option<Duration>);

impl Pause {
    pub fn parse(text: &OsStr) -> Result<Self, Failure> {
        let seconds = number("the pause, in seconds,", text, u64::MAX)?;
        if seconds == 0 {
            Ok(Self(None))
        } else {
            Ok(Self(Some(Duration::from_secs(seconds))))
        }
    }

    /// Waits. `on_ready` is called as soon as SIGALRM is blocked, and so can no longer kill the
    /// process.
    pub fn wait(&self, on_ready: impl FnOnce()) -> Result<(), SystemError> {
        let alarm = SigSet::from(SIGALRM);
        let began = Instant::now();
        let mask = alarm
            .thread_swap_mask(SigmaskHow::SIG_BLOCK)
            .context("cannot block SIGALRM")?;
        on_ready();
        loop {
            let left = self.0.map(|length| length.saturating_sub(began.elapsed()));
            if left == Some(Duration::ZERO) || signals::wait(&alarm, left).is_some() {
                break;
            }
        }
        // Ignoring SIGALRM for a moment discards a second pending alarm, which would kill the
        // program as it starts.
        let what = "cannot restore SIGALRM";
        signals::ignore(SIGALRM).context(what)?;
        mask.thread_set_mask().context(what)?;
        signals::restore_default(SIGALRM).context(what)
    }
}
