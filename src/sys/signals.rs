//! Signal dispositions.

use std::ffi::{c_int, c_long, c_ulong};
use std::{mem, ptr};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

const IS_MIPS: bool = cfg!(any(target_arch = "mips", target_arch = "mips64"));

/// The size of the kernel's signal set, which is not that of the C library's.
const KERNEL_SET_BYTES: usize = if IS_MIPS { 16 } else { 8 };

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

/// The signals that this process handles or ignores, found once so that each child need not look.
pub(crate) struct AlteredSignals(Vec<c_int>);

impl AlteredSignals {
    pub fn find() -> Self {
        Self((1..=libc::SIGRTMAX()).filter(|&number| !is_default(number)).collect())
    }

    pub fn restore_defaults(&self) {
        // All zeros is SIG_DFL with no flags and an empty mask, in every architecture's layout.
        let (default, no_old) = ([0 as c_ulong; 8], ptr::null_mut::<c_ulong>());
        for &number in &self.0 {
            // SAFETY: neither call installs a handler, and `default` is larger than the kernel's struct.
            unsafe {
                // The C library refuses the signals that it reserves, which can be inherited ignored.
                if libc::signal(number, libc::SIG_DFL) == libc::SIG_ERR {
                    libc::syscall(
                        libc::SYS_rt_sigaction,
                        number as c_long,
                        &default,
                        no_old,
                        KERNEL_SET_BYTES,
                    );
                }
            }
        }
    }
}

/// `false` too where the C library will not say.
fn is_default(number: c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(number, ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_DFL
    }
}
