//! Signal dispositions, and waiting for a signal.

use std::ffi::c_int;
use std::time::Duration;
use std::{mem, ptr};

use nix::errno::Errno;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::time::TimeSpec;

/// The signals with which container engines ask an init to halt or power off. They are glibc's
/// `RTMIN+3` and `RTMIN+4`, and are fixed here because other C libraries number theirs differently.
pub(crate) const HALT: c_int = 37;
pub(crate) const POWER_OFF: c_int = 38;

pub(crate) fn ignore(signal: Signal) -> nix::Result<()> {
    // SAFETY: no handler is installed.
    unsafe {
        sigaction(
            signal,
            &SigAction::new(SigHandler::SigIgn, SaFlags::empty(), SigSet::empty()),
        )
    }
    .map(drop)
}

pub(crate) fn restore_default(signal: Signal) -> nix::Result<()> {
    // SAFETY: no handler is installed.
    unsafe {
        sigaction(
            signal,
            &SigAction::new(SigHandler::SigDfl, SaFlags::empty(), SigSet::empty()),
        )
    }
    .map(drop)
}

/// Prepares a program that receives signals through [`wait`] or a signalfd, with no handler. The
/// signals in `caught` are blocked, and SIGPIPE is ignored so that a write fails with EPIPE instead.
pub(crate) fn set_up_without_handlers(caught: &SigSet) -> nix::Result<()> {
    caught.thread_block()?;
    ignore(Signal::SIGPIPE)?;
    // If SIGCHLD were inherited as ignored, the kernel would discard the children's exit statuses.
    restore_default(Signal::SIGCHLD)
}

/// Calls [`set_up_without_handlers`], and returns a non-blocking signalfd for `caught`.
pub(crate) fn open_signal_fd(caught: &SigSet) -> nix::Result<SignalFd> {
    set_up_without_handlers(caught)?;
    SignalFd::with_flags(caught, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)
}

/// Waits for one of the `blocked` signals, and consumes it. Returns `None` at the timeout, or
/// earlier if the wait is interrupted. [`HALT`] and [`POWER_OFF`] are returned as SIGTERM.
pub(crate) fn wait(blocked: &SigSet, timeout: Option<Duration>) -> Option<Signal> {
    // A longer time may not fit a `time_t`.
    let timeout = timeout.map(|timeout| TimeSpec::from(timeout.min(Duration::from_secs(1 << 30))));
    let timeout = timeout
        .as_ref()
        .map_or(ptr::null(), |timeout| timeout.as_ref());
    // SAFETY: the call only reads the set and the timeout, which outlive it.
    let number = unsafe { libc::sigtimedwait(blocked.as_ref(), ptr::null_mut(), timeout) };
    if number == HALT || number == POWER_OFF {
        return Some(Signal::SIGTERM);
    }
    Errno::result(number).and_then(Signal::try_from).ok()
}

/// Makes `signal` do nothing but end a blocking call with EINTR.
pub(super) fn make_interrupting(signal: Signal) -> nix::Result<()> {
    extern "C" fn do_nothing(_: c_int) {}
    let action = SigAction::new(
        SigHandler::Handler(do_nothing),
        SaFlags::empty(),
        SigSet::empty(),
    );
    // SAFETY: an empty handler is async-signal-safe.
    unsafe { sigaction(signal, &action) }.map(drop)
}

pub(crate) fn unblock_all() -> nix::Result<()> {
    SigSet::empty().thread_set_mask()
}

/// Adds signals, which may be real-time ones, to a set.
pub(crate) fn extend_signal_set(
    set: SigSet,
    numbers: impl IntoIterator<Item = c_int>,
) -> nix::Result<SigSet> {
    let mut set = *set.as_ref();
    for number in numbers {
        // SAFETY: `set` is an initialised signal set, and outlives the call.
        Errno::result(unsafe { libc::sigaddset(&mut set, number) })?;
    }
    // SAFETY: the set was initialised by nix, and changed only by the C library.
    Ok(unsafe { SigSet::from_sigset_t_unchecked(set) })
}

/// The signals that this process handles or ignores.
pub(super) fn altered() -> Vec<c_int> {
    (1..=libc::SIGRTMAX())
        .filter(|&number| !is_default(number))
        .collect()
}

/// True if the signal has its default disposition. Returns false for the signals that the C library
/// reserves: it refuses to report on them, and they may have been inherited as ignored.
pub(crate) fn is_default(number: c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(number, ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_DFL
    }
}
