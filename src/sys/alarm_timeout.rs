//! Cutting short a call that should not wait, but that no flag can keep from waiting.

use std::ptr;
use std::time::Duration;

use nix::sys::signal::{SigSet, Signal};
use nix::sys::time::{TimeVal, TimeValLike};

use super::signals;

const TIMEOUT: Duration = Duration::from_millis(2);

/// Proof that SIGALRM does nothing but interrupt.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct AlarmTimeout(());

impl AlarmTimeout {
    pub fn new() -> nix::Result<Self> {
        signals::make_interrupting(Signal::SIGALRM)?;
        SigSet::from(Signal::SIGALRM).thread_unblock()?;
        Ok(Self(()))
    }

    pub fn during<T>(self, call: impl FnOnce() -> T) -> T {
        // The alarm repeats, in case the first one comes before the wait has begun.
        set_alarm_interval(TIMEOUT);
        let result = call();
        set_alarm_interval(Duration::ZERO);
        result
    }
}

/// Zero stops the alarm. On a kernel built without timers this fails, and the call takes its time.
fn set_alarm_interval(interval: Duration) {
    let interval = *TimeVal::microseconds(interval.as_micros() as i64).as_ref();
    let timer = libc::itimerval {
        it_interval: interval,
        it_value: interval,
    };
    // SAFETY: `timer` outlives the call, and the old value is not asked for.
    unsafe { libc::setitimer(libc::ITIMER_REAL, &timer, ptr::null_mut()) };
}
