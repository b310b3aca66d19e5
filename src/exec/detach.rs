//! Starting a new session, and continuing in the background.

use std::io::Read;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;

use nix::unistd::setsid;

use super::Executable;
use crate::cli::{CliResult, Exit, Failure};
use crate::error::{Context, SystemError};
use crate::sys::descriptors::move_above_9;
use crate::sys::process;
use crate::sys::process::Fork;
use crate::sys::socket::send;

/// Calls `setsid`, which fails for the leader of a process group.
pub(crate) fn begin_session() -> Result<(), SystemError> {
    setsid().map(drop).context("cannot make a new session")
}

/// Forks, and puts the child in a new session.
pub(crate) fn detach() -> Result<Fork, SystemError> {
    let side = process::fork().context("cannot fork")?;
    if let Fork::Child = side {
        begin_session()?;
    }
    Ok(side)
}

/// A detached child's connection to its parent, which waits to learn whether the program was
/// executed. The default value has no parent, and is for a process that has not detached.
#[derive(Default)]
pub(crate) struct WaitingParent(Option<OwnedFd>);

impl WaitingParent {
    /// Lets the parent exit 0, as a successful `execve` would. Call this before any step that may
    /// block.
    pub fn release(&mut self) {
        self.report(Exit::Success);
        self.0 = None;
    }

    /// Reports success in advance and executes the program. If that fails, the caller's report of
    /// the failure supersedes this one.
    pub fn execute(&self, program: &Executable) -> CliResult {
        self.report(Exit::Success);
        Err(program.execute().into())
    }

    /// Sends an exit code to the parent, which uses the last one that it receives.
    fn report(&self, exit: Exit) {
        if let Some(socket) = &self.0 {
            let _ = send(socket, &[exit.code()]);
        }
    }

    pub fn descriptor(&self) -> Option<RawFd> {
        self.0.as_ref().map(AsRawFd::as_raw_fd)
    }
}

/// Runs `work`, which ends in `execve`, in a detached child. The parent returns success once the
/// program has been executed, and otherwise the child's exit code.
pub(crate) fn run_detached(work: impl FnOnce(&mut WaitingParent) -> CliResult) -> CliResult {
    let (mut parent_end, child_end) = UnixStream::pair().context("cannot make a socket pair")?;
    let child_end = move_above_9(child_end.into()).context("cannot make a socket pair")?;
    let Fork::Parent { child } = detach()? else {
        drop(parent_end);
        let mut parent = WaitingParent(Some(child_end));
        let outcome = work(&mut parent);
        if let Err(failure) = &outcome {
            parent.report(failure.exit());
        }
        return outcome;
    };
    drop(child_end);
    let mut codes = Vec::new();
    parent_end
        .read_to_end(&mut codes)
        .context("cannot read the child's result")?;
    if codes.last() == Some(&Exit::Success.code()) {
        return Ok(Exit::Success);
    }
    // Wait for the child, so that its error message is printed before the parent exits.
    let exit = process::await_exit(child);
    match (codes.last(), exit) {
        (Some(&code), _) if code == Exit::Usage.code() => Ok(Exit::Usage),
        (Some(_), _) => Ok(Exit::System),
        (None, Ok(exit)) => Err(Failure::fatal(format_args!(
            "the child {exit} before it ran the program"
        ))),
        (None, Err(_)) => Err(Failure::fatal("the child ended before it ran the program")),
    }
}
