//! Service operands: the names of services on a client's command line.
//!
//! An operand may be any path to a service directory. A relative one starts at the base, which is
//! the client's working directory.

use std::ffi::OsStr;
use std::fmt;
use std::fs::{self, Metadata, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use nix::errno::Errno;

use crate::base;
use crate::base::STICKY;
use crate::collections::sort;
use crate::definition::is_not_found;
use crate::error::OsError;
use crate::proto::ServiceKey;
use crate::text::{escaped, nearest};

/// The number of services that an error message may list.
const MAX_LISTED: usize = 12;

/// The reason why an operand is not a service directory.
#[derive(Clone, Copy, Debug)]
pub(crate) enum OperandError {
    Unreachable(Errno),
    NotADirectory,
}

/// The state of a service directory's sticky bit. perpd supervises the directories that have it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StickyBit {
    Set,
    Clear,
}

impl StickyBit {
    pub fn of(directory: &Metadata) -> Self {
        if base::is_active(directory) {
            Self::Set
        } else {
            Self::Clear
        }
    }
}

/// Returns the metadata of the directory that `operand` leads to.
pub(crate) fn examine(operand: &OsStr) -> Result<Metadata, OperandError> {
    match fs::metadata(operand) {
        Ok(directory) if directory.is_dir() => Ok(directory),
        Ok(_) => Err(OperandError::NotADirectory),
        Err(error) => Err(OperandError::Unreachable(OsError::from(error).0)),
    }
}

/// True if `operand` is a path to the directory of `service`.
pub(crate) fn leads_to(operand: &OsStr, service: ServiceKey) -> bool {
    examine(operand).is_ok_and(|directory| ServiceKey::from(&directory) == service)
}

/// Returns the entry of the base that an operand names, if it names one. For example `web`,
/// `./web/` and `/etc/perp/web` all name `web`.
pub(crate) fn name_in_base(operand: &OsStr) -> Option<&OsStr> {
    let path = Path::new(operand);
    let parent = path.parent()?.as_os_str();
    if !parent.is_empty() {
        let base = examine(OsStr::new(".")).ok()?;
        if !leads_to(parent, ServiceKey::from(&base)) {
            return None;
        }
    }
    path.file_name()
}

/// Works like [`examine`], but the error is a message that suggests what may have been meant.
pub(crate) fn examine_or_suggest(operand: &OsStr) -> Result<Metadata, String> {
    examine(operand).map_err(|problem| match problem {
        OperandError::Unreachable(Errno::ENOENT) => {
            format!("there is no such service; {}", suggestion(operand))
        }
        _ => problem.to_string(),
    })
}

/// Returns advice for a `name` that is not in the base: a similar name, or the names that exist.
pub(crate) fn suggestion(name: &OsStr) -> String {
    let mut names = base::visible_names(Path::new(".")).unwrap_or_default();
    names.retain(|name| examine(name).is_ok());
    sort(&mut names);
    match nearest(name.as_encoded_bytes(), &names) {
        Some(nearest) => format!("the nearest is '{}'", escaped(nearest)),
        None if names.is_empty() => {
            format!(
                "the base has none (choose another with -b or {})",
                base::VARIABLE
            )
        }
        None if names.len() > MAX_LISTED => "'perpctl status' lists the services".to_owned(),
        None => format!("the base has {}", listed(&names)),
    }
}

/// Joins names for a message, and abbreviates a long list.
pub(crate) fn listed(names: &[impl AsRef<OsStr>]) -> String {
    let mut parts = Vec::new();
    for name in names.iter().take(MAX_LISTED) {
        parts.push(escaped(name).to_string());
    }
    if names.len() > parts.len() {
        parts.push(format!("and {} more", names.len() - parts.len()));
    }
    parts.join(", ")
}

/// Sets or clears the sticky bit of `operand`, whose current metadata is `directory`.
pub(crate) fn change_sticky_bit(
    operand: &OsStr,
    directory: &Metadata,
    wanted: StickyBit,
) -> Result<(), String> {
    if StickyBit::of(directory) == wanted {
        return Ok(());
    }
    fs::set_permissions(operand, Permissions::from_mode(directory.mode() ^ STICKY))
        .map_err(|error| format!("cannot change the sticky bit: {}", OsError::from(error)))
}

impl fmt::Display for OperandError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Unreachable(errno) if is_not_found(errno) => {
                f.write_str("service directory not found")
            }
            Self::Unreachable(errno) => {
                write!(f, "cannot examine service directory: {}", OsError(errno))
            }
            Self::NotADirectory => f.write_str("not a directory"),
        }
    }
}
