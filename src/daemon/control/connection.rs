//! One client's connection: reading its requests and writing its replies, in bounded memory and
//! without blocking.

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

/// How many bytes are read from one client in one turn of the loop.
const READ_LEN: usize = 1024;

/// How many bytes a subscriber may fall behind, beyond what its socket buffers.
const MAX_EVENT_BACKLOG: usize = 64 << 10;

pub(crate) struct ClientConnection {
    pub session: ClientSession,
    stream: UnixStream,
    token: Token,
    input: Vec<u8>,
    output: Vec<u8>,
    watching_output: bool,
    /// True if the socket has refused some of `output` and has not become writable since.
    is_blocked: bool,
    /// True if the client takes no more replies. The requests that it has already sent are still
    /// carried out.
    write_closed: bool,
    missed_events: u64,
    /// True if the socket may allow progress. Only an attempt that would block clears this flag.
    pub ready: bool,
    /// When the client connected, completed a request, or was last sent an outcome or a part of a
    /// list.
    pub last_active: MonoTime,
}

/// The result of reading from a connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReadOutcome {
    /// At least one complete request has arrived, or a list is to be continued.
    Request,
    Nothing,
    Ended,
}

/// A connection as it is passed on in an upgrade.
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
        // Closing does not end the registration while a child that has not executed yet holds a
        // copy of the socket.
        let _ = registry.deregister(&mut self.stream);
    }

    /// Carries out every request that the client has sent so far, whether or not it reads the
    /// replies.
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

    /// Reads from the client. No more requests are read until the client has taken its earlier
    /// replies.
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

    /// Answers every complete request. A list is sent one part at a time, and holds up the requests
    /// after it.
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

    /// Queues the outcome of a wait. A client gets only as many outcomes as it asked for, so none
    /// needs to be dropped.
    pub fn queue_outcome(&mut self, packets: &[u8], now: MonoTime) {
        self.session.waits = self.session.waits.saturating_sub(1);
        self.last_active = now;
        self.output.extend_from_slice(packets);
    }

    pub fn queue_event(&mut self, packets: &[u8], registry: &Registry) {
        if self.output.len() >= MAX_EVENT_BACKLOG {
            self.send_queued(registry);
        }
        // After one event is dropped, all are dropped until the client has been told how many it
        // missed.
        if self.missed_events > 0 || self.output.len() >= MAX_EVENT_BACKLOG {
            self.missed_events += 1;
        } else {
            self.output.extend_from_slice(packets);
        }
    }

    /// Sends the queued output. This makes no system call for a client that has stopped reading.
    pub fn send_queued(&mut self, registry: &Registry) {
        if !self.is_blocked {
            self.flush(registry);
        }
    }

    /// Writes as much of `output` as the socket takes. The replies to one read are a few kilobytes,
    /// which a Unix socket takes whole or not at all.
    fn flush(&mut self, registry: &Registry) {
        self.is_blocked = false;
        while !self.output.is_empty() && !self.write_closed {
            match send(&self.stream, &self.output) {
                Ok(sent) => drop(self.output.drain(..sent)),
                Err(Errno::EPIPE | Errno::ECONNRESET) => self.write_closed = true,
                Err(_) => {
                    self.ready = false;
                    self.is_blocked = true;
                    // Register only once, because each registration reports the unread requests
                    // again. If it fails, the client is dropped at its idle timeout.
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
