//! A lock on a file that survives `execve`, and lasts until the process exits.

use std::fs::File;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use nix::errno::Errno;
use nix::sys::stat::{Mode, umask};

use crate::error::{Context, SystemError};
use crate::sys::descriptors::{keep_on_exec, move_above_9};
use crate::sys::lock::{self, Holder};
use crate::text::escaped;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfTaken {
    Fail,
    Wait,
}

/// A held lock. Dropping this value releases the lock, so it must be kept until `execve`.
pub(crate) struct Lock<'a> {
    file: File,
    path: &'a Path,
}

impl<'a> Lock<'a> {
    pub fn take(path: &'a Path, if_taken: IfTaken) -> Result<Self, SystemError> {
        let lock = Self {
            file: open(path).context(format_args!("cannot open {}", escaped(path)))?,
            path,
        };
        if if_taken == IfTaken::Wait {
            lock::await_lock(&lock.file).context(format_args!("cannot lock {}", escaped(path)))?;
        }
        lock.ensure_held()?;
        Ok(lock)
    }

    /// Takes the lock without waiting, unless this process holds it already. Closing any other
    /// descriptor of the file releases the lock, so it may have to be taken again.
    pub fn ensure_held(&self) -> Result<(), SystemError> {
        let path = escaped(self.path);
        if lock::try_lock(&self.file).context(format_args!("cannot lock {path}"))? {
            return Ok(());
        }
        let holder = lock::holder(&self.file).unwrap_or(Holder::Unidentified);
        Err(Errno::EAGAIN).context(format_args!("{path} is locked by {holder}"))
    }

    pub fn write_pid(&self) -> Result<(), SystemError> {
        lock::write_pid(&self.file).context(format_args!(
            "cannot write the pid to {}",
            escaped(self.path)
        ))
    }

    pub fn descriptor(&self) -> RawFd {
        self.file.as_raw_fd()
    }
}

fn open(path: &Path) -> std::io::Result<File> {
    let mut options = File::options();
    // The flags keep a FIFO at `path` from blocking, and a terminal from becoming the controlling
    // terminal.
    options
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o644)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY);
    let inherited = umask(Mode::empty());
    let opened = options.open(path);
    umask(inherited);
    let moved = move_above_9(opened?.into())?;
    keep_on_exec(&moved)?;
    Ok(moved.into())
}
