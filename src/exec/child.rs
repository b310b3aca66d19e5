//! Running a program with new standard streams, and without its parent's signal settings.

use std::os::fd::BorrowedFd;

use nix::sys::signal::Signal::{self, *};
use nix::unistd::{dup2_stderr, dup2_stdin, dup2_stdout};

use super::Executable;
use crate::cli::Failure;
use crate::error::{Context, SystemError};
use crate::sys::process::{Fork, Pid};
use crate::sys::{process, signals};
use crate::text::escaped;

/// The signals that perpboot, rundeux and runtrap catch.
pub(crate) const SUPERVISOR_SIGNALS: [Signal; 10] = [
    SIGHUP, SIGINT, SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM, SIGTERM, SIGCONT, SIGTSTP, SIGCHLD,
];

/// Replacements for the standard streams. `None` leaves a stream unchanged. No replacement may
/// itself be descriptor 0, 1 or 2.
#[derive(Clone, Copy, Default)]
pub(crate) struct Streams<'a> {
    pub stdin: Option<BorrowedFd<'a>>,
    pub stdout: Option<BorrowedFd<'a>>,
    pub stderr: Option<BorrowedFd<'a>>,
}

impl Streams<'_> {
    /// Installs the streams, resets the signals that a parent may have changed, and unblocks all
    /// signals. Call this just before `execve`.
    pub fn set_up_for_exec(self) -> nix::Result<()> {
        if let Some(fd) = self.stdin {
            dup2_stdin(fd)?;
        }
        if let Some(fd) = self.stdout {
            dup2_stdout(fd)?;
        }
        if let Some(fd) = self.stderr {
            dup2_stderr(fd)?;
        }
        for signal in SUPERVISOR_SIGNALS {
            signals::restore_default(signal)?;
        }
        signals::restore_default(SIGPIPE)?;
        signals::unblock_all()
    }
}

impl Executable {
    /// Runs the program in a child. If `execve` fails, the child prints the error on its stderr and
    /// exits 111.
    pub fn spawn(&self, streams: Streams) -> Result<Pid, SystemError> {
        match process::fork().context(format_args!("cannot fork for {}", escaped(self.name())))? {
            Fork::Parent { child } => Ok(child),
            Fork::Child => {
                let failure = Failure::from(self.execute_with(streams));
                failure.report();
                std::process::exit(failure.exit().code().into())
            }
        }
    }

    /// Replaces this process with the program, with `streams` and default signals. Returns only on
    /// failure.
    pub fn execute_with(&self, streams: Streams) -> SystemError {
        match streams.set_up_for_exec() {
            Ok(()) => self.execute(),
            Err(errno) => SystemError::new(
                format_args!("cannot prepare to run {}", escaped(self.name())),
                errno,
            ),
        }
    }
}
