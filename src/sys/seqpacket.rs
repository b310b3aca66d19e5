//! Unix `SOCK_SEQPACKET` sockets with abstract names.
//!
//! An abstract name belongs to a network namespace, as a port does. It needs no writable directory
//! and disappears with its socket. Any user can bind or reach it, so each end must check the other.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::Duration;
use std::{fs, io};

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::socket::{
    self, AddressFamily, Backlog, MsgFlags, SockFlag, SockType, UnixAddr, sockopt,
};
use nix::sys::time::{TimeVal, TimeValLike};
use nix::unistd::Uid;

use super::descriptors::is_ready;
use super::retry_on_eintr;

/// The send buffer size to request. The kernel doubles it, and may grant less. A socket polls as
/// writable until a quarter of the buffer is used.
const SEND_BUFFER: usize = 208 << 10;

fn new_socket(flags: SockFlag) -> nix::Result<OwnedFd> {
    socket::socket(
        AddressFamily::Unix,
        SockType::SeqPacket,
        flags | SockFlag::SOCK_CLOEXEC,
        None,
    )
}

/// A listening socket that never blocks.
pub(crate) struct Listener(OwnedFd);

impl Listener {
    pub fn bind(name: &str) -> nix::Result<Self> {
        let socket = new_socket(SockFlag::SOCK_NONBLOCK)?;
        socket::bind(
            socket.as_raw_fd(),
            &UnixAddr::new_abstract(name.as_bytes())?,
        )?;
        socket::listen(&socket, Backlog::MAXALLOWABLE)?;
        Ok(Self(socket))
    }

    /// Accepts a connection, which is non-blocking too.
    pub fn accept(&self) -> nix::Result<Connection> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket = retry_on_eintr(|| socket::accept4(&self.0, flags))?;
        // If this fails, the default size works too, but leaves less room for replies that are
        // queued behind output.
        let _ = socket::setsockopt(&socket, sockopt::SndBuf, &SEND_BUFFER);
        Ok(Connection(socket))
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

pub(crate) struct Connection(OwnedFd);

pub(crate) enum Received {
    Message {
        len: usize,
    },
    Nothing,
    /// The other end has closed, and all that it sent has been read.
    End,
}

impl Connection {
    /// Connects, and waits up to `timeout` for room in the listener's queue.
    pub fn open(name: &str, timeout: Duration) -> nix::Result<Self> {
        let connection = Self(new_socket(SockFlag::empty())?);
        connection.set_send_timeout(timeout)?;
        let address = UnixAddr::new_abstract(name.as_bytes())?;
        retry_on_eintr(|| socket::connect(connection.0.as_raw_fd(), &address))?;
        Ok(connection)
    }

    pub fn set_send_timeout(&self, timeout: Duration) -> nix::Result<()> {
        // To the kernel, zero means no limit.
        let timeout = TimeVal::microseconds(timeout.as_micros().max(1) as i64);
        socket::setsockopt(&self.0, sockopt::SendTimeout, &timeout)
    }

    /// The effective user of the other end, as the kernel recorded it at `connect` or `listen`.
    pub fn peer_user(&self) -> nix::Result<Uid> {
        Ok(socket::getsockopt(&self.0, sockopt::PeerCredentials)?
            .uid()
            .into())
    }

    pub fn send(&self, message: &[u8]) -> nix::Result<()> {
        super::socket::send(&self.0, message).map(drop)
    }

    /// Receives one message, without blocking.
    pub fn receive(&self, buffer: &mut [u8]) -> nix::Result<Received> {
        loop {
            match socket::recv(self.0.as_raw_fd(), buffer, MsgFlags::MSG_DONTWAIT) {
                // A length of zero can also be an empty message, so the hang-up is checked
                // separately.
                Ok(0) if self.has_hung_up() => return Ok(Received::End),
                Ok(len) => return Ok(Received::Message { len }),
                Err(Errno::EAGAIN) => return Ok(Received::Nothing),
                // A reset is reported once, ahead of the messages that the other end sent before
                // it.
                Err(Errno::ECONNRESET | Errno::EINTR) => {}
                Err(errno) => return Err(errno),
            }
        }
    }

    fn has_hung_up(&self) -> bool {
        let hang_up = PollFlags::from_bits_retain(libc::POLLRDHUP);
        is_ready(self.as_fd(), hang_up, Duration::ZERO) != Ok(false)
    }
}

impl AsFd for Connection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// The abstract names that are bound in this network namespace. A name may be listed many times.
pub(crate) fn bound_names() -> io::Result<Vec<String>> {
    let table = fs::read("/proc/net/unix")?;
    let mut names = Vec::new();
    for line in String::from_utf8_lossy(&table).lines() {
        if let Some((_, name)) = line.split_once(" @") {
            names.push(name.to_owned());
        }
    }
    Ok(names)
}
