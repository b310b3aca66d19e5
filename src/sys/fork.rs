//! Making a child at a cost that does not depend on how many descriptors the parent holds.
//!
//! `fork` copies the descriptor table and `exec` closes the copies, so starting n services costs
//! n². Here the child shares the table, then takes a copy of its first few entries alone.
//! The parent never waits for the child, as it would after `vfork`.

use std::ffi::{c_long, c_uint, c_ulong};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};

use nix::errno::Errno;
use nix::sched::{CloneFlags, clone};
use nix::sys::signal::{SigSet, SigmaskHow};
use nix::unistd::{self, ForkResult};

use super::descriptors::{self, FIRST_NON_STANDARD};
use super::process::Pid;

/// Far more than a child uses. Pages that it leaves alone cost nothing.
const CHILD_STACK_LEN: usize = 256 * 1024;

/// How children come by their descriptor table on this system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Table {
    /// Shared at first. The parent must keep open what the child needs until it has detached.
    Shared,
    /// Copied whole, with every descriptor above 2 marked close-on-exec.
    Copied,
}

pub(crate) struct Forker {
    table: Table,
    child_stack: Vec<u8>,
}

impl Forker {
    /// Sharing needs `close_range`, which is from Linux 5.9 and which containers may deny.
    pub fn for_this_system() -> Self {
        // SAFETY: no descriptor has this number, and nothing shares the table yet.
        if unsafe { close_range(RawFd::MAX, RawFd::MAX, libc::CLOSE_RANGE_UNSHARE) }.is_ok() {
            return Self { table: Table::Shared, child_stack: vec![0; CHILD_STACK_LEN] };
        }
        descriptors::close_all_on_exec();
        Self { table: Table::Copied, child_stack: Vec::new() }
    }

    pub fn shares_descriptors(&self) -> bool {
        self.table == Table::Shared
    }

    /// Runs `body` in a new process, with every signal blocked, and exits with what it returns.
    pub fn spawn(&mut self, body: impl Fn(Child) -> u8) -> nix::Result<Pid> {
        let table = self.table;
        let child = || body(Child(table));
        // Until the child has dropped the parent's handlers, a signal meant for it must wait.
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
        let outcome = self.fork(&child);
        // A child exists whatever this returns, and a valid mask cannot be refused.
        let _ = mask.thread_set_mask();
        Pid::from_raw(outcome?.as_raw()).ok_or(Errno::ECHILD)
    }

    fn fork(&mut self, child: &dyn Fn() -> u8) -> nix::Result<unistd::Pid> {
        // SAFETY: ends the child without running the parent's destructors or exit handlers.
        let run = || -> ! { unsafe { libc::_exit(child().into()) } };
        if self.shares_descriptors() {
            // The bare system call would leave the C library with its parent's thread id, and an
            // `abort` in the child would then be sent to the parent.
            let (stack, flags) = (&mut self.child_stack, CloneFlags::CLONE_FILES);
            // SAFETY: without CLONE_VM the child has its own copy of memory, this ample stack
            // included. There is one thread, so the child inherits no held lock.
            match unsafe { clone(Box::new(|| run()), stack, flags, Some(libc::SIGCHLD)) } {
                // Emulators and sandboxes may know only the flags of a plain fork.
                Err(Errno::EINVAL | Errno::ENOSYS | Errno::EPERM) => {}
                result => return result,
            }
        }
        // SAFETY: there is one thread, so the child inherits no held lock.
        match unsafe { unistd::fork() }? {
            ForkResult::Parent { child } => Ok(child),
            ForkResult::Child => run(),
        }
    }
}

/// The child's side of [`Forker::spawn`]. Until it has detached it must open and close nothing.
///
/// Its methods close descriptors that values in the child's copy of memory still own. The child
/// never drops those values, and must use no descriptor but the ones that it kept.
pub(crate) struct Child(Table);

impl Child {
    /// Takes a table of its own, with the descriptors up to `highest`.
    pub fn detach(self, highest: RawFd) -> nix::Result<Detached> {
        if self.0 == Table::Shared {
            // SAFETY: see `Child`. The kernel unshares first, so the parent loses nothing.
            unsafe { close_range(highest.saturating_add(1), RawFd::MAX, libc::CLOSE_RANGE_UNSHARE) }?;
        }
        Ok(Detached(self.0))
    }
}

/// A child whose descriptor table is its own.
pub(crate) struct Detached(Table);

impl Detached {
    /// Sees to it that only 0, 1 and 2 survive `exec`. Until then `keep` stays usable.
    pub fn close_others(self, keep: BorrowedFd) -> nix::Result<()> {
        if self.0 == Table::Shared {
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
