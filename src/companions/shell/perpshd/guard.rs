//! Who may send. A datagram bears no credentials, so its owner is sought in the kernel's table of sockets.

use std::fmt;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;
use std::os::fd::{AsFd, OwnedFd};

use nix::unistd::{Uid, geteuid};

use super::network::Network;
use super::rules::MOST_CHANNELS;
use crate::collections::Set;
use crate::sys::sieve;
use crate::sys::udp::{self, Inode, Socket, Table};
use crate::text::{Cause, Context, SystemError};

/// A sender that has been let in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Peer {
    pub address: SocketAddr,
    /// Where it is on this machine. Whoever has the port next is another peer.
    pub socket: Option<Inode>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    NotAllowed,
    Stranger(Uid),
    Unseen,
    FixedPort,
    Blind(Cause),
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAllowed => f.write_str("no --allow covers it"),
            Self::Stranger(uid) => write!(f, "uid {uid} has a socket on that port"),
            Self::Unseen => f.write_str("its socket has closed or cannot be told from another's"),
            Self::FixedPort => {
                f.write_str("its port is not an ephemeral one, and it is not connected to ours")
            }
            Self::Blind(cause) => write!(f, "cannot tell whose it is: {cause}"),
        }
    }
}

/// What has become of a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Presence {
    Here {
        queued_bytes: usize,
    },
    Gone,
    Remote,
    /// The table could not be read.
    Unknown,
}

/// The rule for senders on this machine.
struct Trust {
    /// perpshd's own, unless others look the same.
    user: Option<Uid>,
    own_port: u16,
    ephemeral_ports: RangeInclusive<u16>,
}

impl Trust {
    /// The true sender may have closed, and left only a server of root's in sight.
    fn could_have_sent(&self, socket: &Socket, sender: SocketAddr) -> bool {
        let (bound, source) = (socket.address.ip(), sender.ip().to_canonical());
        (bound == source || bound.is_unspecified() && bound.is_ipv4() == source.is_ipv4())
            && socket.address.port() == sender.port()
            && socket.connected_to.is_none_or(|other_end| other_end.port() == self.own_port)
            && sender.port() != self.own_port
    }

    fn judge(&self, sender: SocketAddr, sockets: &[Socket]) -> Result<Inode, Refusal> {
        // A socket on any address can send as from any other, so all on the port count.
        let on_port = || sockets.iter().filter(|socket| socket.address.port() == sender.port());
        if let Some(other) =
            on_port().find(|socket| !socket.owner.is_root() && Some(socket.owner) != self.user)
        {
            return Err(Refusal::Stranger(other.owner));
        }
        let socket = on_port().find(|socket| self.could_have_sent(socket, sender)).ok_or(Refusal::Unseen)?;
        if socket.connected_to.is_none() && !self.ephemeral_ports.contains(&sender.port()) {
            return Err(Refusal::FixedPort);
        }
        socket.inode.ok_or(Refusal::Unseen)
    }
}

pub(super) struct Guard {
    trust: Trust,
    allowed: Vec<Network>,
    /// Those of this machine that are allowed. From any other but loopback, the sieve lets nothing in.
    own_addresses: Vec<IpAddr>,
    table: Table,
    /// To be sure that a socket is gone takes many looks, so it is remembered.
    gone: Set<Peer>,
}

impl Guard {
    /// With the socket that it guards, and that one's address.
    pub fn open(
        address: SocketAddr,
        allowed: Vec<Network>,
    ) -> Result<(Self, UdpSocket, SocketAddr), SystemError> {
        let table =
            Table::open().context("cannot open /proc/net/udp, which tells who has sent a datagram")?;
        let mut own_addresses = Vec::new();
        if !allowed.is_empty() {
            let all = udp::own_addresses().context("cannot list this machine's addresses")?.into_iter();
            let is_allowed = |&own: &IpAddr| allowed.iter().any(|network| network.contains(own));
            own_addresses.extend(all.filter(is_allowed).take(sieve::MOST_ADDRESSES));
        }
        let sift = |socket: &OwnedFd| {
            if allowed.is_empty() { Ok(()) } else { sieve::attach(socket.as_fd(), &own_addresses) }
        };
        let socket = udp::bind(address, sift).context(format_args!("cannot listen on {address}"))?;
        let address = socket.local_addr().context("cannot find the socket's port")?;
        let user = Some(geteuid()).filter(|&user| !udp::stands_for_strangers(user));
        let trust = Trust { user, own_port: address.port(), ephemeral_ports: udp::ephemeral_ports() };
        Ok((Self { trust, allowed, own_addresses, table, gone: Set::default() }, socket, address))
    }

