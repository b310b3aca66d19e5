//! Forking a child that tells its parent why it could not execute its program.

use std::os::fd::{OwnedFd, RawFd};
use std::os::unix::process::parent_id;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use nix::unistd::{pipe2, write};

use crate::cli::Exit;
use crate::error::{Context, SystemError};
use crate::sys::descriptors::duplicate_at_least;
use crate::sys::process::{Fork, Pid, fork};

/// The pipe on which a child reports a failure. It is close-on-exec, so it closes empty when the
/// exec succeeds.
pub(crate) struct ExecErrorPipe {
    reader: OwnedFd,
    writer: OwnedFd,
}

/// A child that has been forked, but may not have called exec yet.
pub(crate) struct ReportingChild {
    pub pid: Pid,
    /// The non-blocking read end of the [`ExecErrorPipe`].
    pub exec_errors: OwnedFd,
}

impl ExecErrorPipe {
    pub fn new() -> Result<Self, SystemError> {
        let (reader, writer) =
            pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).context("cannot make a pipe")?;
        Ok(Self { reader, writer })
    }

    /// Moves the write end to `lowest` or above, for a child that overwrites the lower descriptors.
    pub fn move_writer(&mut self, lowest: RawFd) -> nix::Result<()> {
        self.writer = duplicate_at_least(&self.writer, lowest)?;
        Ok(())
    }

    /// Forks, and calls `execute` in the child. `execute` returns only on failure. The child then
    /// writes the returned bytes to the pipe and exits 111.
    pub fn fork(self, execute: impl FnOnce() -> Vec<u8>) -> Result<ReportingChild, SystemError> {
        match fork().context("cannot fork")? {
            Fork::Parent { child } => Ok(ReportingChild {
                pid: child,
                exec_errors: self.reader,
            }),
            Fork::Child => {
                // If the write fails, the exit code still tells the parent of the failure.
                let _ = write(self.writer, &execute());
                std::process::exit(Exit::System.code().into())
            }
        }
    }
}

/// Has the kernel kill this process when `parent` exits. A later change of user cancels that.
pub(crate) fn die_with_parent(parent: Pid) -> nix::Result<()> {
    set_pdeathsig(Signal::SIGKILL)?;
    // The signal is never sent if the parent exited before the call above.
    if parent_id() != parent.get() {
        return Err(Errno::ESRCH);
    }
    Ok(())
}
