//! Operations on a pipe that other processes use too. None of them blocks.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{OFlag, SpliceFFlags, open, splice};
use nix::poll::PollFlags;
use nix::sys::stat::{Mode, fchmod, fstat};
use nix::sys::statfs::{FsType, fstatfs};

use super::descriptors::{STDIN, is_ready};

/// The file system type of pipes that have no name.
const PIPEFS: FsType = FsType(0x5049_5045);

/// The permissions to add to a pipe that also carries the output of other users, who must not read
/// it.
pub(crate) const WRITE_ONLY: Mode = Mode::S_IWGRP.union(Mode::S_IWOTH);

/// The permissions to add to a service's own log pipe, which its logger may open as `/dev/stdin`.
pub(crate) const READ_WRITE: Mode = WRITE_ONLY.union(Mode::S_IRGRP).union(Mode::S_IROTH);

pub(crate) fn unread_bytes(read_end: BorrowedFd) -> nix::Result<u32> {
    let mut count: c_int = 0;
    // SAFETY: FIONREAD stores one int, and `count` outlives the call.
    Errno::result(unsafe { libc::ioctl(read_end.as_raw_fd(), libc::FIONREAD, &mut count) })?;
    Ok(count.unsigned_abs())
}

/// True unless every write end is known to be closed.
pub(crate) fn has_writer(read_end: BorrowedFd) -> bool {
    // With no event requested, `poll` reports only a hang-up.
    is_ready(read_end, PollFlags::empty(), Duration::ZERO) != Ok(true)
}

/// Lets a process that holds this pipe open it again, as `/dev/stdout`, after it has changed
/// its user. Any other kind of file is left alone.
///
/// No other user gains access: the only path to such a pipe is `/proc/PID/fd`, which is open only
/// to those who may trace a process that holds it.
pub(crate) fn allow_reopening(write_end: BorrowedFd, permissions: Mode) {
    let is_unnamed_pipe = fstatfs(write_end).is_ok_and(|system| system.filesystem_type() == PIPEFS);
    if is_unnamed_pipe && let Ok(pipe) = fstat(write_end) {
        // This fails for another user's pipe. The pipe then keeps its mode, and only reopening it
        // fails.
        let _ = fchmod(
            write_end,
            Mode::from_bits_truncate(pipe.st_mode) | permissions,
        );
    }
}

/// Opens a second write end, which can be non-blocking without affecting other writers. This needs
/// `/proc`.
pub(crate) fn reopen_write_end(write_end: BorrowedFd) -> nix::Result<OwnedFd> {
    let path = format!("/proc/self/fd/{}", write_end.as_raw_fd());
    open(
        path.as_str(),
        OFlag::O_WRONLY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC,
        Mode::empty(),
    )
}

pub(crate) fn is_full(write_end: BorrowedFd) -> bool {
    is_ready(write_end, PollFlags::POLLOUT, Duration::ZERO) == Ok(false)
}

/// Discards the pipe's content by splicing it to our stdin, which is `/dev/null`. Returns the
/// number of bytes.
///
/// Unlike `read`, this needs no O_NONBLOCK, which the pipe's other readers would share.
pub(crate) fn empty(read_end: BorrowedFd) -> nix::Result<u32> {
    let unread = unread_bytes(read_end)? as usize;
    splice(
        read_end,
        None,
        STDIN,
        None,
        unread,
        SpliceFFlags::SPLICE_F_NONBLOCK,
    )
    .map(|moved| moved as u32)
}
