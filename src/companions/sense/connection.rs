//! The connection of one client. Requests are read and replies are written without blocking, and in
//! bounded memory.

use std::io::{ErrorKind, Read};
use std::time::{Duration, Instant};

use mio::net::UnixStream;
use nix::errno::Errno;

use super::framer::Framer;
use super::message::MAX_REQUEST_LEN;
use super::sensors::Sensors;
use super::session::SenseSession;
use crate::sys::socket::send;

const READ_LEN: usize = 4096;

/// No more replies are produced while this many bytes wait to be sent. A reply that is shorter than
/// this is sent in one piece.
const MAX_OUTPUT_LEN: usize = 16 << 10;

/// How long one client's turn may take, before the other clients have theirs.
const TIME_SLICE: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ConnectionState {
    /// The connection has work to do in the next turn of the loop.
    Runnable,
    /// The connection can do nothing until its socket is readable or writable.
    WaitingForSocket,
    Closing,
}

pub(super) struct ClientConnection {
    pub state: ConnectionState,
    /// When the connection's most recent turn began.
    pub last_turn: Instant,
    stream: UnixStream,
    framer: Framer,
    session: SenseSession,
    output: Vec<u8>,
    /// True if nothing more is read. The earlier requests are still answered.
    is_ending: bool,
}

impl ClientConnection {
    pub fn new(stream: UnixStream) -> Self {
        Self {
            state: ConnectionState::Runnable,
            last_turn: Instant::now(),
            stream,
            framer: Framer::new(MAX_REQUEST_LEN),
            session: SenseSession::default(),
            output: Vec::new(),
            is_ending: false,
        }
    }

    /// Sends pending output and handles requests, for at most one time slice. Sets `state` to what
    /// the connection needs next.
    pub fn turn(&mut self, sensors: &mut Sensors, kernel_release: &[u8]) {
        self.last_turn = Instant::now();
        if let Err(state) = self.flush() {
            self.state = state;
            return;
        }
        self.state = self.handle_requests(sensors, kernel_release);
        if let Err(state) = self.flush() {
            self.state = state;
        }
    }

    fn handle_requests(&mut self, sensors: &mut Sensors, kernel_release: &[u8]) -> ConnectionState {
        loop {
            if self.is_ending {
                return ConnectionState::Closing;
            }
            if self.should_yield() {
                return ConnectionState::Runnable;
            }
            if self.session.is_busy() {
                self.session.continue_reply(sensors, &mut self.output);
            } else if let Some(frame) = self.framer.next() {
                let result =
                    self.session
                        .handle_frame(frame, sensors, kernel_release, &mut self.output);
                // Records must not be marked as read for a client that has already disconnected.
                let has_gone =
                    self.session.is_busy() && send(&self.stream, &[]) == Err(Errno::EPIPE);
                self.is_ending = result.is_err() || has_gone;
            } else {
                let mut buffer = [0; READ_LEN];
                match self.stream.read(&mut buffer) {
                    Ok(count @ 1..) => self.framer.push(&buffer[..count]),
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {
                        return ConnectionState::WaitingForSocket;
                    }
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Ok(0) | Err(_) => self.is_ending = true,
                }
            }
        }
    }

    /// True if the turn should end. A discovery may overrun the time slice, so that it is sent in
    /// one piece.
    fn should_yield(&self) -> bool {
        self.output.len() >= MAX_OUTPUT_LEN
            || (self.last_turn.elapsed() >= TIME_SLICE && !self.session.is_discovering())
    }

    /// Sends the pending output. If some remains, the error is the state that the connection is in.
    fn flush(&mut self) -> Result<(), ConnectionState> {
        while !self.output.is_empty() {
            match send(&self.stream, &self.output) {
                Ok(sent) => drop(self.output.drain(..sent)),
                Err(Errno::EAGAIN) => return Err(ConnectionState::WaitingForSocket),
                Err(_) => return Err(ConnectionState::Closing),
            }
        }
        // The buffer is freed, so that an idle client uses little memory.
        self.output = Vec::new();
        Ok(())
    }
}
