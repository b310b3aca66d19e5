//! The descriptors that perpd keeps for itself when services need all the others.

use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};

use nix::errno::Errno;

use crate::sys::descriptors::FileLimit;

/// The clients that are served even while services are short of descriptors.
pub(crate) const FEWEST_CLIENTS: usize = 4;

/// The highest descriptors are not for services: perpd must still scan, and answer a few clients.
const RESERVE: RawFd = FEWEST_CLIENTS as RawFd + 4;

/// EMFILE for a descriptor that lies in the reserve.
pub(crate) fn check_share(fd: &impl AsFd) -> nix::Result<()> {
    let is_within = fd.as_fd().as_raw_fd() < FileLimit::ceiling().saturating_sub(RESERVE);
    if is_within {
        Ok(())
    } else {
        Err(Errno::EMFILE)
    }
}

pub(crate) fn within_share(fd: OwnedFd) -> nix::Result<OwnedFd> {
    check_share(&fd).map(|()| fd)
}
