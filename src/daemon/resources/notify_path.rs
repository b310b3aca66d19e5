//! `notify-socket = path`: choosing a socket path that a service can still reach after it has
//! dropped root.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::unistd::Uid;

use crate::base::CONTROL_DIRECTORY;
use crate::daemon::clock;
use crate::error::OsError;
use crate::proto::ServiceKey;
use crate::supervisor::MonoTime;
use crate::sys::notify::{DIRECTORY_SUFFIX, NotifySocket};
use crate::sys::process::Pid;
use crate::sys::{environment, is_transient, notify};

/// The directories for temporary files that are tried after `$TMPDIR`.
const SHARED_DIRECTORIES: [&str; 3] = ["/tmp", "/dev/shm", "/run"];

/// The longest path of a socket that every client accepts.
const MAX_SOCKET_PATH_LEN: usize = 107;

/// Binds in the first directory that is writable, has a short enough path, and is open to every
/// user that the main process may become.
pub(crate) fn bind(service: ServiceKey) -> nix::Result<NotifySocket> {
    let mut outcome = bind_near_control(service).map_err(|error| OsError::from(error).0);
    let temporary = environment::non_empty("TMPDIR").map(PathBuf::from);
    for directory in temporary
        .into_iter()
        .chain(SHARED_DIRECTORIES.map(PathBuf::from))
    {
        match outcome {
            Err(errno) if !is_transient(errno) => {}
            _ => break,
        }
        outcome = bind_in_shared(&directory).map_err(|error| OsError::from(error).0);
    }
    outcome
}

/// Binds in or beside `.control`. Only root's services can change their user, so only root needs a
/// directory beside the private one.
fn bind_near_control(service: ServiceKey) -> io::Result<NotifySocket> {
    let mut directory = fs::canonicalize(CONTROL_DIRECTORY)?;
    let is_root = Uid::effective().is_root();
    if is_root {
        check_reachable(directory.parent().unwrap_or(&directory))?;
        directory.as_mut_os_string().push(DIRECTORY_SUFFIX);
    }
    let path = directory.join(format!("notify.{:x}.{:x}", service.device, service.inode));
    if path.as_os_str().len() > MAX_SOCKET_PATH_LEN {
        return Err(Errno::ENAMETOOLONG.into());
    }
    if is_root {
        make_open_directory(&directory)?;
    }
    // perpd holds the base's lock, so an existing socket is stale.
    notify::remove_file(path.as_os_str().as_bytes());
    Ok(NotifySocket::bind(path.as_os_str().as_bytes())?)
}

/// Creates a directory that every user may search and only perpd's user may write. An existing
/// directory must have those permissions.
fn make_open_directory(path: &Path) -> io::Result<()> {
    match DirBuilder::new().mode(0o700).create(path) {
        Ok(()) => fs::set_permissions(path, Permissions::from_mode(0o711))?,
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        Err(error) => return Err(error),
    }
    let found = fs::symlink_metadata(path)?;
    if !found.is_dir() || found.uid() != Uid::effective().as_raw() || found.mode() & 0o033 != 0o011
    {
        return Err(Errno::EEXIST.into());
    }
    Ok(())
}

/// Binds in a directory that other users can write too, under a name that they cannot predict and
/// take first.
fn bind_in_shared(directory: &Path) -> io::Result<NotifySocket> {
    let directory = fs::canonicalize(directory)?;
    if Uid::effective().is_root() {
        check_reachable(&directory)?;
    }
    let nanoseconds = clock::now().since(MonoTime::ORIGIN).as_nanos();
    let path = directory.join(format!("perp-notify.{}.{nanoseconds:x}", Pid::own()));
    if path.as_os_str().len() > MAX_SOCKET_PATH_LEN {
        return Err(Errno::ENAMETOOLONG.into());
    }
    Ok(NotifySocket::bind(path.as_os_str().as_bytes())?)
}

/// Fails with EACCES unless every user may search the directory and all its ancestors.
fn check_reachable(directory: &Path) -> io::Result<()> {
    for ancestor in directory.ancestors() {
        if fs::metadata(ancestor)?.mode() & 0o011 != 0o011 {
            return Err(Errno::EACCES.into());
        }
    }
    Ok(())
}
