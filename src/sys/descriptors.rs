//! The process's descriptor table, and its limit.

use std::ffi::{CStr, OsStr};
use std::fs::{self, File, Metadata};
use std::mem::ManuallyDrop;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::time::Duration;

use nix::NixPath;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl, open};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::resource::{Resource, getrlimit, rlim_t, setrlimit};
use nix::sys::stat::Mode;
use nix::unistd::{AccessFlags, dup2_stdin};

use crate::error::OsError;
use crate::text::decimal;

pub(crate) const FIRST_NON_STANDARD: RawFd = 3;
const FIRST_NON_DIGIT: RawFd = 10;

/// Descriptor 0. Unlike `io::stdin`, this allocates no buffer.
// SAFETY: no value owns descriptor 0, and a call on it fails harmlessly while it is closed.
pub(crate) const STDIN: BorrowedFd<'static> = unsafe { BorrowedFd::borrow_raw(libc::STDIN_FILENO) };

// SAFETY: as for `STDIN`.
pub(crate) const STDOUT: BorrowedFd<'static> =
    unsafe { BorrowedFd::borrow_raw(libc::STDOUT_FILENO) };

// SAFETY: as for `STDIN`.
pub(crate) const STDERR: BorrowedFd<'static> =
    unsafe { BorrowedFd::borrow_raw(libc::STDERR_FILENO) };

/// The kernel's default ceiling on descriptor numbers, `fs.nr_open`.
const DEFAULT_NR_OPEN: RawFd = 1 << 20;

/// Puts `/dev/null` on stdin, and on stdout and stderr where those are closed.
pub(crate) fn open_null_stdio() -> nix::Result<()> {
    loop {
        let null = open(c"/dev/null", OFlag::O_RDWR, Mode::empty())?;
        if null.as_raw_fd() >= FIRST_NON_STANDARD {
            return dup2_stdin(null);
        }
        // The file was opened as one of 0, 1 and 2, which had been closed, so it is left open.
        let _ = null.into_raw_fd();
    }
}

/// Fills any of 0, 1 and 2 that is closed with a placeholder, so that files opened later do not get
/// those numbers. Reads and writes on a placeholder still fail with EBADF, and `execve` closes it.
pub(crate) fn reserve_stdio() -> nix::Result<()> {
    while (0..FIRST_NON_STANDARD).any(|fd| !is_open(fd)) {
        let _ = open(c"/", OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty())?.into_raw_fd();
    }
    Ok(())
}

fn is_open(fd: RawFd) -> bool {
    // SAFETY: this only reads a flag.
    unsafe { libc::fcntl(fd, libc::F_GETFD) != -1 }
}

/// `fstat`. nix's version is not used, because on 32-bit targets it fails for a large inode number,
/// size or time.
pub(crate) fn file_metadata(fd: impl AsFd) -> nix::Result<Metadata> {
    // SAFETY: the descriptor is open while it is borrowed, and this value never closes it.
    let file = ManuallyDrop::new(unsafe { File::from_raw_fd(fd.as_fd().as_raw_fd()) });
    file.metadata()
        .map_err(|error| OsError::from(error).errno())
}

/// Moves `fd` above 2, so that output meant for a closed standard stream cannot end up in it.
pub(crate) fn move_above_stdio(fd: OwnedFd) -> nix::Result<OwnedFd> {
    if fd.as_raw_fd() >= FIRST_NON_STANDARD {
        Ok(fd)
    } else {
        duplicate_at_least(&fd, FIRST_NON_STANDARD)
    }
}

/// Moves `fd` above 9, where a shell script's redirections cannot replace it. If the descriptor
/// limit forbids that, `fd` is only moved above 2.
pub(crate) fn move_above_9(fd: OwnedFd) -> nix::Result<OwnedFd> {
    duplicate_at_least(&fd, FIRST_NON_DIGIT).or_else(|_| move_above_stdio(fd))
}

