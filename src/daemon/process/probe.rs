//! The upgrade probe: a child that runs the new perpd with `--check-state` before an upgrade.

use nix::errno::Errno;

use crate::sys::process::{Exit, Pid};

/// The probe's pid, and what is known of its result so far.
pub struct UpgradeProbe {
    pub pid: Pid,
    pub cannot_execute: Option<Errno>,
    pub exit: Option<Exit>,
}
