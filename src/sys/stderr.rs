//! Writing to stderr without being held up by it.
//!
//! O_NONBLOCK is no answer: it belongs to the open file, which every service shares.

use std::os::fd::AsFd;
use std::time::Duration;
use std::{io, ptr};

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::signal::Signal;
use nix::sys::stat::{SFlag, fstat};
use nix::sys::time::{TimeVal, TimeValLike};
use nix::unistd::write;

use super::descriptors::is_ready;
use super::{signals, uninterrupted};

/// How long a write may block when a service has just taken the room that `poll` saw.
const PATIENCE: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ImpatientStderr {
    /// A regular file, which never waits for a reader.
    File,
    /// A pipe, socket or terminal.
    Stream,
}

impl ImpatientStderr {
    pub fn new() -> nix::Result<Self> {
        signals::make_interrupting(Signal::SIGALRM)?;
        let kind = fstat(io::stderr()).map(|stat| SFlag::from_bits_truncate(stat.st_mode) & SFlag::S_IFMT);
        Ok(if kind == Ok(SFlag::S_IFREG) { Self::File } else { Self::Stream })
    }

    /// Writes what fits now, or fails with EAGAIN. A pipe takes up to PIPE_BUF bytes in one piece.
    pub fn write(self, bytes: &[u8]) -> nix::Result<usize> {
        if self == Self::File {
            return uninterrupted(|| write(io::stderr(), bytes));
        }
        if !await_room(Duration::ZERO) {
            return Err(Errno::EAGAIN);
        }
        // The alarm repeats, in case the first one comes before the write has begun.
        ring_every(PATIENCE);
        let result = write(io::stderr(), bytes);
        ring_every(Duration::ZERO);
        result.map_err(|errno| if errno == Errno::EINTR { Errno::EAGAIN } else { errno })
    }
}

/// Whether, within `timeout`, a write would succeed or fail at once.
pub(crate) fn await_room(timeout: Duration) -> bool {
    is_ready(io::stderr().as_fd(), PollFlags::POLLOUT, timeout) == Ok(true)
}

/// Zero stops the alarm. On a kernel built without timers this fails, and `poll` alone has to do.
fn ring_every(interval: Duration) {
    let interval = *TimeVal::microseconds(interval.as_micros() as i64).as_ref();
    let timer = libc::itimerval { it_interval: interval, it_value: interval };
    // SAFETY: `timer` outlives the call, and the old value is not asked for.
    unsafe { libc::setitimer(libc::ITIMER_REAL, &timer, ptr::null_mut()) };
}
