//! perpshd's Unix socket, and the connections on it.
//!
//! The kernel reports the uid of each client, and only trusted users stay connected.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::unistd::Uid;

use super::peer::{ConnectionId, IncomingMessage, Peer};
use super::refusals::RefusalLog;
use crate::cli::warn;
use crate::companions::shell::socket_name;
use crate::companions::shell::users::TrustedUsers;
use crate::error::{Context, OsError, SystemError};
use crate::sys::alarm_timeout::AlarmTimeout;
use crate::sys::descriptors::is_ready;
use crate::sys::seqpacket::{Connection, Listener, Received};

/// Clients beyond this limit wait in the listener's queue.
const MAX_CONNECTIONS: usize = 512;

/// How many connections are accepted in one turn, and how many messages are read from each.
const BATCH_SIZE: usize = 8;

/// The delay before a failed `accept` is retried. No event reports that a descriptor has become
/// free.
const ACCEPT_RETRY: Duration = Duration::from_millis(50);

struct UnixClient {
    connection: Connection,
    user: Uid,
}

pub(super) struct UnixConnections {
    listener: Listener,
    name: String,
    users: TrustedUsers,
    clients: BTreeMap<ConnectionId, UnixClient>,
    next_id: ConnectionId,
    alarm: AlarmTimeout,
    refusals: RefusalLog,
}

impl UnixConnections {
    /// Binds the Unix socket. `address` is the address of the UDP socket, which must be bound
    /// already.
    pub fn listen(address: SocketAddr, users: TrustedUsers) -> Result<Self, SystemError> {
        let (listener, name) = bind_free_name(address)?;
        Ok(Self {
            listener,
            name,
            users,
            clients: BTreeMap::new(),
            next_id: ConnectionId(0),
            alarm: AlarmTimeout::new().context("cannot catch SIGALRM")?,
            refusals: RefusalLog::default(),
        })
    }

    pub fn warn_if_name_was_taken(&self, address: SocketAddr) {
        let usual = socket_name::usual(address);
        if self.name != usual {
            warn(format_args!(
                "another process has the socket @{usual}, so perpshd uses @{}",
                self.name
            ));
        }
    }

    /// Accepts waiting clients. Returns how soon to call this again, or `None` to wait for an
    /// event.
    pub fn accept(&mut self, registry: &Registry, token: Token) -> Option<Duration> {
        for _ in 0..BATCH_SIZE {
            // Without this check, `accept` would fail when descriptors run out even if no client
            // waits.
            if is_ready(self.listener.as_fd(), PollFlags::POLLIN, Duration::ZERO) == Ok(false) {
                return None;
            }
            if self.clients.len() >= MAX_CONNECTIONS {
                self.refusals.note(format_args!(
                    "a client must wait: {MAX_CONNECTIONS} are connected"
                ));
                return Some(ACCEPT_RETRY);
            }
            match self.listener.accept() {
                Ok(connection) => self.admit(connection, registry, token),
                Err(errno) => {
                    self.refusals
                        .note(format_args!("a client must wait: {}", OsError(errno)));
                    return Some(ACCEPT_RETRY);
                }
            }
        }
        Some(Duration::ZERO)
    }

    fn admit(&mut self, connection: Connection, registry: &Registry, token: Token) {
        match self.check_and_watch(&connection, registry, token) {
            Ok(user) => {
                self.clients
                    .insert(self.next_id, UnixClient { connection, user });
                self.next_id.0 += 1;
            }
            Err(reason) => {
                self.refusals
                    .note(format_args!("refused a connection: {reason}"));
                // An unread message can carry a socket that is set to linger, and closing that would block.
                self.alarm.during(|| drop(connection));
            }
        }
    }

