//! Descriptors that perpd keeps open across its own `execve` in an upgrade. The previous perpd
//! lists them in [`FdsToKeep`], and the re-executed perpd takes them from [`InheritedFds`].

use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};

use nix::errno::Errno;

use super::descriptors::FIRST_NON_STANDARD;
use crate::collections::Map;

/// The numbers of the descriptors that are to stay open across `execve`.
#[derive(Default)]
pub(crate) struct FdsToKeep(pub Vec<RawFd>);

impl FdsToKeep {
    pub fn add(&mut self, fd: impl AsFd) -> RawFd {
        let number = fd.as_fd().as_raw_fd();
        self.0.push(number);
        number
    }

    /// Clears close-on-exec on the descriptors and calls `execute`, which returns only if it fails.
    /// After a failure the flag is set again.
    pub fn during(&self, execute: impl FnOnce() -> Errno) -> Errno {
        let errno = match self.clear_close_on_exec() {
            Ok(()) => execute(),
            Err(errno) => errno,
        };
        for &fd in &self.0 {
            let _ = set_flags(fd, libc::FD_CLOEXEC);
        }
        errno
    }

    fn clear_close_on_exec(&self) -> nix::Result<()> {
        for &fd in &self.0 {
            set_flags(fd, 0)?;
        }
        Ok(())
    }
}

/// The descriptors that the previous perpd left open. Any that are not taken are closed when this
/// value is dropped.
pub(crate) struct InheritedFds(Map<RawFd, OwnedFd>);

impl InheritedFds {
    pub fn claim(numbers: &[RawFd]) -> nix::Result<Self> {
        let mut claimed = Map::default();
        for &number in numbers {
            claimed.insert(number, claim(number)?);
        }
        Ok(Self(claimed))
    }

    pub fn take(&mut self, number: RawFd) -> nix::Result<OwnedFd> {
        self.0.remove(&number).ok_or(Errno::EBADF)
    }
}

/// Takes ownership of an inherited descriptor. Fails with EBADF if it was not inherited, or has
/// been claimed already.
pub(crate) fn claim(number: RawFd) -> nix::Result<OwnedFd> {
    if number < FIRST_NON_STANDARD {
        return Err(Errno::EBADF);
    }
    // SAFETY: this only reads a flag.
    if Errno::result(unsafe { libc::fcntl(number, libc::F_GETFD) })? != 0 {
        return Err(Errno::EBADF);
    }
    set_flags(number, libc::FD_CLOEXEC)?;
    // SAFETY: the descriptor is open. It was not close-on-exec, as every descriptor that a value in
    // perpd owns is, so it has no other owner.
    Ok(unsafe { OwnedFd::from_raw_fd(number) })
}

fn set_flags(fd: RawFd, flags: libc::c_int) -> nix::Result<()> {
    // SAFETY: this changes one flag, and fails harmlessly on a number that is not open.
    Errno::result(unsafe { libc::fcntl(fd, libc::F_SETFD, flags) }).map(drop)
}
