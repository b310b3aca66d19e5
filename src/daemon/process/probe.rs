//! The child process that tries a new perpd before an upgrade.

use nix::errno::Errno;

use crate::sys::process::{Exit, Pid};

/// The child that tries the new program, and what has been heard of it.
pub struct UpgradeProbe {
    pub pid: Pid,
    pub cannot_execute: Option<Errno>,
    pub exit: Option<Exit>,
}
