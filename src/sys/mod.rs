//! Every `unsafe` block and every Linux-only call, behind safe functions.
//!
//! Every program of the suite is single-threaded, and some of these functions rely on that.

#![allow(unsafe_code)]

pub(crate) mod accounts;
pub(crate) mod alarm_timeout;
pub(crate) mod cgroup;
pub(crate) mod control_chars;
pub(crate) mod descriptors;
pub(crate) mod entry;
pub(crate) mod environment;
pub(crate) mod exec;
#[cfg(feature = "companions")]
pub(crate) mod fd_passing;
pub(crate) mod file_id;
#[cfg(feature = "companions")]
pub(crate) mod firewall;
pub(crate) mod foreground;
pub(crate) mod inherited_fds;
pub(crate) mod limits;
pub(crate) mod listener;
pub(crate) mod local_time;
pub(crate) mod lock;
pub(crate) mod memory;
pub(crate) mod notify;
pub(crate) mod pattern;
pub(crate) mod pidfd;
pub(crate) mod pipe;
#[cfg(feature = "companions")]
pub(crate) mod privileged_ports;
pub(crate) mod process;
pub(crate) mod procfs;
#[cfg(feature = "companions")]
pub(crate) mod seqpacket;
pub(crate) mod signals;
pub(crate) mod socket;
#[cfg(feature = "companions")]
pub(crate) mod socket_filter;
pub(crate) mod spawn;
pub(crate) mod start_time;
pub(crate) mod stderr;
#[cfg(feature = "companions")]
pub(crate) mod terminal;
#[cfg(feature = "companions")]
pub(crate) mod udp;
#[cfg(any(feature = "companions", feature = "top"))]
pub(crate) mod usage;
pub(crate) mod wall_clock;

use std::fs::{self, DirEntry};
use std::io;
use std::path::Path;

use nix::errno::Errno;

/// Repeats `call` for as long as it fails with EINTR.
pub(crate) fn retry_on_eintr<T>(mut call: impl FnMut() -> nix::Result<T>) -> nix::Result<T> {
    loop {
        match call() {
            Err(Errno::EINTR) => {}
            result => return result,
        }
    }
}

/// Turns a "not found" error into `Ok(None)`.
pub(crate) fn ignore_not_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

/// The entries of a directory, up to the first error. There are none if it cannot be opened.
fn readable_entries<P: AsRef<Path>>(directory: P) -> impl Iterator<Item = DirEntry> {
    fs::read_dir(directory)
        .into_iter()
        .flatten()
        .map_while(Result::ok)
}

/// True if the error means that the system is out of resources or the call was interrupted, so that
/// a later attempt may succeed.
pub(crate) fn is_transient(errno: Errno) -> bool {
    matches!(
        errno,
        Errno::EMFILE
            | Errno::ENFILE
            | Errno::ENOMEM
            | Errno::ENOBUFS
            | Errno::EAGAIN
            | Errno::EINTR
    )
}
