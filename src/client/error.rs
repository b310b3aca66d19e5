//! The errors of a client's requests.

use std::{error, fmt, io};

use crate::error::OsError;
use crate::proto::{DecodeError, ErrorCode};

/// Why a request failed. The displayed text includes the cause.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// No perpd could be reached, so nothing was sent.
    Connect(io::Error),
    /// The connection broke or the reply did not come in time. A command may have been carried out.
    Io(io::Error),
    /// perpd answered with an error.
    Refused(ErrorCode),
    /// The answer is not a reply to the request.
    Protocol(DecodeError),
    /// The daemon does not support the request. It is perp 2.07's, or an earlier release of this
    /// one.
    Unsupported,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Connect(error) => write!(f, "cannot connect to perpd: {}", OsError::from(error)),
            Self::Io(error) => write!(f, "no reply from perpd: {}", OsError::from(error)),
            Self::Refused(code) => write!(f, "perpd refused the request: {code}"),
            Self::Protocol(error) => write!(f, "invalid reply from perpd: {error}"),
            Self::Unsupported => f.write_str("this perpd is too old for the request"),
        }
    }
}

impl error::Error for Error {}
