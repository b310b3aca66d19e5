//! perpshd's socket: what the guard lets in, and what the flow lets out.

use std::io::ErrorKind;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::poll::PollFlags;
use nix::sys::socket::{setsockopt, sockopt};

use super::flow::{Flow, Passage};
use super::guard::{Guard, Peer, Presence, Refusal};
use super::network::Network;
use crate::cli::warn;
use crate::companions::shell::LONGEST_DATAGRAM;
use crate::sys::descriptors::is_ready;
use crate::text::{Context, SystemError};

/// Datagrams in one turn. One look at the table of sockets serves them all.
const BATCH: usize = 32;

/// So that a burst of input outlasts a fork. The kernel doubles it, and may grant less.
const RECEIVE_BUFFER: usize = 1 << 20;

/// Between two lines about dropped datagrams.
const QUIET: Duration = Duration::from_secs(5);

pub(super) struct Port {
    pub address: SocketAddr,
    pub flow: Flow,
    socket: UdpSocket,
    guard: Guard,
    buffer: Vec<u8>,
    /// When a refusal was last logged, and how many have not been.
    refusals: Option<(Instant, u64)>,
}

impl Port {
    pub fn open(address: SocketAddr, allowed: Vec<Network>) -> Result<Self, SystemError> {
        let (guard, socket, address) = Guard::open(address, allowed)?;
        socket.set_nonblocking(true).context("cannot set up the socket")?;
        let _ = setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER));

        Ok(Self {
            address,
            flow: Flow::default(),
            socket,
            guard,
            buffer: vec![0; LONGEST_DATAGRAM],
            refusals: None,
        })
    }

    /// Those that are to be served, and whether more may be waiting.
    pub fn receive(&mut self) -> (Vec<(Peer, Vec<u8>)>, bool) {
        let (mut arrivals, mut may_be_more) = (Vec::new(), true);
        for _ in 0..BATCH {
            match self.socket.recv_from(&mut self.buffer) {
                Ok((len, sender)) => arrivals.push((sender, self.buffer[..len].to_vec())),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    may_be_more = false;
                    break;
                }
                Err(_) => {}
            }
        }
        self.guard.look_afresh();
        let admit = |(sender, datagram)| {
            let peer = self.guard.admit(sender).inspect_err(|&refusal| self.complain(sender, refusal));
            Some((peer.ok()?, datagram))
        };
        (arrivals.into_iter().filter_map(admit).collect(), may_be_more)
    }

    fn complain(&mut self, sender: SocketAddr, refusal: Refusal) {
        let unlogged = match &mut self.refusals {
            Some((then, unlogged)) if then.elapsed() < QUIET => return *unlogged += 1,
            Some((_, unlogged @ 1..)) => format!(" ({unlogged} others were dropped before it)"),
            _ => String::new(),
        };
        warn(format_args!("dropped a datagram from {sender}: {refusal}{unlogged}"));
        self.refusals = Some((Instant::now(), 0));
    }

    /// For what answers a request, which only a pause delays.
    pub fn answer(&mut self, peer: Peer, datagram: Vec<u8>) {
        self.flow.hold(peer, datagram).iter().for_each(|datagram| self.send(peer, datagram));
    }

    pub fn resume(&mut self, peer: Peer) {
        self.flow.resume(peer).iter().for_each(|datagram| self.send(peer, datagram));
    }

    /// To come before each round of output.
    pub fn look_afresh(&mut self) {
        self.guard.look_afresh();
        self.flow.look_afresh();
    }

    pub fn presence(&mut self, peer: Peer) -> Presence {
        self.guard.presence(peer)
    }

    pub fn passage(&mut self, peer: Peer) -> Passage {
        let presence = self.presence(peer);
        let has_room = || is_ready(self.socket.as_fd(), PollFlags::POLLOUT, Duration::ZERO) != Ok(false);
        if presence == Presence::Remote && has_room() {
            self.flow.note_room();
        }
        self.flow.passage(peer, presence, Instant::now())
    }

    /// For output, as [`passage`](Self::passage) has just allowed.
    pub fn pass(&mut self, peer: Peer, passage: Passage, datagram: &[u8]) {
        let presence = self.presence(peer);
        self.flow.charge(peer, presence, datagram.len(), Instant::now());
        if passage == Passage::Send {
            self.send(peer, datagram);
        }
    }

    /// A failure is a lost datagram, which the protocol allows.
    fn send(&self, peer: Peer, datagram: &[u8]) {
        let _ = self.socket.send_to(datagram, peer.address);
    }
}

impl AsFd for Port {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