    /// Checks that the client's user is trusted, and registers the connection for events. An error
    /// is the reason for the log.
    fn check_and_watch(
        &self,
        connection: &Connection,
        registry: &Registry,
        token: Token,
    ) -> Result<Uid, String> {
        let user = connection
            .peer_user()
            .map_err(|errno| format!("cannot determine its user: {}", OsError(errno)))?;
        if !self.users.contains(user) {
            return Err(format!(
                "uid {user} is neither root nor perpshd's own user; run perpsh as one of those, \
                 or start perpshd with --trust-local-users"
            ));
        }
        let interest = Interest::READABLE | Interest::WRITABLE;
        match registry.register(
            &mut SourceFd(&connection.as_fd().as_raw_fd()),
            token,
            interest,
        ) {
            Ok(()) => Ok(user),
            Err(error) => Err(format!("cannot watch it: {}", OsError::from(error))),
        }
    }

    /// Adds the waiting messages to `messages`. Returns how soon to call this again, or `None` to
    /// wait for an event.
    pub fn receive(
        &mut self,
        buffer: &mut [u8],
        messages: &mut Vec<IncomingMessage>,
    ) -> Option<Duration> {
        let mut next_call = None;
        for id in self.readable() {
            for count in 1..=BATCH_SIZE {
                let Some(client) = self.clients.get(&id) else {
                    break;
                };
                match client.connection.receive(buffer) {
                    Ok(Received::Message { len }) => {
                        let peer = Peer::Unix {
                            id,
                            user: client.user,
                        };
                        messages.push(IncomingMessage {
                            peer,
                            bytes: buffer[..len].to_vec(),
                        });
                    }
                    Ok(Received::Nothing) => break,
                    Ok(Received::End) => drop(self.clients.remove(&id)),
                    Err(errno) => {
                        warn(format_args!(
                            "closed a connection of uid {}: {}",
                            client.user,
                            OsError(errno)
                        ));
                        self.clients.remove(&id);
                    }
                }
                if count == BATCH_SIZE {
                    next_call = Some(Duration::ZERO);
                }
            }
        }
        next_call
    }

    /// Returns the connections that have something to read. If `poll` fails, every connection is
    /// returned, which is safe because a read does not block.
    fn readable(&self) -> Vec<ConnectionId> {
        let mut watched = Vec::new();
        for client in self.clients.values() {
            watched.push(PollFd::new(client.connection.as_fd(), PollFlags::POLLIN));
        }
        let has_failed = !watched.is_empty() && poll(&mut watched, PollTimeout::ZERO).is_err();
        let mut readable = Vec::new();
        for (&id, result) in self.clients.keys().zip(&watched) {
            if has_failed || result.any() != Some(false) {
                readable.push(id);
            }
        }
        readable
    }

    pub fn is_open(&self, id: ConnectionId) -> bool {
        self.clients.contains_key(&id)
    }

    /// True if output must wait for the client to read. The kernel stops reporting a socket as
    /// writable before it is full, so room remains for the replies to the client's requests.
    pub fn is_backed_up(&self, id: ConnectionId) -> bool {
        let Some(client) = self.clients.get(&id) else {
            return false;
        };
        is_ready(
            client.connection.as_fd(),
            PollFlags::POLLOUT,
            Duration::ZERO,
        ) == Ok(false)
    }

    /// Sends without blocking. A message that does not fit is lost, as a datagram would be.
    pub fn send(&self, id: ConnectionId, message: &[u8]) {
        if let Some(client) = self.clients.get(&id) {
            let _ = client.connection.send(message);
        }
    }
}

impl AsFd for UnixConnections {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
    }
}

/// Binds the usual name, or else the first alternative that is free. Any user can take an abstract
/// name first, and that must not keep perpshd from starting.
fn bind_free_name(address: SocketAddr) -> Result<(Listener, String), SystemError> {
    let mut name = socket_name::usual(address);
    let mut number: u32 = 0;
    loop {
        match Listener::bind(&name) {
            Ok(listener) => return Ok((listener, name)),
            Err(Errno::EADDRINUSE) if number < u32::MAX => number += 1,
            Err(errno) => {
                return Err(SystemError::new(
                    format_args!("cannot listen on @{name}"),
                    errno,
                ));
            }
        }
        name = socket_name::alternative(address, number);
    }
}
