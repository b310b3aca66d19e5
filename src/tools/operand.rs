//! A service operand: any path, relative to the base.

use std::ffi::OsStr;
use std::fmt;
use std::fs::{self, Metadata};

use nix::errno::Errno;

use crate::definition::means_absent;
use crate::text::Cause;

/// Why an operand is not a service directory.
#[derive(Clone, Copy, Debug)]
pub(super) enum BadOperand {
    Unreachable(Errno),
    NotADirectory,
}

pub(super) fn examine(operand: &OsStr) -> Result<Metadata, BadOperand> {
    match fs::metadata(operand) {
        Ok(directory) if directory.is_dir() => Ok(directory),
        Ok(_) => Err(BadOperand::NotADirectory),
        Err(error) => Err(BadOperand::Unreachable(Cause::from(error).0)),
    }
}

impl fmt::Display for BadOperand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Unreachable(errno) if means_absent(errno) => f.write_str("service directory not found"),
            Self::Unreachable(errno) => write!(f, "cannot examine service directory: {}", Cause(errno)),
            Self::NotADirectory => f.write_str("not a directory"),
        }
    }
}
