//! Looking into a pipe that other processes use, without ever blocking on it.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{SpliceFFlags, splice};
use nix::poll::PollFlags;

use super::descriptors::{STDIN, is_ready};

pub(crate) fn unread_bytes(output: BorrowedFd) -> nix::Result<u32> {
    let mut count: c_int = 0;
    // SAFETY: FIONREAD stores one int, and `count` outlives the call.
    Errno::result(unsafe { libc::ioctl(output.as_raw_fd(), libc::FIONREAD, &mut count) })?;
    Ok(count.unsigned_abs())
}

/// True unless every write end is known to be closed.
pub(crate) fn has_writer(output: BorrowedFd) -> bool {
    // With no event asked for, only a hang-up makes it ready.
    is_ready(output, PollFlags::empty(), Duration::ZERO) != Ok(true)
}

pub(crate) fn is_full(input: BorrowedFd) -> bool {
    is_ready(input, PollFlags::POLLOUT, Duration::ZERO) == Ok(false)
}

/// Moves what is in the pipe to stdin, which is `/dev/null`, and says how much that was.
///
/// Unlike `read`, this needs no O_NONBLOCK, which the pipe's other readers would share.
pub(crate) fn empty(output: BorrowedFd) -> nix::Result<u32> {
    let unread = unread_bytes(output)? as usize;
    splice(output, None, STDIN, None, unread, SpliceFFlags::SPLICE_F_NONBLOCK).map(|moved| moved as u32)
}
