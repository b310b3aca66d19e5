//! The *base* is the directory that holds one directory for each service, `/etc/perp` by default.
//! This module chooses and enters it, and names the entries that have a special meaning.

use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{self, Path, PathBuf};

use nix::errno::Errno;
use nix::unistd::chdir;

use crate::error::{Context, SystemError};
use crate::sys::environment;
use crate::text::escaped;

pub(crate) const VARIABLE: &str = "PERP_BASE";

pub(crate) const BOOT_DIRECTORY: &str = ".boot";
pub(crate) const CONTROL_DIRECTORY: &str = ".control";
pub(crate) const PID_FILE: &str = ".control/perpd.pid";
pub(crate) const SOCKET: &str = ".control/perpd.sock";

/// The mode bit that makes a service directory active.
pub(crate) const STICKY: u32 = 0o1000;

const DEFAULT: &str = "/etc/perp";

/// `$PERP_BASE`, unless it is unset or empty.
pub(crate) fn from_environment() -> Option<PathBuf> {
    environment::non_empty(VARIABLE).map(PathBuf::from)
}

/// Chooses the base for a program that takes it as an operand: the operand, else `$PERP_BASE`, else
/// the default.
pub(crate) fn from_operand(operand: Option<&OsString>) -> PathBuf {
    match operand {
        Some(base) if !base.is_empty() => PathBuf::from(base),
        _ => from_environment().unwrap_or_else(|| DEFAULT.into()),
    }
}

/// Makes the path absolute, for passing to children that have another working directory.
pub(crate) fn absolute(base: PathBuf) -> Result<PathBuf, SystemError> {
    if base.is_absolute() {
        return Ok(base);
    }
    path::absolute(&base).context(format_args!(
        "cannot find the full path of {}",
        escaped(&base)
    ))
}

/// Makes `base` the working directory, so that no path used later depends on its length.
pub(crate) fn enter(base: &Path) -> Result<(), SystemError> {
    let entered = match chdir(base) {
        // A path that is too long for one call is entered one component at a time.
        Err(Errno::ENAMETOOLONG) => base.iter().try_for_each(chdir),
        result => result,
    };
    entered.context(format_args!(
        "cannot enter the base directory {}",
        escaped(base)
    ))
}

pub(crate) fn is_hidden(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".")
}

/// The names in a directory that do not begin with a dot, unsorted.
pub(crate) fn visible_names(directory: &Path) -> io::Result<Vec<OsString>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(directory)? {
        let name = entry?.file_name();
        if !is_hidden(&name) {
            names.push(name);
        }
    }
    Ok(names)
}

pub(crate) fn is_active(entry: &Metadata) -> bool {
    entry.is_dir() && entry.mode() & STICKY != 0
}
