//! One client: its requests in and its replies out, in bounded memory and without blocking.

use std::io::{ErrorKind, Read};
use std::net::Shutdown;

use mio::net::UnixStream;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;

use crate::lasagna::pkt::Packet;
use crate::proto::Reply;
use crate::supervisor::Moment;
use crate::sys::socket::send;

/// How much of one client's input is taken in one turn of the loop.
const READ_LEN: usize = 1024;

pub(super) struct Connection {
    stream: UnixStream,
    token: Token,
    input: Vec<u8>,
    output: Vec<u8>,
    watching_output: bool,
    /// The socket may allow progress. Only an attempt that would block shows that it does not.
    pub ready: bool,
    /// When its last whole request came, or else when it connected.
    pub heard: Moment,
}

/// What came of a connection's turn to be read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Input {
    /// At least one has arrived whole.
    Request,
    Nothing,
    Ended,
}

impl Connection {
    pub fn open(
        mut stream: UnixStream,
        token: Token,
        registry: &Registry,
        now: Moment,
    ) -> std::io::Result<Self> {
        registry.register(&mut stream, token, Interest::READABLE)?;
        Ok(Self {
            stream,
            token,
            input: Vec::new(),
            output: Vec::new(),
            watching_output: false,
            ready: true,
            heard: now,
        })
    }

    pub fn close(mut self, registry: &Registry) {
        // Closing is not enough while a child that has yet to exec holds a copy.
        let _ = registry.deregister(&mut self.stream);
    }

    /// Carries out all that it has sent so far, whether or not it takes the replies.
    pub fn finish(&mut self, registry: &Registry, mut answer: impl FnMut(Packet) -> Reply) {
        let _ = self.stream.shutdown(Shutdown::Read);
        loop {
            self.reply(registry, &mut answer);
            self.output.clear();
            self.ready = true;
            if self.receive(registry, self.heard) == Input::Ended || !self.ready {
                return;
            }
        }
    }

    /// Takes no more requests from a client until it has taken its replies.
    pub fn receive(&mut self, registry: &Registry, now: Moment) -> Input {
        self.flush(registry);
        if !self.output.is_empty() {
            return Input::Nothing;
        }
        let mut buffer = [0; READ_LEN];
        match self.stream.read(&mut buffer) {
            Ok(0) => Input::Ended,
            Ok(count) => {
                self.input.extend_from_slice(&buffer[..count]);
                if Packet::split(&self.input).is_none() {
                    return Input::Nothing;
                }
                self.heard = now;
                Input::Request
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => Input::Nothing,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.ready = false;
                Input::Nothing
            }
            Err(_) => Input::Ended,
        }
    }

    /// Answers every request that has arrived whole.
    pub fn reply(&mut self, registry: &Registry, mut answer: impl FnMut(Packet) -> Reply) {
        let mut unread = &self.input[..];
        while let Some((packet, rest)) = Packet::split(unread) {
            answer(packet).encode(&mut self.output);
            unread = rest;
        }
        self.input.drain(..self.input.len() - unread.len());
        self.flush(registry);
    }

    /// The replies to one read are a few kilobytes, which a Unix socket takes whole or not at all.
    fn flush(&mut self, registry: &Registry) {
        while !self.output.is_empty() {
            match send(&self.stream, &self.output) {
                Ok(sent) => drop(self.output.drain(..sent)),
                // It will never read, but what it has already asked is still carried out.
                Err(Errno::EPIPE | Errno::ECONNRESET) => self.output.clear(),
                Err(_) => {
                    self.ready = false;
                    // Only once, since each call announces the unread requests anew. Should it
                    // fail, the client is dropped as stalled.
                    let both = Interest::READABLE | Interest::WRITABLE;
                    self.watching_output = self.watching_output
                        || registry.reregister(&mut self.stream, self.token, both).is_ok();
                    return;
                }
            }
        }
    }
}
