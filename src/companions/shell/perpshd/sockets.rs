//! Presents perpshd's UDP socket and its Unix socket as one.
//!
//! Incoming messages are returned only if their sender is served. Outgoing messages are subject to
//! the flow control in `flow`.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::poll::PollFlags;
use nix::sys::socket::{setsockopt, sockopt};

use super::access::AccessPolicy;
use super::auth::{Authorizer, FilteredSocket, SenderLocation};
use super::flow::{OutputAction, OutputFlow};
use super::peer::{IncomingMessage, Peer, PeerStatus};
use super::refusals::RefusalLog;
use super::reply_sockets::ReplySockets;
use super::unix_connections::UnixConnections;
use crate::cli::info;
use crate::companions::shell::MAX_DATAGRAM_LEN;
use crate::error::{Context, OsError, SystemError};
use crate::sys::descriptors::is_ready;

/// The event token of both sockets and of every connection.
pub(super) const SOCKETS: Token = Token(0);

/// How many datagrams are read in one turn. One read of the kernel's socket table serves them all.
const BATCH_SIZE: usize = 32;

/// The size of the UDP receive buffer, which must hold a burst of input while perpshd forks. The
/// kernel doubles the number, and may grant less.
const RECEIVE_BUFFER: usize = 1 << 20;

/// The messages that one turn of the event loop has read.
pub(super) struct ReceivedBatch {
    pub messages: Vec<IncomingMessage>,
    /// How soon to read again, or `None` to wait for an event.
    pub next_read: Option<Duration>,
}

pub(super) struct ServerSockets {
    pub flow: OutputFlow,
    address: SocketAddr,
    socket: UdpSocket,
    authorizer: Authorizer,
    reply_sockets: ReplySockets,
    connections: UnixConnections,
    buffer: Vec<u8>,
    refusals: RefusalLog,
}

