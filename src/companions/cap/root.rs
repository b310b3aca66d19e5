//! The directory that the broker serves, and the checks on each access to a file in it.
//!
//! A file is first opened with `O_PATH`, which has no side effects. It is then examined, and
//! finally used through `/proc/self/fd`. So no other file can be substituted between the check and
//! the use.

use std::cell::{Cell, OnceCell};
use std::ffi::{OsStr, OsString};
use std::fs::Metadata;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, FcntlArg, OFlag, OpenHow, ResolveFlag, fcntl, open, openat, openat2};
use nix::sys::socket::{UnixAddr, connect};
use nix::sys::stat::{FchmodatFlags, Mode, UtimensatFlags, fchmodat, utimensat};
use nix::sys::statfs::{PROC_SUPER_MAGIC, fstatfs};
use nix::sys::time::TimeSpec;

use crate::collections::Map;
use crate::error::{Context, SystemError};
use crate::sys::alarm_timeout::AlarmTimeout;
use crate::sys::descriptors::file_metadata;
use crate::sys::file_id::FileId;
use crate::text::escaped;

const PROC_SELF_FD: &str = "/proc/self/fd";

const PATH_FLAGS: OFlag = OFlag::O_PATH
    .union(OFlag::O_NOFOLLOW)
    .union(OFlag::O_CLOEXEC);

pub(crate) const SET_ID: Mode = Mode::S_ISUID.union(Mode::S_ISGID);

/// The number of ancestors of a directory that are searched for the root.
const MAX_ANCESTORS: usize = 2048;

/// The programs of `--exec`, by their names in the root.
pub(crate) type ExecPrograms = Map<Vec<u8>, OsString>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RootAccess {
    ReadOnly,
    ReadWrite,
}

pub(crate) struct ServedRoot {
    pub fd: OwnedFd,
    pub id: FileId,
    pub programs: ExecPrograms,
    /// A counter that increases each time that a call starts or resumes. A directory that was found
    /// inside the root is not checked again until it changes.
    pub epoch: Cell<u64>,
    access: RootAccess,
    may_have_openat2: Cell<bool>,
    /// This descriptor and the timer are created on first use in the broker, because neither would
    /// work after a fork.
    proc_self_fd: OnceCell<nix::Result<OwnedFd>>,
    timeout: OnceCell<nix::Result<AlarmTimeout>>,
}

/// An `O_PATH` descriptor for a file of any type, with the file's metadata.
pub(crate) struct PathFd {
    pub fd: OwnedFd,
    pub metadata: Metadata,
}

pub(crate) fn proc_path(fd: impl AsFd) -> String {
    format!("{PROC_SELF_FD}/{}", fd.as_fd().as_raw_fd())
}

/// Returns the flags with which to open a file: those of `wanted` that a client may choose, and
/// those that keep a FIFO or a lease from blocking the broker, and a terminal from becoming its
/// controlling terminal.
pub(crate) fn open_flags(wanted: OFlag) -> OFlag {
    // musl's O_ACCMODE has O_PATH in it.
    let allowed = OFlag::O_WRONLY
        | OFlag::O_RDWR
        | OFlag::O_APPEND
        | OFlag::O_TRUNC
        | OFlag::O_SYNC
        | OFlag::O_DIRECT;
    wanted & allowed | OFlag::O_NONBLOCK | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_LARGEFILE
}

pub(crate) fn opens_for_writing(flags: OFlag) -> bool {
    flags.intersects(OFlag::O_WRONLY | OFlag::O_RDWR | OFlag::O_TRUNC)
}

/// Removes the `O_NONBLOCK` that `open_flags` added, unless the client asked for it.
pub(crate) fn restore_status_flags(file: OwnedFd, wanted: OFlag) -> nix::Result<OwnedFd> {
    let status_flags = wanted & (OFlag::O_APPEND | OFlag::O_DIRECT | OFlag::O_NONBLOCK);
    fcntl(&file, FcntlArg::F_SETFL(status_flags))?;
    Ok(file)
}

impl PathFd {
    fn is_device(&self) -> bool {
        self.metadata.file_type().is_char_device() || self.metadata.file_type().is_block_device()
    }

    /// Fails for a device, which is never accessible, and for a set-id file, which must not get new
    /// contents or a new name.
    pub fn refuse_if_special(&self) -> nix::Result<()> {
        let is_set_id = self.metadata.is_file() && self.metadata.mode() & SET_ID.bits() != 0;
        if self.is_device() || is_set_id {
            Err(Errno::EPERM)
        } else {
            Ok(())
        }
    }
}

impl ServedRoot {
    pub fn open(
        root: &OsStr,
        access: RootAccess,
        programs: ExecPrograms,
    ) -> Result<Self, SystemError> {
        let open_root = || -> nix::Result<_> {
            let flags = OFlag::O_PATH | OFlag::O_DIRECTORY | OFlag::O_CLOEXEC;
            let fd = open(root, flags, Mode::empty())?;
            let id = FileId::of(&file_metadata(&fd)?);
            Ok((id, refuse_procfs(fd)?))
        };
        let (id, fd) = open_root().context(format_args!("cannot serve {}", escaped(root)))?;
        std::fs::metadata(proc_path(&fd)).context("the broker needs /proc")?;
        Ok(Self {
            fd,
            id,
            programs,
            epoch: Cell::new(0),
            access,
            may_have_openat2: Cell::new(true),
            proc_self_fd: OnceCell::new(),
            timeout: OnceCell::new(),
        })
    }

