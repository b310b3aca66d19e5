//! A descriptor in a message. To close one of a client's can take as long as the client likes, by SO_LINGER.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use crate::sys::alarm_timeout::AlarmTimeout;
use crate::sys::descriptors::STDIN;

pub(crate) struct PassedFd {
    /// `None` only while it is dropped.
    fd: Option<OwnedFd>,
    is_foreign: bool,
}

impl PassedFd {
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
