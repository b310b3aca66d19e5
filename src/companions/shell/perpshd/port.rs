//! perpshd's two sockets as one: what may come in, and what the flow lets out.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::poll::PollFlags;
use nix::sys::socket::{setsockopt, sockopt};

use super::access::Access;
use super::connections::Connections;
use super::flow::{Flow, Passage};
use super::guard::{Guard, GuardedSocket, Origin};
use super::peer::{Arrival, Peer, Presence};
use super::recipients::Recipients;
use super::refusals::RefusalLog;
use crate::cli::info;
use crate::companions::shell::LONGEST_DATAGRAM;
use crate::error::{Context, OsError, SystemError};
use crate::sys::descriptors::is_ready;

/// The token of both sockets and of every connection.
pub(super) const PORT: Token = Token(0);

/// Datagrams in one turn. One look at the table of sockets serves them all.
const BATCH: usize = 32;

/// So that a burst of input outlasts a fork. The kernel doubles it, and may grant less.
const RECEIVE_BUFFER: usize = 1 << 20;

/// What one turn has read.
pub(super) struct Batch {
    pub arrivals: Vec<Arrival>,
    /// How soon to read again, if no event will say so.
    pub next_read: Option<Duration>,
}

pub(super) struct Port {
    pub flow: Flow,
    address: SocketAddr,
    socket: UdpSocket,
    guard: Guard,
    recipients: Recipients,
    connections: Connections,
    buffer: Vec<u8>,
    refusals: RefusalLog,
}

impl Port {
    pub fn open(access: &Access) -> Result<Self, SystemError> {
        let GuardedSocket {
            socket,
            address,
            guard,
        } = Guard::bind(access)?;
        let recipients = Recipients::open(access.users(), address.port())?;
        let connections = Connections::listen(address, access.users())?;
        socket
            .set_nonblocking(true)
            .context("cannot set up the socket")?;
        let _ = setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER));

        Ok(Self {
            address,
            flow: Flow::default(),
            socket,
            guard,
            recipients,
            connections,
            buffer: vec![0; LONGEST_DATAGRAM],
            refusals: RefusalLog::default(),
        })
    }

    /// The address is the log's first line, since scripts read it from there.
    pub fn announce(&self) {
        info(format_args!("listening on {}", self.address));
        self.connections.warn_if_name_was_taken(self.address);
        self.guard.warn_if_rule_is_missing();
    }

    pub fn watch(&self, registry: &Registry) -> io::Result<()> {
        for fd in [self.socket.as_fd(), self.connections.as_fd()] {
            registry.register(&mut SourceFd(&fd.as_raw_fd()), PORT, Interest::READABLE)?;
        }
        Ok(())
    }

    /// Reads the messages that are to be served.
    pub fn receive(&mut self, registry: &Registry) -> Batch {
        let mut arrivals = Vec::new();
        let next_reads = [
            self.receive_datagrams(&mut arrivals),
            self.connections.accept(registry, PORT),
            self.connections.receive(&mut self.buffer, &mut arrivals),
        ];
        Batch {
            arrivals,
            next_read: next_reads.into_iter().flatten().min(),
        }
    }

    fn receive_datagrams(&mut self, arrivals: &mut Vec<Arrival>) -> Option<Duration> {
        let mut datagrams = Vec::new();
        let mut next_read = Some(Duration::ZERO);
        for _ in 0..BATCH {
            match self.socket.recv_from(&mut self.buffer) {
                Ok((len, sender)) => datagrams.push((sender, self.buffer[..len].to_vec())),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    next_read = None;
                    break;
                }
                Err(_) => {}
            }
        }
        // An earlier look at the table would lack the senders' sockets.
        self.recipients.look_afresh();
        for (sender, bytes) in datagrams {
            match self.guard.admit(sender, &bytes) {
                Ok(Origin::ThisMachine) => arrivals.push(Arrival {
                    peer: self.local_peer(sender),
                    bytes,
                }),
                Ok(Origin::OtherMachine) => arrivals.push(Arrival {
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
        match self.recipients.socket_at(address) {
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

    /// For what answers a request, which only a pause delays.
    pub fn answer(&mut self, peer: Peer, datagram: Vec<u8>) {
        if let Some(datagram) = self.flow.hold(peer, datagram) {
            self.send(peer, &datagram);
        }
    }

    pub fn resume(&mut self, peer: Peer) {
        for datagram in self.flow.resume(peer) {
            self.send(peer, &datagram);
        }
    }

    /// To come before each round of output.
    pub fn look_afresh(&mut self) {
        self.recipients.look_afresh();
        self.flow.look_afresh();
    }

    pub fn presence(&mut self, peer: Peer) -> Presence {
        match peer {
            Peer::Unix { id, .. } if self.connections.is_open(id) => Presence::Connected,
            Peer::Unix { .. } | Peer::LocalUdp { socket: None, .. } => Presence::Gone,
            Peer::LocalUdp {
                socket: Some(inode),
                ..
            } => self.recipients.presence(inode),
            Peer::Remote(_) => Presence::Remote,
        }
    }

    pub fn passage(&mut self, peer: Peer) -> Passage {
        let has_room =
            || is_ready(self.socket.as_fd(), PollFlags::POLLOUT, Duration::ZERO) != Ok(false);
        match peer {
            Peer::Unix { id, .. } if self.connections.is_backed_up(id) => return Passage::Wait,
            Peer::Remote(_) if has_room() => self.flow.note_room(),
            _ => {}
        }
        let presence = self.presence(peer);
        self.flow.passage(peer, presence, Instant::now())
    }

    /// For output, as [`passage`](Self::passage) has just allowed.
    pub fn pass(&mut self, peer: Peer, passage: Passage, datagram: &[u8]) {
        let presence = self.presence(peer);
        self.flow
            .charge(peer, presence, datagram.len(), Instant::now());
        if passage == Passage::Send {
            self.send(peer, datagram);
        }
    }

    /// A failure is a lost datagram, which the protocol allows.
    fn send(&mut self, peer: Peer, datagram: &[u8]) {
        match (peer, self.presence(peer)) {
            (Peer::Unix { id, .. }, _) => self.connections.send(id, datagram),
            (Peer::Remote(address), _)
            | (Peer::LocalUdp { address, .. }, Presence::Here { .. }) => {
                let _ = self.socket.send_to(datagram, address);
            }
            // Another user may have the port by now.
            (Peer::LocalUdp { .. }, _) => {}
        }
    }
}
