//! The descriptors that perpd keeps for itself when services need all the others.

use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};

use nix::errno::Errno;

use crate::sys::descriptors::FileLimit;

/// The clients that are served even while services are short of descriptors.
pub(crate) const MIN_CLIENTS: usize = 4;

/// The highest descriptors are not for services: perpd must still scan, and answer a few clients.
const RESERVED_FDS: RawFd = MIN_CLIENTS as RawFd + 4;

/// EMFILE for a descriptor that lies in the reserve.
pub(crate) fn check_fd_budget(fd: &impl AsFd) -> nix::Result<()> {
    let is_within = fd.as_fd().as_raw_fd() < FileLimit::ceiling().saturating_sub(RESERVED_FDS);
    if is_within {
        Ok(())
    } else {
        Err(Errno::EMFILE)
    }
}

pub(crate) fn within_fd_budget(fd: OwnedFd) -> nix::Result<OwnedFd> {
    check_fd_budget(&fd)?;
    Ok(fd)
}
