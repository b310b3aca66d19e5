//! A short SIGALRM timeout, for a system call that could block and that no flag can make
//! non-blocking.

use std::ptr;
use std::time::Duration;

use nix::sys::signal::{SigSet, Signal};
use nix::sys::time::{TimeVal, TimeValLike};

use super::signals;

const TIMEOUT: Duration = Duration::from_millis(2);

/// A token that shows that SIGALRM is unblocked, and has a handler that only interrupts system
/// calls.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct AlarmTimeout(());

impl AlarmTimeout {
    pub fn new() -> nix::Result<Self> {
        signals::make_interrupting(Signal::SIGALRM)?;
        SigSet::from(Signal::SIGALRM).thread_unblock()?;
        Ok(Self(()))
    }

    /// Runs `call`. A system call in it that blocks fails with EINTR within `TIMEOUT`.
    pub fn during<T>(self, call: impl FnOnce() -> T) -> T {
        // The alarm repeats, in case the first one comes before the wait has begun.
        set_alarm_interval(TIMEOUT);
        let result = call();
        set_alarm_interval(Duration::ZERO);
        result
    }
}

/// Starts a repeating SIGALRM, or stops it if `interval` is zero. On a kernel built without timers
/// this fails, and the guarded call has no timeout.
fn set_alarm_interval(interval: Duration) {
    let interval = *TimeVal::microseconds(interval.as_micros() as i64).as_ref();
    let timer = libc::itimerval {
        it_interval: interval,
        it_value: interval,
    };
    // SAFETY: `timer` outlives the call, and the old value is not asked for.
    unsafe { libc::setitimer(libc::ITIMER_REAL, &timer, ptr::null_mut()) };
}
