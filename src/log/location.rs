//! The path of a log directory. While tinylog runs, the directory at that path may be deleted,
//! moved or replaced, so the path is kept in a form that can be resolved again.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::{env, process};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag, openat};
use nix::sys::stat::{Mode, fstatat};
use nix::unistd::fchdir;

use super::files::CURRENT;
use crate::control_dir::link_target;
use crate::sys::descriptors::{file_metadata, open_dir_path};
use crate::sys::environment;
use crate::sys::file_id::FileId;

/// True if tinylog is itself the process of a service's `rc.log`, which perpd runs again when it
/// exits.
pub(super) fn is_supervised() -> bool {
    environment::non_empty("PERP_SVPID")
        .is_some_and(|pid| pid == process::id().to_string().as_str())
}

/// Where the log directory should be.
pub(super) struct Location {
    /// The path, which is absolute or relative to `start_directory`.
    path: PathBuf,
    path_of_current: PathBuf,
    /// `None` if `path` is absolute.
    start_directory: Option<StartDirectory>,
}

/// The directory that tinylog was started in.
///
/// The directory is held open so that a log inside a service directory stays with that directory
/// when a deployment renames it, and leaves the old path to the logger of the new one.
struct StartDirectory {
    directory: OwnedFd,
    path: PathBuf,
}

impl Location {
    /// Remembers the path `given`. Call this before the working directory changes.
    pub fn new(given: &Path) -> io::Result<Self> {
        let start_path = env::current_dir().unwrap_or_default();
        let mut path = given.to_owned();
        // A log inside the service directory must follow that directory when it is renamed, even if
        // its path was given as absolute.
        if given.is_absolute()
            && is_supervised()
            && let Some(inner) = within_working_directory(given)
        {
            path = Path::new(".").join(inner).components().collect();
        }
        let mut start_directory = None;
        if path.is_relative() {
            start_directory = Some(StartDirectory {
                directory: open_dir_path(".".as_ref())?,
                path: start_path,
            });
        }
        Ok(Self {
            path_of_current: path.join(CURRENT),
            path,
            start_directory,
        })
    }

    /// True if the path's `current` is missing or is not `file`. Any other error proves nothing,
    /// and gives false.
    pub fn no_longer_leads_to(&self, file: FileId) -> bool {
        let start = match &self.start_directory {
            Some(start) => start.directory.as_fd(),
            None => AT_FDCWD,
        };
        match fstatat(start, &self.path_of_current, AtFlags::empty()) {
            Ok(found) => FileId::of_stat(&found) != file,
            // On a 32-bit system `fstatat` fails for a large inode number or size.
            Err(Errno::EOVERFLOW) => openat(
                start,
                &self.path_of_current,
                OFlag::O_PATH | OFlag::O_CLOEXEC,
                Mode::empty(),
            )
            .and_then(file_metadata)
            .is_ok_and(|found| FileId::of(&found) != file),
            Err(errno) => matches!(errno, Errno::ENOENT | Errno::ENOTDIR),
        }
    }

    /// True if the log was inside a service directory, which has been deleted and not replaced.
    pub fn is_service_deleted(&self) -> bool {
        let Some(start_directory) = &self.start_directory else {
            return false;
        };
        is_supervised()
            && file_metadata(&start_directory.directory)
                .is_ok_and(|directory| directory.nlink() == 0)
            && matches!(start_directory.path.try_exists(), Ok(false))
    }

    /// Changes to the directory that the path now leads to. A missing directory is created with
    /// `mode`, after any missing parents.
    pub fn enter_again(&mut self, mode: u32) -> io::Result<()> {
        if let Some(start_directory) = &mut self.start_directory {
            if file_metadata(&start_directory.directory)?.nlink() == 0 {
                // The start directory has been deleted. Under perpd it is the service directory,
                // which tinylog does not recreate unless it is the log directory itself.
                if !is_supervised() {
                    make_with_parents(&start_directory.path, mode)?;
                } else if self.path == Path::new(".") {
                    make_directory(&start_directory.path, mode)?;
                }
                start_directory.directory = open_dir_path(start_directory.path.as_os_str())?;
            }
            fchdir(&start_directory.directory)?;
        }
        make_with_parents(&link_target(self.path.components().as_path()), mode)?;
        env::set_current_dir(&self.path)
    }
}

/// If a prefix of `path` leads to the working directory, directly or through symbolic links,
/// returns the rest of `path`.
fn within_working_directory(path: &Path) -> Option<&Path> {
    let working_directory = FileId::of(&fs::metadata(".").ok()?);
    for ancestor in path.ancestors() {
        if fs::metadata(ancestor).is_ok_and(|found| FileId::of(&found) == working_directory) {
            return path.strip_prefix(ancestor).ok();
        }
    }
    None
}

fn make_with_parents(path: &Path, mode: u32) -> io::Result<()> {
    if let Some(parent) = path.parent() {
        DirBuilder::new()
            .recursive(true)
            .mode(0o755)
            .create(parent)?;
    }
    make_directory(path, mode)
}

/// Creates a directory with exactly `mode`, whatever the umask. An existing one is left as it is.
fn make_directory(path: &Path, mode: u32) -> io::Result<()> {
    match DirBuilder::new().mode(0o700).create(path) {
        Ok(()) => fs::set_permissions(path, Permissions::from_mode(mode)),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        Err(error) => Err(error),
    }
}