    /// To be called once datagrams have been received, since only a later look can speak for them.
    pub fn look_afresh(&mut self) {
        self.table.forget();
    }

    pub fn admit(&mut self, address: SocketAddr) -> Result<Peer, Refusal> {
        let source = address.ip().to_canonical();
        if !source.is_loopback() && !self.own_addresses.contains(&source) {
            let is_allowed = self.allowed.iter().any(|network| network.contains(source));
            return if is_allowed { Ok(Peer { address, socket: None }) } else { Err(Refusal::NotAllowed) };
        }
        self.table
            .find(|socket| self.trust.could_have_sent(socket, address))
            .map_err(|error| Refusal::Blind(error.into()))?;
        let peer = Peer { address, socket: Some(self.trust.judge(address, &self.table.sockets)?) };
        self.gone.remove(&peer);
        Ok(peer)
    }

    pub fn presence(&mut self, peer: Peer) -> Presence {
        if peer.socket.is_none() {
            return Presence::Remote;
        } else if self.gone.contains(&peer) {
            return Presence::Gone;
        }
        match self
            .table
            .find(|socket| socket.inode == peer.socket && socket.address.port() == peer.address.port())
        {
            Ok(Some(Socket { queued_bytes, .. })) => Presence::Here { queued_bytes },
            Ok(None) => {
                if self.gone.len() > 2 * MOST_CHANNELS {
                    self.gone.clear();
                }
                self.gone.insert(peer);
                Presence::Gone
            }
            Err(_) => Presence::Unknown,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each socket is its owner, its address, and what it is connected to.
    fn judge(sender: &str, sockets: &[(u32, &str, &str)]) -> Result<(), Refusal> {
        let trust = Trust { user: Some(Uid::from_raw(7)), own_port: 8050, ephemeral_ports: 32768..=60999 };
        let socket = |&(owner, address, other_end): &(u32, &str, &str)| Socket {
            address: address.parse().unwrap(),
            connected_to: other_end.parse().ok(),
            owner: Uid::from_raw(owner),
            inode: Some(Inode(1)),
            queued_bytes: 0,
        };
        trust.judge(sender.parse().unwrap(), &sockets.iter().map(socket).collect::<Vec<_>>()).map(drop)
    }

    #[test]
    fn the_owner_and_root_are_served() {
        assert_eq!(judge("127.0.0.1:40000", &[(7, "0.0.0.0:40000", ""), (8, "0.0.0.0:40001", "")]), Ok(()));
        assert_eq!(judge("[::ffff:127.0.0.1]:40000", &[(0, "127.0.0.1:40000", "")]), Ok(()));
        assert_eq!(judge("[::1]:5000", &[(0, "[::1]:5000", "[::1]:8050")]), Ok(()));
    }

    #[test]
    fn a_stranger_anywhere_on_the_port_spoils_it() {
        for other in ["127.0.0.1:40000", "127.0.0.2:40000", "[::]:40000"] {
            let sockets = [(0, "127.0.0.1:40000", ""), (8, other, "")];
            assert_eq!(judge("127.0.0.1:40000", &sockets), Err(Refusal::Stranger(Uid::from_raw(8))));
        }
    }

    #[test]
    fn a_socket_of_roots_that_is_no_client_vouches_for_nobody() {
        assert_eq!(judge("127.0.0.1:40000", &[]), Err(Refusal::Unseen));
        for socket in
            [(0, "127.0.0.2:40000", ""), (0, "[::]:40000", ""), (0, "127.0.0.1:40000", "127.0.0.53:53")]
        {
            assert_eq!(judge("127.0.0.1:40000", &[socket]), Err(Refusal::Unseen), "{socket:?}");
        }
        assert_eq!(judge("127.0.0.1:8050", &[(0, "127.0.0.1:8050", "")]), Err(Refusal::Unseen));
        assert_eq!(judge("127.0.0.1:1900", &[(0, "0.0.0.0:1900", "")]), Err(Refusal::FixedPort));
    }
}
