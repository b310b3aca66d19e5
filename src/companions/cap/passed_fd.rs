//! A descriptor in a message. To close one of a client's can take as long as the client likes, by SO_LINGER.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use crate::sys::alarm_timeout::AlarmTimeout;
use crate::sys::descriptors::STDIN;

pub(crate) struct Parcel {
    /// `None` only while it is dropped.
    fd: Option<OwnedFd>,
    is_foreign: bool,
}

impl Parcel {
    pub fn foreign(fd: OwnedFd) -> Self {
        Self {
            fd: Some(fd),
            is_foreign: true,
        }
    }
}

impl From<OwnedFd> for Parcel {
    fn from(fd: OwnedFd) -> Self {
        Self {
            fd: Some(fd),
            is_foreign: false,
        }
    }
}

impl AsFd for Parcel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_ref().map_or(STDIN, AsFd::as_fd)
    }
}

impl Drop for Parcel {
    fn drop(&mut self) {
        if let Some(Ok(impatience)) = self.is_foreign.then(AlarmTimeout::new) {
            impatience.during(|| self.fd = None);
        }
    }
}
