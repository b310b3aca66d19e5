//! The names of a service's scripts.

use std::ffi::CStr;
use std::fs;
use std::path::Path;

use super::file::{is_program, metadata_if_present};
use crate::serialize::stored;

/// From the base, which is the working directory.
pub(crate) const DEFAULT_LOG_SCRIPT: &str = ".default/rc.log";

/// Whose names and arguments the scripts have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    Perp,
    /// That of daemontools, runit, s6 and nitro.
    Foreign,
}

impl Layout {
    /// `None` for a directory that defines no service.
    pub fn of(directory: &Path) -> nix::Result<Option<Self>> {
        if metadata_if_present(fs::symlink_metadata(directory.join("rc.main")))?.is_some() {
            return Ok(Some(Self::Perp));
        }
        Ok(is_program(&directory.join("run"))?.then_some(Self::Foreign))
    }

    pub fn check(self) -> &'static CStr {
        match self {
            Self::Perp => c"./rc.check",
            Self::Foreign => c"./check",
        }
    }
}

/// Which script is the logger.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Logger {
    /// `rc.log`.
    Own,
    /// `log/run`.
    Foreign,
    /// [`DEFAULT_LOG_SCRIPT`].
    Default,
}

stored!(enum Layout { 0 => Perp, 1 => Foreign });
stored!(enum Logger { 0 => Own, 1 => Foreign, 2 => Default });
