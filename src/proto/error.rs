//! The errors that a daemon reports, and those that a decoder finds.

use std::{error, fmt};

use nix::errno::Errno;

use super::ServiceKey;
use crate::error::OsError;
use crate::lasagna::upak::TooShort;

/// The `errno` in an `E` reply, numbered as on the daemon's machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(alias = "errno")]
pub struct ErrorCode(pub u32);

impl ErrorCode {
    /// The command was carried out.
    pub const SUCCESS: Self = Self(0);
    /// A query named a service that the daemon does not supervise.
    pub const ENOTDIR: Self = Self(libc::ENOTDIR as u32);
    /// A command named a service that the daemon does not supervise.
    pub const ENOENT: Self = Self(libc::ENOENT as u32);
    /// The service is deactivating.
    pub const EBUSY: Self = Self(libc::EBUSY as u32);
    /// The daemon did not understand the request.
    pub const EPROTO: Self = Self(libc::EPROTO as u32);
    /// The daemon has no room for one more client that waits or subscribes.
    pub const EAGAIN: Self = Self(libc::EAGAIN as u32);
    /// The request is of the reserved type.
    pub const ENOTSUP: Self = Self(libc::ENOTSUP as u32);

    pub(crate) fn errno(self) -> Errno {
        Errno::from_raw(self.0 as i32)
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (*self, self.errno()) {
            (Self::SUCCESS, _) => f.write_str("success"),
            (Self(number), Errno::UnknownErrno) => write!(f, "unknown error {number}"),
            (_, errno) => OsError(errno).fmt(f),
        }
    }
}

/// Why a packet is not a valid request or reply. The stream that the packet came from stays usable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecodeError {
    /// The packet has this version, and not [`VERSION`](super::VERSION).
    Version(u8),
    /// The packet has this type letter, which is unknown or unexpected.
    Kind(u8),
    /// The packet has type `Y`, which the protocol reserves.
    Reserved,
    /// The payload has the wrong length for the packet's type.
    Length,
    /// A timestamp has 1,000,000,000 nanoseconds or more.
    Timestamp,
    /// A field has this value, which is invalid for that field.
    Value(u8),
    /// The packet is a well-formed command with an unknown letter.
    Letter {
        /// The service that the command names.
        service: ServiceKey,
        /// The unknown letter.
        letter: u8,
    },
}

impl From<TooShort> for DecodeError {
    fn from(_: TooShort) -> Self {
        Self::Length
    }
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Version(version) => write!(f, "unknown protocol version {version}"),
            Self::Kind(kind) => write!(f, "unexpected packet type '{}'", kind.escape_ascii()),
            Self::Reserved => f.write_str("reserved packet type"),
            Self::Length => f.write_str("wrong payload length"),
            Self::Timestamp => f.write_str("invalid timestamp"),
            Self::Value(value) => write!(f, "unknown value {value} in a field"),
            Self::Letter { letter, .. } => write!(f, "unknown command '{}'", letter.escape_ascii()),
        }
    }
}

impl error::Error for DecodeError {}