/// Duplicates `fd` to the first free number from `lowest` up. The copy is close-on-exec.
pub(crate) fn duplicate_at_least(fd: &impl AsFd, lowest: RawFd) -> nix::Result<OwnedFd> {
    copy_number(fd.as_fd().as_raw_fd(), lowest)
}

/// Duplicates an inherited descriptor that no Rust value owns. The original stays open.
#[cfg(feature = "companions")]
pub(crate) fn copy_inherited(number: RawFd) -> nix::Result<OwnedFd> {
    copy_number(number, FIRST_NON_STANDARD)
}

fn copy_number(number: RawFd, lowest: RawFd) -> nix::Result<OwnedFd> {
    // SAFETY: the call takes no pointer, and fails harmlessly on a number that is not open.
    let copy = Errno::result(unsafe { libc::fcntl(number, libc::F_DUPFD_CLOEXEC, lowest) })?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(copy) })
}

pub(crate) fn keep_on_exec(fd: impl AsFd) -> nix::Result<()> {
    fcntl(fd, FcntlArg::F_SETFD(FdFlag::empty())).map(drop)
}

/// A descriptor number to set up for the program that this process is about to execute.
///
/// Before calling a method, the caller must make sure that no Rust value owns a descriptor with
/// this number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TargetFd(pub RawFd);

impl TargetFd {
    /// Moves `file` to this number, where it stays open across `execve`.
    pub fn set(self, file: OwnedFd) -> nix::Result<()> {
        if file.as_raw_fd() != self.0 {
            return self.set_to_copy(Self(file.as_raw_fd()));
        }
        keep_on_exec(&file)?;
        let _ = file.into_raw_fd();
        Ok(())
    }

    pub fn set_to_copy(self, source: Self) -> nix::Result<()> {
        // SAFETY: no value owns the number that is replaced.
        super::retry_on_eintr(|| Errno::result(unsafe { libc::dup2(source.0, self.0) })).map(drop)
    }

    pub fn close(self) -> nix::Result<()> {
        // SAFETY: no value owns the number.
        Errno::result(unsafe { libc::close(self.0) }).map(drop)
    }
}

/// Opens a directory for use with `fchdir`, `fstat` and the `*at` calls. Permission to list it is
/// not needed.
pub(crate) fn open_dir_path(path: &OsStr) -> nix::Result<OwnedFd> {
    let flags = OFlag::O_DIRECTORY | OFlag::O_CLOEXEC;
    // O_PATH comes second because `fchdir` and `fstat` refuse it before Linux 3.6.
    match open(path, flags | OFlag::O_RDONLY, Mode::empty()) {
        Err(Errno::EACCES) => open(path, flags | OFlag::O_PATH, Mode::empty()),
        result => result,
    }
}

/// `faccessat`, as a direct system call. The C library's wrapper tries `faccessat2` first, and
/// would report a container's EPERM for that unknown call as the result.
pub(crate) fn access(
    directory: BorrowedFd,
    path: &(impl NixPath + ?Sized),
    mode: AccessFlags,
) -> nix::Result<()> {
    // SAFETY: the path is a C string that outlives the call.
    let call = |path: &CStr| unsafe {
        libc::syscall(
            libc::SYS_faccessat,
            directory.as_raw_fd(),
            path.as_ptr(),
            mode.bits(),
        )
    };
    path.with_nix_path(|path| Errno::result(call(path)))?
        .map(drop)
}

/// Closes every descriptor above 2 but `kept`, in a forked child that will not execute a program.
///
/// The child must never use or drop a value that owns one of them. Without `/proc` they stay open.
pub(crate) fn close_all_except(kept: BorrowedFd) {
    let open: Vec<RawFd> = super::procfs::open_files(super::process::Pid::own())
        .map(|(fd, _)| fd)
        .collect();
    for fd in open {
        if fd >= FIRST_NON_STANDARD && fd != kept.as_raw_fd() {
            // The list includes the descriptor that was used to read it, which is already closed.
            let _ = nix::unistd::close(fd);
        }
    }
}

