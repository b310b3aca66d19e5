//! A client that has been let in, and what has become of it since.

use std::fmt;
use std::net::SocketAddr;

use nix::unistd::Uid;

use crate::sys::udp::Inode;

/// Names one connection to the Unix socket. A number is never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct ConnectionId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Peer {
    Unix {
        id: ConnectionId,
        user: Uid,
    },
    LocalUdp {
        address: SocketAddr,
        /// The socket that gets the replies, so that the next holder of the port is another peer.
        /// `None` if no trusted user had a socket there when the datagram was read.
        socket: Option<Inode>,
    },
    Remote(SocketAddr),
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix { user, .. } => write!(f, "uid {user}"),
            Self::LocalUdp { address, .. } | Self::Remote(address) => address.fmt(f),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PeerStatus {
    /// Its Unix connection is open.
    Connected,
    /// Its UDP socket on this machine is open.
    LocalSocket {
        queued_bytes: usize,
    },
    Gone,
    /// It is on another machine, where perpshd cannot see its socket.
    Remote,
    /// The table of UDP sockets could not be read.
    Unknown,
}

/// One datagram, or one message of a connection.
pub(super) struct IncomingMessage {
    pub peer: Peer,
    pub bytes: Vec<u8>,
}