    pub fn check_writable(&self) -> nix::Result<()> {
        if self.access == RootAccess::ReadOnly {
            Err(Errno::EROFS)
        } else {
            Ok(())
        }
    }

    /// Checks that `directory` is still inside the root. Fails with ENOENT if it has been moved
    /// out.
    pub fn confirm_within(&self, directory: BorrowedFd) -> nix::Result<()> {
        let mut above: Option<OwnedFd> = None;
        let mut previous_id = None;
        for _ in 0..MAX_ANCESTORS {
            let here = above.as_ref().map_or(directory, AsFd::as_fd);
            let id = FileId::of(&file_metadata(here)?);
            if id == self.id {
                return Ok(());
            }
            // The top of the file system is its own parent.
            if previous_id == Some(id) {
                break;
            }
            previous_id = Some(id);
            above = Some(openat(here, "..", PATH_FLAGS, Mode::empty())?);
        }
        Err(Errno::ENOENT)
    }

    /// Opens one entry of a directory with `O_PATH`, without following a symbolic link.
    pub fn open_path_fd(&self, directory: BorrowedFd, name: &[u8]) -> nix::Result<PathFd> {
        self.check_path_fd(openat(
            directory,
            name,
            PATH_FLAGS | OFlag::O_LARGEFILE,
            Mode::empty(),
        )?)
    }

    /// Opens a whole path with one `openat2`. Returns `None` if the kernel lacks that call, if the
    /// path crosses a symbolic link, or on any other error.
    pub fn open_path_fd_beneath(&self, directory: BorrowedFd, path: &[u8]) -> Option<PathFd> {
        let how = OpenHow::new()
            .flags(PATH_FLAGS)
            .resolve(ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_SYMLINKS);
        if !self.may_have_openat2.get() {
            return None;
        }
        let held = openat2(directory, path, how);
        self.may_have_openat2
            .set(!matches!(held, Err(Errno::ENOSYS | Errno::EPERM)));
        self.check_path_fd(held.ok()?).ok()
    }

    /// Reads the file's metadata, and refuses a file on procfs.
    pub fn check_path_fd(&self, mut fd: OwnedFd) -> nix::Result<PathFd> {
        let metadata = file_metadata(&fd)?;
        if metadata.dev() != self.id.device {
            fd = refuse_procfs(fd)?;
        }
        Ok(PathFd { fd, metadata })
    }

    /// Opens the file for I/O, if a client may do so with these flags.
    pub fn reopen(&self, file: &PathFd, flags: OFlag) -> nix::Result<OwnedFd> {
        if file.metadata.is_dir() {
            return Err(Errno::EISDIR);
        }
        if file.metadata.is_symlink() {
            return Err(Errno::ELOOP);
        }
        if flags.contains(OFlag::O_DIRECTORY) {
            return Err(Errno::ENOTDIR);
        }
        if file.is_device() {
            return Err(Errno::EACCES);
        }
        if opens_for_writing(flags) {
            self.check_writable()?;
            file.refuse_if_special()?;
        }
        let proc_self_fd = self
            .proc_self_fd
            .get_or_init(|| open(PROC_SELF_FD, PATH_FLAGS, Mode::empty()));
        let proc_self_fd = proc_self_fd.as_ref().map_err(|&errno| errno)?;
        let name = file.fd.as_raw_fd().to_string();
        let opened = openat(
            proc_self_fd,
            name.as_str(),
            open_flags(flags),
            Mode::empty(),
        )?;
        restore_status_flags(opened, flags)
    }

    pub fn set_mode(&self, file: &PathFd, mode: Mode) -> nix::Result<()> {
        self.check_writable()?;
        if file.metadata.is_symlink() {
            return Err(Errno::EOPNOTSUPP);
        } else if file.is_device() || mode.intersects(SET_ID) {
            return Err(Errno::EPERM);
        }
        fchmodat(
            AT_FDCWD,
            proc_path(&file.fd).as_str(),
            mode,
            FchmodatFlags::FollowSymlink,
        )
    }

    pub fn set_times(
        &self,
        file: &PathFd,
        accessed: &TimeSpec,
        modified: &TimeSpec,
    ) -> nix::Result<()> {
        self.check_writable()?;
        // If the file is a symbolic link, this follows only the `/proc` link to it.
        utimensat(
            AT_FDCWD,
            proc_path(&file.fd).as_str(),
            accessed,
            modified,
            UtimensatFlags::FollowSymlink,
        )
    }

    /// Connects a client's socket. The server sees the broker's credentials, so `--read-only`
    /// forbids this.
    pub fn connect(&self, file: &PathFd, socket: BorrowedFd) -> nix::Result<()> {
        self.check_writable()?;
        if !file.metadata.file_type().is_socket() {
            return Err(Errno::ECONNREFUSED);
        }
        let address = UnixAddr::new(proc_path(&file.fd).as_str())?;
        // The client can make the socket blocking at any moment, so the call needs a timeout.
        let timeout = (*self.timeout.get_or_init(AlarmTimeout::new))?;
        match timeout.during(|| connect(socket.as_raw_fd(), &address)) {
            Err(Errno::EINTR) => Err(Errno::EAGAIN),
            result => result,
        }
    }
}

/// Refuses a file on procfs, which exposes the broker's memory and every process's root directory.
fn refuse_procfs(fd: OwnedFd) -> nix::Result<OwnedFd> {
    if fstatfs(&fd).is_ok_and(|statfs| statfs.filesystem_type() == PROC_SUPER_MAGIC) {
        Err(Errno::EACCES)
    } else {
        Ok(fd)
    }
}
