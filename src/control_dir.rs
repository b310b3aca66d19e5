//! Creating the `.control` directory and the sockets in it. Only their owner, and at most one
//! group, may use them.

use std::ffi::OsString;
use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};

use mio::net::UnixListener;
use nix::sys::socket::{Backlog, listen};
use nix::unistd::{Gid, Group};

use crate::base::CONTROL_DIRECTORY;
use crate::cli::Failure;
use crate::error::{Context, SystemError};
use crate::sys::accounts;
use crate::sys::socket::bind_private;
use crate::text::escaped;

/// The number of symbolic links that the kernel follows in one path.
const MAX_SYMLINKS: usize = 40;

/// Resolves a group name or number. A number needs no entry in the group database, which a
/// container may lack.
pub(crate) fn find_group(word: &OsString) -> Result<Gid, Failure> {
    if let Some(number) = accounts::id(word) {
        return Ok(Gid::from_raw(number));
    }
    let found = match word.to_str() {
        Some(name) => Group::from_name(name),
        None => Ok(None),
    };
    match found {
        Ok(Some(group)) => Ok(group.gid),
        Ok(None) => Err(Failure::usage(format_args!(
            "there is no group '{}'",
            escaped(word)
        ))),
        Err(errno) => {
            Err(errno).context(format_args!("cannot look up the group '{}'", escaped(word)))?
        }
    }
}

/// Creates `.control`, or the directory that it links to, unless it exists. The working directory
/// must be the base.
pub(crate) fn make_directory(group: Option<Gid>) -> Result<(), SystemError> {
    let path = link_target(Path::new(CONTROL_DIRECTORY));
    if path.exists() {
        return Ok(());
    }
    create_directory(&path, group).context(format_args!(
        "cannot make the directory {}{}",
        escaped(&path),
        group_suffix(group)
    ))
}

fn create_directory(path: &Path, group: Option<Gid>) -> io::Result<()> {
    match DirBuilder::new().mode(0o700).create(path) {
        Ok(()) => {}
        // Another perpd is starting at the same time. The lock decides which of the two runs.
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(()),
        Err(error) => return Err(error),
    }
    let result = set_access(path, group, 0o010);
    if result.is_err() {
        // The next start would accept the directory with its wrong mode.
        let _ = fs::remove_dir(path);
    }
    result
}

/// Follows a chain of symbolic links, and returns the final path, which need not exist.
pub(crate) fn link_target(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_SYMLINKS {
        let Ok(target) = fs::read_link(&path) else {
            break;
        };
        path.pop();
        path.push(target);
    }
    path
}

/// Creates a listening socket at `path`. `clear` is called first, to remove a stale file.
pub(crate) fn listen_at(
    path: &Path,
    group: Option<Gid>,
    clear: impl FnOnce() -> io::Result<()>,
) -> Result<UnixListener, SystemError> {
    let bind = || -> io::Result<UnixListener> {
        clear()?;
        let socket = bind_private(path)?;
        set_access(path, group, 0o070)?;
        listen(&socket, Backlog::MAXALLOWABLE)?;
        Ok(socket.into())
    };
    bind().context(format_args!(
        "cannot make the socket {}{}",
        escaped(path),
        group_suffix(group)
    ))
}

/// Gives the owner full access. If there is a `group`, it gets `group_bits`, but only after the
/// file has been changed to that group.
fn set_access(path: &Path, group: Option<Gid>, group_bits: u32) -> io::Result<()> {
    let mut mode = 0o700;
    if let Some(group) = group {
        chown(path, None, Some(group.as_raw()))?;
        mode |= group_bits;
    }
    fs::set_permissions(path, Permissions::from_mode(mode))
}

fn group_suffix(group: Option<Gid>) -> String {
    match group {
        Some(group) => format!(" for group {group}"),
        None => String::new(),
    }
}
