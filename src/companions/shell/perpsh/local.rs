//! Finds a server on this machine, and checks which user owns it before anything is sent to it.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::unistd::{Uid, geteuid};

use crate::companions::shell::socket_name;
use crate::companions::shell::users::own_user_and_root;
use crate::error::SystemError;
use crate::sys::seqpacket::{self, Connection};
use crate::sys::udp::{self, SocketTable};

/// The total time that all connection attempts may wait for room in a listener's queue.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// If the server has no room for a message after this long, the message is lost, as a datagram
/// would be.
const SEND_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct LocalServer {
    address: SocketAddr,
    trusted: Vec<Uid>,
    udp_owners: OnceCell<Vec<Uid>>,
}

impl LocalServer {
    /// Returns `None` if the address belongs to another machine.
    pub fn at(address: SocketAddr) -> Option<Self> {
        // The kernel takes a wildcard destination to mean loopback.
        let ip = match address.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            ip => ip,
        };
        if !ip.is_loopback() && !udp::own_addresses().unwrap_or_default().contains(&ip) {
            return None;
        }
        Some(Self {
            address: SocketAddr::new(ip, address.port()),
            trusted: own_user_and_root(),
            udp_owners: OnceCell::new(),
        })
    }

    /// Connects to the server's Unix socket. Returns `None` if no trusted user has such a socket
    /// for the address.
    pub fn connect(&self) -> Option<Connection> {
        let deadline = Instant::now() + CONNECT_TIMEOUT;
        let listeners = self.listening_addresses();
        for &listener in &listeners {
            if let Some(connection) = self.connect_to(&socket_name::usual(listener), deadline) {
                return Some(connection);
            }
        }
        for name in BTreeSet::from_iter(seqpacket::bound_names().unwrap_or_default()) {
            if listeners
                .iter()
                .any(|&listener| socket_name::is_alternative(&name, listener))
                && let Some(connection) = self.connect_to(&name, deadline)
            {
                return Some(connection);
            }
        }
        None
    }

    /// Returns the values of `--listen` that would receive a datagram for the address, the most
    /// specific first.
    fn listening_addresses(&self) -> Vec<SocketAddr> {
        let mut addresses = vec![self.address];
        if self.address.is_ipv4() {
            addresses.push((Ipv4Addr::UNSPECIFIED, self.address.port()).into());
        }
        addresses.push((Ipv6Addr::UNSPECIFIED, self.address.port()).into());
        addresses
    }

    fn connect_to(&self, name: &str, deadline: Instant) -> Option<Connection> {
        let connection =
            Connection::open(name, deadline.saturating_duration_since(Instant::now())).ok()?;
        let user = connection.peer_user().ok()?;
        // Root may use any user's perpshd. But a user who has the socket name without the UDP port
        // is not running the perpshd for this address.
        let is_trusted = self.trusted.contains(&user)
            || (geteuid().is_root() && self.udp_owners().contains(&user));
        if !is_trusted {
            return None;
        }
        connection.set_send_timeout(SEND_TIMEOUT).ok()?;
        Some(connection)
    }

    /// Fails if an untrusted user has the UDP port. Without this check, such a user could avoid the
    /// check in `connect` by offering only UDP.
    pub fn check_udp_owner(&self) -> Result<(), SystemError> {
        if geteuid().is_root() {
            return Ok(());
        }
        for owner in self.udp_owners() {
            if !self.trusted.contains(owner) {
                let address = self.address;
                let what = format!(
                    "the server at {address} belongs to uid {owner}; run perpsh as that user or as root"
                );
                return Err(SystemError::new(what, Errno::EACCES));
            }
        }
        Ok(())
    }

    /// Returns the users whose sockets would receive a datagram for the address. The list is empty
    /// if /proc is not available.
    fn udp_owners(&self) -> &[Uid] {
        self.udp_owners.get_or_init(|| {
            let Ok(mut table) = SocketTable::open() else {
                return Vec::new();
            };
            let receivers = table.receivers(self.address, None).unwrap_or_default();
            receivers.iter().map(|socket| socket.owner).collect()
        })
    }
}
