//! POSIX record locks on a whole file.
//!
//! Such a lock belongs to the process, and is released when the process closes *any* descriptor of
//! the file.

use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::{fmt, io, mem, process};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};

use super::process::Pid;

/// The holder of the write lock on a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holder {
    Nobody,
    Process(Pid),
    /// A process that has no pid in our PID namespace.
    Unidentified,
}

/// The text is worded to follow "held by" or "locked by".
impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Process(pid) => write!(f, "pid {pid}"),
            Self::Nobody | Self::Unidentified => f.write_str("another process"),
        }
    }
}

/// Takes the write lock without waiting. `false` means that another process holds a lock.
pub(crate) fn try_lock(file: &File) -> nix::Result<bool> {
    match fcntl(file, FcntlArg::F_SETLK(&whole_file(libc::F_WRLCK as _))) {
        Ok(_) => Ok(true),
        Err(Errno::EAGAIN | Errno::EACCES) => Ok(false),
        Err(errno) => Err(errno),
    }
}

/// Takes the write lock, and waits for it without a timeout.
pub(crate) fn await_lock(file: &impl AsFd) -> nix::Result<()> {
    super::retry_on_eintr(|| fcntl(file, FcntlArg::F_SETLKW(&whole_file(libc::F_WRLCK as _))))
        .map(drop)
}

pub(crate) fn unlock(file: &impl AsFd) -> nix::Result<()> {
    fcntl(file, FcntlArg::F_SETLK(&whole_file(libc::F_UNLCK as _))).map(drop)
}

/// Replaces the file's content with our pid and a newline.
pub(crate) fn write_pid(file: &File) -> io::Result<()> {
    file.set_len(0)?;
    file.write_all_at(format!("{}\n", process::id()).as_bytes(), 0)
}

pub(crate) fn holder(file: &File) -> nix::Result<Holder> {
    // Only a write lock conflicts with a read lock, so this probe never reports a reader.
    let mut probe = whole_file(libc::F_RDLCK as _);
    fcntl(file, FcntlArg::F_GETLK(&mut probe))?;
    if probe.l_type == libc::F_UNLCK as libc::c_short {
        return Ok(Holder::Nobody);
    }
    Ok(Pid::from_raw(probe.l_pid).map_or(Holder::Unidentified, Holder::Process))
}

fn whole_file(kind: libc::c_short) -> libc::flock {
    // SAFETY: the struct holds only integers, some of them private on some targets.
    // Zeros mean: from the start of the file, to its end.
    let mut lock: libc::flock = unsafe { mem::zeroed() };
    lock.l_type = kind;
    lock
}
