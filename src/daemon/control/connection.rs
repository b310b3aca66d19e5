//! One client: its requests in and its replies out, in bounded memory and without blocking.

use std::io::{ErrorKind, Read};
use std::net::Shutdown;
use std::os::fd::RawFd;

use mio::net::UnixStream;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;

use super::requests::{ClientSession, LongLivedSlots, RequestContext};
use crate::lasagna::pkt::Packet;
use crate::proto::Reply;
use crate::serialize::stored;
use crate::supervisor::MonoTime;
use crate::sys::inherited_fds::{FdsToKeep, InheritedFds};
use crate::sys::socket::send;

/// How much of one client's input is taken in one turn of the loop.
const READ_LEN: usize = 1024;

/// How far a subscriber may fall behind, beyond what its socket holds.
const MAX_EVENT_BACKLOG: usize = 64 << 10;

pub(crate) struct ClientConnection {
    pub session: ClientSession,
    stream: UnixStream,
    token: Token,
    input: Vec<u8>,
    output: Vec<u8>,
    watching_output: bool,
    /// The socket has refused some of `output`, and has not yet said that it has room.
    is_blocked: bool,
    /// It will take no more replies, but what it has already asked is still carried out.
    write_closed: bool,
    missed_events: u64,
    /// The socket may allow progress. Only an attempt that would block shows that it does not.
    pub ready: bool,
    /// When its last whole request came or its list went on, or else when it connected.
    pub last_active: MonoTime,
}

/// What came of a connection's turn to be read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReadOutcome {
    /// At least one has arrived whole, or a list is to go on.
    Request,
    Nothing,
    Ended,
}

/// A connection on its way to the next program.
pub(crate) struct SavedConnection {
    stream: RawFd,
    session: ClientSession,
    input: Vec<u8>,
    output: Vec<u8>,
    write_closed: bool,
    missed_events: u64,
    last_active: MonoTime,
}

stored!(struct SavedConnection { stream, session, input, output, write_closed, missed_events, last_active });

impl ClientConnection {
    pub fn open(
        mut stream: UnixStream,
        session: ClientSession,
        token: Token,
        registry: &Registry,
        now: MonoTime,
    ) -> std::io::Result<Self> {
        registry.register(&mut stream, token, Interest::READABLE)?;
        Ok(Self {
            session,
            stream,
            token,
            input: Vec::new(),
            output: Vec::new(),
            watching_output: false,
            is_blocked: false,
            write_closed: false,
            missed_events: 0,
            ready: true,
            last_active: now,
        })
    }

    pub fn save(&self, to_keep: &mut FdsToKeep) -> SavedConnection {
        SavedConnection {
            stream: to_keep.add(&self.stream),
            session: self.session.clone(),
            input: self.input.clone(),
            output: self.output.clone(),
            write_closed: self.write_closed,
            missed_events: self.missed_events,
            last_active: self.last_active,
        }
    }

    pub fn restore(
        saved: SavedConnection,
        inherited: &mut InheritedFds,
        token: Token,
        registry: &Registry,
    ) -> std::io::Result<Self> {
        let SavedConnection {
            stream,
            session,
            input,
            output,
            write_closed,
            missed_events,
            last_active,
        } = saved;
        let fresh = Self::open(
            inherited.take(stream)?.into(),
            session,
            token,
            registry,
            last_active,
        )?;
        Ok(Self {
            input,
            output,
            write_closed,
            missed_events,
            ..fresh
        })
    }

    pub fn close(mut self, registry: &Registry) {
        // Closing is not enough while a child that has yet to exec holds a copy.
        let _ = registry.deregister(&mut self.stream);
    }

    /// Carries out all that it has sent so far, whether or not it takes the replies.
    pub fn finish(&mut self, registry: &Registry, context: &mut RequestContext) {
        let _ = self.stream.shutdown(Shutdown::Read);
        loop {
            self.reply(registry, context, LongLivedSlots::Full);
            self.write_closed |= !self.output.is_empty() || self.session.listing.is_some();
            self.ready = true;
            if self.receive(registry, self.last_active) == ReadOutcome::Ended || !self.ready {
                return;
            }
        }
    }

