//! Listening sockets for socket activation: perpd binds them, and a service accepts on them.

use std::fs;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::socket::{
    self, AddressFamily, Backlog, SockFlag, SockType, SockaddrStorage, UnixAddr, sockopt,
};
use nix::unistd::unlink;

use super::descriptors::is_ready;
use super::socket::stream_socket;

/// Binds a TCP or UDP socket. An IPv6 socket never receives IPv4, whatever the system's default.
pub(crate) fn bind_internet(kind: SockType, address: SocketAddr) -> nix::Result<OwnedFd> {
    let family = if address.is_ipv4() {
        AddressFamily::Inet
    } else {
        AddressFamily::Inet6
    };
    let socket = socket::socket(family, kind, SockFlag::SOCK_CLOEXEC, None)?;
    if address.is_ipv6() {
        socket::setsockopt(&socket, sockopt::Ipv6V6Only, &true)?;
    }
    // SO_REUSEADDR lets TCP bind despite connections in TIME_WAIT. With UDP it would let others
    // share the port.
    socket::setsockopt(&socket, sockopt::ReuseAddr, &(kind == SockType::Stream))?;
    socket::bind(socket.as_raw_fd(), &SockaddrStorage::from(address))?;
    Ok(socket)
}

/// Binds a Unix stream socket, and replaces a stale socket file on which nothing listens. Fails
/// with EEXIST if another kind of file is at `path`.
pub(crate) fn bind_unix(path: &Path) -> nix::Result<OwnedFd> {
    let socket = stream_socket(SockFlag::empty())?;
    let address = UnixAddr::new(path)?;
    match socket::bind(socket.as_raw_fd(), &address) {
        Ok(()) => return Ok(socket),
        Err(Errno::EADDRINUSE) => {}
        Err(errno) => return Err(errno),
    }
    if fs::symlink_metadata(path).is_ok_and(|file| !file.file_type().is_socket()) {
        return Err(Errno::EEXIST);
    }
    let probe = stream_socket(SockFlag::SOCK_NONBLOCK)?;
    if socket::connect(probe.as_raw_fd(), &address) != Err(Errno::ECONNREFUSED) {
        return Err(Errno::EADDRINUSE);
    }
    unlink(path)?;
    socket::bind(socket.as_raw_fd(), &address)?;
    Ok(socket)
}

/// Calls listen(2). Repeating the call is harmless, and revives a TCP socket that a service has
/// shut down.
pub(crate) fn listen(socket: &impl AsFd) -> nix::Result<()> {
    socket::listen(socket, Backlog::MAXALLOWABLE)
}

/// True if shutdown(2) was called on a socket other than TCP. That cannot be undone, so such a
/// socket must be replaced.
pub(crate) fn is_shut_down(socket: &impl AsFd) -> bool {
    let hang_up = PollFlags::from_bits_retain(libc::POLLRDHUP);
    // A pending error also ends the `poll`, so it has to be ruled out.
    is_ready(socket.as_fd(), hang_up, Duration::ZERO) == Ok(true)
        && socket::getsockopt(socket, sockopt::SocketError).is_ok_and(|error| error == 0)
}
