//! A descriptor that is passed in a message.
//!
//! Closing a client's socket can block for as long as the client likes, because of `SO_LINGER`.
//! Such a descriptor is therefore closed under a timeout.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use crate::sys::alarm_timeout::AlarmTimeout;
use crate::sys::descriptors::STDIN;

pub(crate) struct PassedFd {
    /// The descriptor, which is `None` only during `drop`.
    fd: Option<OwnedFd>,
    is_foreign: bool,
}

impl PassedFd {
    /// Wraps a descriptor whose close a client could make block.
    pub fn foreign(fd: OwnedFd) -> Self {
        Self {
            fd: Some(fd),
            is_foreign: true,
        }
    }
}

impl From<OwnedFd> for PassedFd {
    fn from(fd: OwnedFd) -> Self {
        Self {
            fd: Some(fd),
            is_foreign: false,
        }
    }
}

impl AsFd for PassedFd {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_ref().map_or(STDIN, AsFd::as_fd)
    }
}

impl Drop for PassedFd {
    fn drop(&mut self) {
        if self.is_foreign
            && let Ok(timeout) = AlarmTimeout::new()
        {
            timeout.during(|| self.fd = None);
        }
    }
}
