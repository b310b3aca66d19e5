//! The socket through which perpsh reaches its server: a Unix socket if the server offers one, and
//! otherwise UDP.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv, setsockopt, sockopt};

use super::local::LocalServer;
use crate::companions::shell::MAX_DATAGRAM_LEN;
use crate::error::{Context, OsError, SystemError};
use crate::sys::seqpacket::{Connection, Received};
use crate::sys::udp;

pub(super) enum Transport {
    Unix(Connection),
    Udp {
        socket: UdpSocket,
        server: SocketAddr,
        /// Reserves the same port number in IPv6. perpshd 0.1.0 drops our datagrams if another user
        /// has that port.
        _ipv6_socket: Option<UdpSocket>,
    },
}

impl Transport {
    pub fn open(server: SocketAddr) -> Result<Self, SystemError> {
        if let Some(local) = LocalServer::at(server) {
            if let Some(connection) = local.connect() {
                return Ok(Self::Unix(connection));
            }
            local.check_udp_owner()?;
        }
        Self::open_udp(server)
    }

    /// Opens a UDP socket that is not connected, because the Kubos service replies from other
    /// ports. The socket is bound to the wildcard address, so that no other user can take the port
    /// on some address and receive our replies.
    fn open_udp(server: SocketAddr) -> Result<Self, SystemError> {
        let any = if server.is_ipv4() {
            IpAddr::from(Ipv4Addr::UNSPECIFIED)
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let socket = UdpSocket::bind((any, 0)).context("cannot make a socket")?;
        // An unconnected socket reports ICMP errors only with this option. Without it, a closed
        // port would show only as a timeout.
        let _ = match server {
            SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4RecvErr, &true),
            SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvErr, &true),
        };
        let _ = setsockopt(&socket, sockopt::RcvBuf, &(1 << 20));
        let mut ipv6_socket = None;
        if let Ok(SocketAddr::V4(own)) = socket.local_addr() {
            let address = (Ipv6Addr::UNSPECIFIED, own.port()).into();
            ipv6_socket = udp::bind(address, |ipv6_socket| {
                setsockopt(ipv6_socket, sockopt::Ipv6V6Only, &true)
            })
            .ok();
        }
        Ok(Self::Udp {
            socket,
            server,
            _ipv6_socket: ipv6_socket,
        })
    }

    pub fn send(&self, datagram: &[u8]) -> nix::Result<()> {
        match self {
            Self::Unix(_) if datagram.len() > MAX_DATAGRAM_LEN => Err(Errno::EMSGSIZE),
            Self::Unix(connection) => match connection.send(datagram) {
                // `receive` reports the closed connection, after the replies that are still queued.
                Err(Errno::EPIPE | Errno::ECONNRESET) => Ok(()),
                result => result,
            },
            Self::Udp { socket, server, .. } => match socket.send_to(datagram, server) {
                Ok(_) => Ok(()),
                Err(error) => Err(OsError::from(error).0),
            },
        }
    }

    /// Receives one message without blocking. Only a Unix connection can return `Received::End`.
    pub fn receive(&self, buffer: &mut [u8]) -> nix::Result<Received> {
        match self {
            Self::Unix(connection) => connection.receive(buffer),
            Self::Udp { socket, .. } => {
                match recv(socket.as_raw_fd(), buffer, MsgFlags::MSG_DONTWAIT) {
                    Ok(len) => Ok(Received::Message { len }),
                    Err(Errno::EAGAIN) => Ok(Received::Nothing),
                    Err(errno) => Err(errno),
                }
            }
        }
    }

    /// Empties the UDP socket's error queue, because `poll` does not sleep while the queue has
    /// entries.
    pub fn clear_errors(&self) {
        if let Self::Udp { socket, .. } = self {
            let flags = MsgFlags::MSG_ERRQUEUE | MsgFlags::MSG_DONTWAIT;
            while recv(socket.as_raw_fd(), &mut [], flags).is_ok() {}
        }
    }
}

impl AsFd for Transport {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Unix(connection) => connection.as_fd(),
            Self::Udp { socket, .. } => socket.as_fd(),
        }
    }
}
