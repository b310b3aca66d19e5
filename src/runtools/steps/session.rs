//! A new session, without forking.

use nix::unistd::setsid;

use crate::text::{Context, SystemError};

/// It fails for the leader of a process group, which is no reason not to run the program.
pub(crate) fn begin() -> Result<(), SystemError> {
    setsid().map(drop).context("cannot make a new session")
}
