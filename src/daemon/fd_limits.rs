//! The descriptor budget. perpd reserves a few descriptors for itself, however many the services
//! need.

use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};

use nix::errno::Errno;

use crate::sys::descriptors::FileLimit;

/// How many clients are still served while services lack descriptors.
pub(crate) const MIN_CLIENTS: usize = 4;

/// How many of the highest descriptor numbers services may not use, so that perpd can still scan
/// and answer a few clients.
const RESERVED_FDS: RawFd = MIN_CLIENTS as RawFd + 4;

/// Fails with EMFILE if `fd` is one of the reserved descriptors.
pub(crate) fn check_fd_budget(fd: &impl AsFd) -> nix::Result<()> {
    let is_within = fd.as_fd().as_raw_fd() < FileLimit::ceiling().saturating_sub(RESERVED_FDS);
    if is_within {
        Ok(())
    } else {
        Err(Errno::EMFILE)
    }
}

/// Returns `fd`, or closes it and fails with EMFILE if it is one of the reserved descriptors.
pub(crate) fn within_fd_budget(fd: OwnedFd) -> nix::Result<OwnedFd> {
    check_fd_budget(&fd)?;
    Ok(fd)
}
