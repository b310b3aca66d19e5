//! Operations on Unix stream sockets that the standard library lacks.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::socket::{self, AddressFamily, MsgFlags, SockFlag, SockType, UnixAddr};
use nix::sys::stat::{Mode, umask};

use super::{descriptors, retry_on_eintr};

pub(super) fn stream_socket(flags: SockFlag) -> nix::Result<OwnedFd> {
    socket::socket(
        AddressFamily::Unix,
        SockType::Stream,
        flags | SockFlag::SOCK_CLOEXEC,
        None,
    )
}

/// Binds a non-blocking socket, which does not listen yet. Its file is created with mode 0700, so
/// no other user can ever connect to it.
pub(crate) fn bind_private(path: &Path) -> nix::Result<OwnedFd> {
    let socket = stream_socket(SockFlag::SOCK_NONBLOCK)?;
    let address = UnixAddr::new(path)?;
    let inherited = umask(Mode::S_IRWXG | Mode::S_IRWXO);
    let bound = socket::bind(socket.as_raw_fd(), &address);
    umask(inherited);
    bound?;
    Ok(socket)
}

/// Connects by a path of any length, waiting up to `timeout` for room in the listener's queue.
pub(crate) fn connect(path: &Path, timeout: Duration) -> io::Result<UnixStream> {
    let socket = stream_socket(SockFlag::empty())?;
    let stream = UnixStream::from(descriptors::move_above_stdio(socket)?);
    stream.set_write_timeout(Some(timeout))?;
    let connect_to = |address| retry_on_eintr(|| socket::connect(stream.as_raw_fd(), &address));
    let connected = match UnixAddr::new(path) {
        Err(Errno::ENAMETOOLONG) => {
            // A path that does not fit a socket address is reached through a short one in `/proc`.
            let file = open(path, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty())?;
            let short_path = format!("/proc/self/fd/{}", file.as_raw_fd());
            match connect_to(UnixAddr::new(short_path.as_str())?) {
                // The socket exists, so ENOENT means that `/proc` is not mounted.
                Err(Errno::ENOENT) => Err(Errno::ENAMETOOLONG),
                result => result,
            }
        }
        address => connect_to(address?),
    };
    match connected {
        Ok(()) => Ok(stream),
        Err(Errno::EAGAIN) => Err(Errno::ETIMEDOUT.into()),
        Err(errno) => Err(errno.into()),
    }
}

/// Like `write`, but a closed peer gives EPIPE and no SIGPIPE.
pub(crate) fn send(socket: impl AsFd, bytes: &[u8]) -> nix::Result<usize> {
    retry_on_eintr(|| socket::send(socket.as_fd().as_raw_fd(), bytes, MsgFlags::MSG_NOSIGNAL))
}

/// Reads once, and appends at most `limit` bytes to `buffer`. The spare capacity is not zeroed
/// first, so no more memory is touched than is filled.
pub(crate) fn receive(socket: impl AsFd, buffer: &mut Vec<u8>, limit: usize) -> nix::Result<usize> {
    buffer.reserve(limit);
    let socket = socket.as_fd().as_raw_fd();
    let spare = buffer.spare_capacity_mut().as_mut_ptr();
    // SAFETY: there is room for `limit` bytes.
    let count =
        Errno::result(unsafe { libc::recv(socket, spare.cast(), limit, 0) })?.cast_unsigned();
    // SAFETY: the kernel has initialised `count` more bytes.
    unsafe { buffer.set_len(buffer.len() + count) };
    Ok(count)
}
