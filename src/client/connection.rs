//! One connection to perpd's control socket, which sends requests and reassembles replies.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::PollFlags;

use super::Error;
use crate::lasagna::pkt::Packet;
use crate::proto::{Assembler, DecodeError, ErrorCode, LEVEL, Reply, Request};
use crate::sys::descriptors::is_ready;
use crate::sys::socket;

const INITIAL_READ_LEN: usize = 512;
const MAX_READ_LEN: usize = 64 << 10;

#[derive(Debug)]
pub(super) struct ControlConnection {
    pub stream: UnixStream,
    /// How long perpd has to answer.
    timeout: Duration,
    buffer: Vec<u8>,
    /// How many bytes at the start of `buffer` have been decoded.
    taken: usize,
    /// The size of the next read. The size starts small and grows while reads fill it, so that a
    /// short exchange touches little memory.
    read_len: usize,
    assembler: Assembler,
    handshake_done: bool,
}

impl ControlConnection {
    pub fn connect(path: &Path, timeout: Duration) -> Result<Self, Error> {
        Ok(Self {
            stream: socket::connect(path, timeout).map_err(Error::Connect)?,
            timeout,
            buffer: Vec::new(),
            taken: 0,
            read_len: INITIAL_READ_LEN,
            assembler: Assembler::default(),
            handshake_done: false,
        })
    }

    /// Sends `requests` in one write. Requests are far too small to be sent in part, so after an
    /// error none of them has arrived.
    pub fn send(&self, requests: &[Request]) -> Result<(), Error> {
        let mut bytes = Vec::new();
        for request in requests {
            request.encode(&mut bytes);
        }
        socket::send(&self.stream, &bytes).map_err(|errno| Error::Io(errno.into()))?;
        Ok(())
    }

    /// Makes the handshake, unless this connection has already made it.
    pub fn handshake(&mut self) -> Result<(), Error> {
        if self.handshake_done {
            return Ok(());
        }
        self.send(&[Request::Hello(LEVEL)])?;
        self.read_hello()
    }

    /// Reads the reply to a handshake.
    pub fn read_hello(&mut self) -> Result<(), Error> {
        match self.read_reply()? {
            Reply::Hello(1..) => self.handshake_done = true,
            Reply::Hello(0) | Reply::Code(ErrorCode::EPROTO) => return Err(Error::Unsupported),
            other => return Err(unexpected(other)),
        }
        Ok(())
    }

    /// Reads the next reply. It is an error if none arrives within the connection's timeout.
    pub fn read_reply(&mut self) -> Result<Reply, Error> {
        self.receive(Some(self.timeout))?
            .ok_or_else(|| Error::Io(Errno::ETIMEDOUT.into()))
    }

    /// Reads the next reply, or returns `None` if `timeout` passes first.
    pub fn receive(&mut self, timeout: Option<Duration>) -> Result<Option<Reply>, Error> {
        let began = Instant::now();
        loop {
            while let Some((packet, rest)) = Packet::split(&self.buffer[self.taken..]) {
                self.taken = self.buffer.len() - rest.len();
                if let Some(reply) = self.assembler.push(packet).map_err(Error::Protocol)? {
                    return Ok(Some(reply));
                }
            }
            let left = timeout.map(|timeout| timeout.saturating_sub(began.elapsed()));
            // Even after the timeout, read what has already arrived. The program may have been
            // suspended while perpd answered in time.
            if left == Some(Duration::ZERO)
                && is_ready(self.stream.as_fd(), PollFlags::POLLIN, Duration::ZERO) != Ok(true)
            {
                return Ok(None);
            }
            // A socket's timeout cannot be zero. At zero the socket is readable, so none is needed.
            let read_timeout = left.filter(|left| !left.is_zero());
            self.fill(read_timeout).map_err(Error::Io)?;
        }
    }

    /// Reads once from the socket into `buffer`. A timeout or an interruption is not an error.
    fn fill(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        self.stream.set_read_timeout(timeout)?;
        self.buffer.drain(..self.taken);
        self.taken = 0;
        match socket::receive(&self.stream, &mut self.buffer, self.read_len) {
            Ok(0) => return Err(Errno::ECONNRESET.into()),
            Ok(count) if count == self.read_len => self.read_len = MAX_READ_LEN.min(8 * count),
            Ok(_) | Err(Errno::EINTR | Errno::EAGAIN) => {}
            Err(errno) => return Err(errno.into()),
        }
        Ok(())
    }
}

/// The error for a reply that is not the expected one.
pub(super) fn unexpected(reply: Reply) -> Error {
    match reply {
        Reply::Code(code) if code != ErrorCode::SUCCESS => Error::Refused(code),
        other => Error::Protocol(DecodeError::Kind(other.kind())),
    }
}
