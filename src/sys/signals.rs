//! Signal dispositions.

use std::ffi::c_int;
use std::{mem, ptr};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

pub(crate) fn ignore(signal: Signal) -> nix::Result<()> {
    // SAFETY: no handler is installed.
    unsafe { sigaction(signal, &SigAction::new(SigHandler::SigIgn, SaFlags::empty(), SigSet::empty())) }
        .map(drop)
}

/// Makes `signal` do nothing but end a blocking call with EINTR.
pub(super) fn make_interrupting(signal: Signal) -> nix::Result<()> {
    extern "C" fn do_nothing(_: c_int) {}
    let action = SigAction::new(SigHandler::Handler(do_nothing), SaFlags::empty(), SigSet::empty());
    // SAFETY: an empty handler is async-signal-safe.
    unsafe { sigaction(signal, &action) }.map(drop)
}

pub(crate) fn unblock_all() -> nix::Result<()> {
    SigSet::empty().thread_set_mask()
}

/// The signals that this process handles or ignores.
pub(super) fn altered() -> Vec<c_int> {
    (1..=libc::SIGRTMAX()).filter(|&number| !is_default(number)).collect()
}

/// `false` too for those that the C library reserves, which can be inherited ignored.
fn is_default(number: c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(number, ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_DFL
    }
}