/// Marks every descriptor above 2 close-on-exec.
pub(crate) fn close_all_on_exec() {
    // SAFETY: with this flag nothing is closed yet.
    let result = unsafe {
        libc::syscall(
            libc::SYS_close_range,
            FIRST_NON_STANDARD,
            RawFd::MAX,
            libc::CLOSE_RANGE_CLOEXEC,
        )
    };
    if result != 0 {
        close_each_on_exec();
    }
}

/// Marks every descriptor above 2 close-on-exec, one at a time. Returns those that were not marked
/// before.
pub(super) fn close_each_on_exec() -> Vec<RawFd> {
    let mut marked = Vec::new();
    if let Ok(entries) = fs::read_dir("/proc/self/fd") {
        for entry in entries.flatten() {
            if let Some(fd) = decimal(&entry.file_name())
                && fd >= FIRST_NON_STANDARD
                && mark_close_on_exec(fd)
            {
                marked.push(fd);
            }
        }
        return marked;
    }
    // Without `/proc`, every number that could be open has to be tried.
    let hard_limit = match FileLimit::current() {
        Ok(limit) => limit.hard.try_into().unwrap_or(DEFAULT_NR_OPEN),
        Err(_) => DEFAULT_NR_OPEN,
    };
    for fd in FIRST_NON_STANDARD..hard_limit.min(DEFAULT_NR_OPEN) {
        if mark_close_on_exec(fd) {
            marked.push(fd);
        }
    }
    marked
}

/// Returns true if `fd` is open and was not close-on-exec before.
fn mark_close_on_exec(fd: RawFd) -> bool {
    // SAFETY: these calls read and change one flag, and fail harmlessly on a number that is not
    // open.
    unsafe {
        libc::fcntl(fd, libc::F_GETFD) == 0 && libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) == 0
    }
}

/// Waits up to `timeout`, and returns true once `operation` would not block. The operation may
/// still fail.
pub(crate) fn is_ready(
    fd: BorrowedFd,
    operation: PollFlags,
    timeout: Duration,
) -> nix::Result<bool> {
    let timeout = PollTimeout::try_from(timeout).unwrap_or(PollTimeout::MAX);
    super::retry_on_eintr(|| poll(&mut [PollFd::new(fd, operation)], timeout))
        .map(|ready| ready > 0)
}

/// The soft and hard values of `RLIMIT_NOFILE`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FileLimit {
    soft: rlim_t,
    hard: rlim_t,
}

impl FileLimit {
    pub fn current() -> nix::Result<Self> {
        getrlimit(Resource::RLIMIT_NOFILE).map(|(soft, hard)| Self { soft, hard })
    }

    /// The lowest descriptor number that cannot be opened.
    pub fn ceiling() -> RawFd {
        match Self::current() {
            Ok(limit) => limit.soft.try_into().unwrap_or(RawFd::MAX),
            Err(_) => RawFd::MAX,
        }
    }

    /// This limit with its soft value raised to the hard one.
    pub fn raised(self) -> Self {
        Self {
            soft: self.hard,
            ..self
        }
    }

    /// The limit in the layout of `prlimit64`. A descriptor limit is never infinite, so widening it
    /// to 64 bits keeps its meaning.
    pub fn for_kernel(self) -> [u64; 2] {
        [self.soft, self.hard].map(|limit| limit as _)
    }

    pub fn from_kernel(limits: [u64; 2]) -> Option<Self> {
        let [soft, hard] = limits.map(|limit| rlim_t::try_from(u128::from(limit)).ok());
        Some(Self {
            soft: soft?,
            hard: hard?,
        })
    }

    pub fn apply(self) -> nix::Result<()> {
        setrlimit(Resource::RLIMIT_NOFILE, self.soft, self.hard)
    }
}