    /// Takes no more requests from a client until it has taken its replies.
    pub fn receive(&mut self, registry: &Registry, now: MonoTime) -> ReadOutcome {
        self.flush(registry);
        if self.output.is_empty() && self.missed_events > 0 {
            Reply::Missed(std::mem::take(&mut self.missed_events)).encode(&mut self.output);
            self.flush(registry);
        }
        if !self.output.is_empty() {
            return ReadOutcome::Nothing;
        }
        if self.session.listing.is_some() || Packet::split(&self.input).is_some() {
            self.last_active = now;
            self.ready = true;
            return ReadOutcome::Request;
        }
        let mut buffer = [0; READ_LEN];
        match self.stream.read(&mut buffer) {
            Ok(0) => ReadOutcome::Ended,
            Ok(count) => {
                self.input.extend_from_slice(&buffer[..count]);
                if Packet::split(&self.input).is_none() {
                    return ReadOutcome::Nothing;
                }
                self.last_active = now;
                ReadOutcome::Request
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => ReadOutcome::Nothing,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.ready = false;
                ReadOutcome::Nothing
            }
            Err(_) => ReadOutcome::Ended,
        }
    }

    /// Answers every request that has arrived whole, up to the next part of a list.
    pub fn reply(
        &mut self,
        registry: &Registry,
        context: &mut RequestContext,
        long_lived_slots: LongLivedSlots,
    ) {
        let mut unread = &self.input[..];
        loop {
            if self.write_closed {
                self.session.listing = None;
            }
            if self.session.listing.is_some() || Packet::split(unread).is_none() {
                break;
            }
            unread = context.answer_some(
                unread,
                &mut self.session,
                long_lived_slots,
                &mut self.output,
            );
        }
        self.input.drain(..self.input.len() - unread.len());
        if self.session.listing.is_some() {
            context.continue_listing(&mut self.session, &mut self.output);
        }
        self.flush(registry);
    }

    /// There are no more of these than it has asked for, so none is dropped.
    pub fn queue_outcome(&mut self, packets: &[u8], now: MonoTime) {
        self.session.waits = self.session.waits.saturating_sub(1);
        self.last_active = now;
        self.output.extend_from_slice(packets);
    }

    pub fn queue_event(&mut self, packets: &[u8], registry: &Registry) {
        if self.output.len() >= MAX_EVENT_BACKLOG {
            self.send_queued(registry);
        }
        // Once one is missed all are, until it has been told so.
        if self.missed_events > 0 || self.output.len() >= MAX_EVENT_BACKLOG {
            self.missed_events += 1;
        } else {
            self.output.extend_from_slice(packets);
        }
    }

    /// It costs no system call for a client that is not reading.
    pub fn send_queued(&mut self, registry: &Registry) {
        if !self.is_blocked {
            self.flush(registry);
        }
    }

    /// The replies to one read are a few kilobytes, which a Unix socket takes whole or not at all.
    fn flush(&mut self, registry: &Registry) {
        self.is_blocked = false;
        while !self.output.is_empty() && !self.write_closed {
            match send(&self.stream, &self.output) {
                Ok(sent) => drop(self.output.drain(..sent)),
                Err(Errno::EPIPE | Errno::ECONNRESET) => self.write_closed = true,
                Err(_) => {
                    self.ready = false;
                    self.is_blocked = true;
                    // Only once, since each call announces the unread requests anew. Should it
                    // fail, the client is dropped as stalled.
                    let both = Interest::READABLE | Interest::WRITABLE;
                    if !self.watching_output {
                        self.watching_output = registry
                            .reregister(&mut self.stream, self.token, both)
                            .is_ok();
                    }
                    return;
                }
            }
        }
        self.output.clear();
        self.output.shrink_to(4 * READ_LEN);
    }
}