impl ServerSockets {
    pub fn open(access: &AccessPolicy) -> Result<Self, SystemError> {
        let FilteredSocket {
            socket,
            address,
            authorizer,
        } = Authorizer::bind(access)?;
        let reply_sockets = ReplySockets::open(access.users(), address.port())?;
        let connections = UnixConnections::listen(address, access.users())?;
        socket
            .set_nonblocking(true)
            .context("cannot set up the socket")?;
        // Only a privileged process may exceed the system's limit.
        if setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER).is_err() {
            let _ = setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER);
        }

        Ok(Self {
            address,
            flow: OutputFlow::default(),
            socket,
            authorizer,
            reply_sockets,
            connections,
            buffer: vec![0; MAX_DATAGRAM_LEN],
            refusals: RefusalLog::default(),
        })
    }

    /// Logs the start-up messages. The address must be the first line, since scripts read it from
    /// there.
    pub fn announce(&self) {
        info(format_args!("listening on {}", self.address));
        self.connections.warn_if_name_was_taken(self.address);
        self.authorizer.warn_if_rule_is_missing();
    }

    pub fn watch(&self, registry: &Registry) -> io::Result<()> {
        for fd in [self.socket.as_fd(), self.connections.as_fd()] {
            registry.register(&mut SourceFd(&fd.as_raw_fd()), SOCKETS, Interest::READABLE)?;
        }
        Ok(())
    }

    /// Reads the messages that are to be served.
    pub fn receive(&mut self, registry: &Registry) -> ReceivedBatch {
        let mut messages = Vec::new();
        let next_reads = [
            self.receive_datagrams(&mut messages),
            self.connections.accept(registry, SOCKETS),
            self.connections.receive(&mut self.buffer, &mut messages),
        ];
        ReceivedBatch {
            messages,
            next_read: next_reads.into_iter().flatten().min(),
        }
    }

    /// Adds the served datagrams to `messages`. Returns how soon to call this again, or `None` to
    /// wait for an event.
    fn receive_datagrams(&mut self, messages: &mut Vec<IncomingMessage>) -> Option<Duration> {
        let mut datagrams = Vec::new();
        let mut next_read = Some(Duration::ZERO);
        for _ in 0..BATCH_SIZE {
            match self.socket.recv_from(&mut self.buffer) {
                Ok((len, sender)) => datagrams.push((sender, self.buffer[..len].to_vec())),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    next_read = None;
                    break;
                }
                Err(_) => {}
            }
        }
        // A table that was read before the datagrams arrived might lack the senders' sockets.
        self.reply_sockets.invalidate_cache();
        for (sender, bytes) in datagrams {
            match self.authorizer.admit(sender, &bytes) {
                Ok(SenderLocation::ThisMachine) => messages.push(IncomingMessage {
                    peer: self.local_peer(sender),
                    bytes,
                }),
                Ok(SenderLocation::OtherMachine) => messages.push(IncomingMessage {
                    peer: Peer::Remote(sender),
                    bytes,
                }),
                Err(refusal) => self
                    .refusals
                    .note(format_args!("dropped a datagram from {sender}: {refusal}")),
            }
        }
        next_read
    }

    fn local_peer(&mut self, address: SocketAddr) -> Peer {
        match self.reply_sockets.socket_at(address) {
            Ok(socket) => Peer::LocalUdp { address, socket },
            Err(error) => {
                let cause = OsError::from(error);
                self.refusals.note(format_args!(
                    "{address} gets no reply: cannot read /proc/net/udp: {cause}"
                ));
                Peer::LocalUdp {
                    address,
                    socket: None,
                }
            }
        }
    }

    /// Sends the direct reply to a request. Such a reply is not paced, and only a pause delays it.
    pub fn answer(&mut self, peer: Peer, datagram: Vec<u8>) {
        if let Some(datagram) = self.flow.hold_if_paused(peer, datagram) {
            self.send(peer, &datagram);
        }
    }

    pub fn resume(&mut self, peer: Peer) {
        for datagram in self.flow.resume(peer) {
            self.send(peer, &datagram);
        }
    }

    /// Forgets what is known about the local peers' sockets. Call this before each round of output.
    pub fn refresh_peer_status(&mut self) {
        self.reply_sockets.invalidate_cache();
        self.flow.reset_local_counts();
    }

    pub fn peer_status(&mut self, peer: Peer) -> PeerStatus {
        match peer {
            Peer::Unix { id, .. } if self.connections.is_open(id) => PeerStatus::Connected,
            Peer::Unix { .. } | Peer::LocalUdp { socket: None, .. } => PeerStatus::Gone,
            Peer::LocalUdp {
                socket: Some(inode),
                ..
            } => self.reply_sockets.peer_status(inode),
            Peer::Remote(_) => PeerStatus::Remote,
        }
    }

    /// Decides what to do with the next chunk of output for `peer`.
    pub fn output_action(&mut self, peer: Peer) -> OutputAction {
        let has_room =
            || is_ready(self.socket.as_fd(), PollFlags::POLLOUT, Duration::ZERO) != Ok(false);
        match peer {
            Peer::Unix { id, .. } if self.connections.is_backed_up(id) => {
                return OutputAction::Wait;
            }
            Peer::Remote(_) if has_room() => self.flow.reset_remote_backlog(),
            _ => {}
        }
        let peer_status = self.peer_status(peer);
        self.flow.output_action(peer, peer_status, Instant::now())
    }

    /// Sends or discards output, as [`output_action`](Self::output_action) has just decided.
    pub fn deliver_output(&mut self, peer: Peer, output_action: OutputAction, datagram: &[u8]) {
        let peer_status = self.peer_status(peer);
        self.flow
            .charge(peer, peer_status, datagram.len(), Instant::now());
        if output_action == OutputAction::Send {
            self.send(peer, datagram);
        }
    }

    /// Sends one datagram. An error is ignored, since the protocol allows a datagram to be lost.
    fn send(&mut self, peer: Peer, datagram: &[u8]) {
        match (peer, self.peer_status(peer)) {
            (Peer::Unix { id, .. }, _) => self.connections.send(id, datagram),
            (Peer::Remote(address), _)
            | (Peer::LocalUdp { address, .. }, PeerStatus::LocalSocket { .. }) => {
                let _ = self.socket.send_to(datagram, address);
            }
            // The peer's socket is not known to be open, so another user may have the port by now.
            (Peer::LocalUdp { .. }, _) => {}
        }
    }
}
