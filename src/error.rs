//! The error types for failed system calls, which give every program's messages the same form.

use std::{fmt, io};

use nix::errno::Errno;

/// An `errno`, displayed as `TEXT (ENAME)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OsError(pub Errno);

impl OsError {
    pub fn errno(self) -> Errno {
        self.0
    }
}

impl From<Errno> for OsError {
    fn from(errno: Errno) -> Self {
        Self(errno)
    }
}

impl From<&io::Error> for OsError {
    fn from(error: &io::Error) -> Self {
        if let Some(number) = error.raw_os_error() {
            Self(Errno::from_raw(number))
        } else if error.kind() == io::ErrorKind::InvalidInput {
            Self(Errno::EINVAL)
        } else {
            Self(Errno::EIO)
        }
    }
}

impl From<io::Error> for OsError {
    fn from(error: io::Error) -> Self {
        Self::from(&error)
    }
}

impl fmt::Display for OsError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({:?})", self.0.desc(), self.0)
    }
}

/// A failed operation and its `errno`, displayed as `cannot open x: No such file or directory
/// (ENOENT)`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SystemError {
    pub what: String,
    pub cause: OsError,
}

impl SystemError {
    pub fn new(what: impl fmt::Display, cause: impl Into<OsError>) -> Self {
        Self {
            what: what.to_string(),
            cause: cause.into(),
        }
    }

    pub fn errno(&self) -> Errno {
        self.cause.errno()
    }
}

impl fmt::Display for SystemError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.what, self.cause)
    }
}

/// Turns the error of a system call into a [`SystemError`] that names the operation. The text is
/// formatted only on failure.
pub(crate) trait Context<T> {
    fn context(self, what: impl fmt::Display) -> Result<T, SystemError>;
}

impl<T, E: Into<OsError>> Context<T> for Result<T, E> {
    fn context(self, what: impl fmt::Display) -> Result<T, SystemError> {
        self.map_err(|cause| SystemError::new(what, cause))
    }
}
