//! Writing to stderr without blocking.
//!
//! O_NONBLOCK cannot be used, because it belongs to the open file, which every service shares.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::unistd::write;

use super::alarm_timeout::AlarmTimeout;
use super::descriptors::{STDERR, file_metadata, is_ready};
use super::retry_on_eintr;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TimedStderr {
    /// A regular file, which never waits for a reader.
    File,
    /// A pipe, socket or terminal.
    Stream(AlarmTimeout),
}

impl TimedStderr {
    pub fn new() -> nix::Result<Self> {
        let alarm = AlarmTimeout::new()?;
        if file_metadata(STDERR).is_ok_and(|file| file.is_file()) {
            Ok(Self::File)
        } else {
            Ok(Self::Stream(alarm))
        }
    }

    /// Writes what fits now, or fails with EAGAIN. A pipe takes up to PIPE_BUF bytes in one piece.
    pub fn write(self, bytes: &[u8]) -> nix::Result<usize> {
        let Self::Stream(alarm) = self else {
            return retry_on_eintr(|| write(io::stderr(), bytes));
        };
        if !wait_until_writable(Duration::ZERO) {
            return Err(Errno::EAGAIN);
        }
        // A service may have just taken the room that `poll` saw.
        match alarm.during(|| write(io::stderr(), bytes)) {
            Err(Errno::EINTR) => Err(Errno::EAGAIN),
            result => result,
        }
    }
}

/// Waits up to `timeout`, and returns true once a write to stderr would not block. The write may
/// still fail.
pub(crate) fn wait_until_writable(timeout: Duration) -> bool {
    is_ready(io::stderr().as_fd(), PollFlags::POLLOUT, timeout) == Ok(true)
}
