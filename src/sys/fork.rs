//! Making a child at a cost that does not depend on how many descriptors the parent holds.
//!
//! `fork` copies the descriptor table and `exec` closes the copies, so starting n services costs
//! n². Here the child shares the table, then takes a copy of its first few entries alone.
//! The parent never waits for the child, as it would after `vfork`.

use std::ffi::{c_long, c_uint, c_ulong};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};

use nix::errno::Errno;
use nix::sys::signal::{SigSet, SigmaskHow};

use super::descriptors::{self, FIRST_NON_STANDARD};
use super::process::Pid;

/// How children come by their descriptor table on this system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Forker {
    /// Shared at first. The parent must keep open what the child needs until it has detached.
    Sharing,
    /// Copied whole, with every descriptor above 2 marked close-on-exec.
    Copying,
}

impl Forker {
    /// Sharing needs `close_range`, which is from Linux 5.9 and which containers may deny.
    pub fn for_this_system() -> Self {
        // These two pass `clone`'s arguments or result in ways of their own.
        let plain_clone = !cfg!(any(target_arch = "s390x", target_arch = "sparc64"));
        // SAFETY: no descriptor has this number, and nothing shares the table yet.
        if plain_clone && unsafe { close_range(RawFd::MAX, RawFd::MAX, libc::CLOSE_RANGE_UNSHARE) }.is_ok() {
            return Self::Sharing;
        }
        descriptors::close_all_on_exec();
        Self::Copying
    }

    /// Runs `body` in a new process, with every signal blocked, and exits with what it returns.
    pub fn spawn(self, body: impl FnOnce(Child) -> u8) -> nix::Result<Pid> {
        // Until the child has dropped the parent's handlers, a signal meant for it must wait.
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
        let outcome = self.fork();
        if outcome == Ok(None) {
            let code = body(Child(self));
            // SAFETY: ends the child without running the parent's destructors or exit handlers.
            unsafe { libc::_exit(code.into()) }
        }
        // A child exists whatever this returns, and a valid mask cannot be refused.
        let _ = mask.thread_set_mask();
        outcome?.ok_or(Errno::ECHILD)
    }

    /// `None` in the child.
    fn fork(self) -> nix::Result<Option<Pid>> {
        if self == Self::Sharing {
            let (flags, unused) = ((libc::CLONE_FILES | libc::SIGCHLD) as c_ulong, 0 as c_ulong);
            // SAFETY: without CLONE_VM this returns twice as `fork` does, each on its own memory.
            // There is one thread, so the child inherits no held lock.
            let result = unsafe { libc::syscall(libc::SYS_clone, flags, unused, unused, unused, unused) };
            match Errno::result(result) {
                // Emulators and sandboxes may know only the flags of a plain fork.
                Err(Errno::EINVAL | Errno::ENOSYS | Errno::EPERM) => {}
                result => return result.map(|pid| Pid::from_raw(pid as libc::pid_t)),
            }
        }
        // SAFETY: there is one thread, so the child inherits no held lock.
        Errno::result(unsafe { libc::fork() }).map(Pid::from_raw)
    }
}

/// The child's side of [`Forker::spawn`]. Until it has detached it must open and close nothing.
///
/// Its methods close descriptors that values in the child's copy of memory still own. The child
/// never drops those values, and must use no descriptor but the ones that it kept.
pub(crate) struct Child(Forker);

impl Child {
    /// Takes a table of its own, with the descriptors up to `highest`.
    pub fn detach(self, highest: RawFd) -> nix::Result<Detached> {
        if self.0 == Forker::Sharing {
            // SAFETY: see `Child`. The kernel unshares first, so the parent loses nothing.
            unsafe { close_range(highest.saturating_add(1), RawFd::MAX, libc::CLOSE_RANGE_UNSHARE) }?;
        }
        Ok(Detached(self.0))
    }
}

/// A child whose descriptor table is its own.
pub(crate) struct Detached(Forker);

impl Detached {
    /// Sees to it that only 0, 1 and 2 survive `exec`. Until then `keep` stays usable.
    pub fn close_others(self, keep: BorrowedFd) -> nix::Result<()> {
        if self.0 == Forker::Sharing {
            let keep = keep.as_raw_fd();
            for (first, last) in [(FIRST_NON_STANDARD, keep - 1), (keep.saturating_add(1), RawFd::MAX)] {
                if first <= last {
                    // SAFETY: see `Child`.
                    unsafe { close_range(first, last, 0) }?;
                }
            }
        }
        Ok(())
    }
}

/// # Safety
///
/// Nothing may use or close a descriptor in the range afterwards.
unsafe fn close_range(first: RawFd, last: RawFd, flags: c_uint) -> nix::Result<()> {
    // SAFETY: the call takes no pointer, and the caller answers for the descriptors.
    let result =
        unsafe { libc::syscall(libc::SYS_close_range, first as c_long, last as c_long, flags as c_ulong) };
    Errno::result(result).map(drop)
}
