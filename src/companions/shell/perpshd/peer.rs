//! A *peer* is a client that perpshd serves, identified by its Unix connection or its UDP socket.

use std::fmt;
use std::net::SocketAddr;

use nix::unistd::Uid;

use crate::sys::udp::Inode;

/// Identifies one connection to the Unix socket. A number is never used twice.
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
        /// The socket that receives the replies. Including it makes the next holder of the port a
        /// different peer. `None` if no trusted user had a socket there when the datagram was read.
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

/// The state of a peer, which decides whether it can still receive replies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PeerStatus {
    /// The peer's Unix connection is open.
    Connected,
    /// The peer's UDP socket on this machine is open, and has this many bytes unread.
    LocalSocket { queued_bytes: usize },
    /// The peer has closed its connection or its socket.
    Gone,
    /// The peer is on another machine, where perpshd cannot see its socket.
    Remote,
    /// The table of UDP sockets could not be read.
    Unknown,
}

/// One UDP datagram or one message from a Unix connection, from a sender who is served.
pub(super) struct IncomingMessage {
    pub peer: Peer,
    pub bytes: Vec<u8>,
}
