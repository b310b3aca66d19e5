//! One client: its requests in and its answers out, in bounded memory and without blocking.

use std::io::{ErrorKind, Read};
use std::time::{Duration, Instant};

use mio::net::UnixStream;
use nix::errno::Errno;

use super::framer::Framer;
use super::message::MAX_REQUEST_LEN;
use super::sensors::Sensors;
use super::session::{InvalidRequest, SenseSession};
use crate::sys::socket::send;

const READ_LEN: usize = 4096;

/// How far answers are written ahead of their reader. One that fits goes in one piece.
const MAX_OUTPUT_LEN: usize = 16 << 10;

/// How long a turn may take, before other clients have theirs.
const TIME_SLICE: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ConnectionState {
    Runnable,
    /// Only its socket can move it on.
    WaitingForSocket,
    Closing,
}

pub(super) struct ClientConnection {
    pub state: ConnectionState,
    /// When it last had a turn.
    pub last_turn: Instant,
    stream: UnixStream,
    framer: Framer,
    session: SenseSession,
    output: Vec<u8>,
    /// Nothing more is read, but what was asked before is still answered.
    is_ending: bool,
}

impl ClientConnection {
    pub fn new(stream: UnixStream) -> Self {
        let (framer, session) = (Framer::new(MAX_REQUEST_LEN), SenseSession::default());
        Self {
            state: ConnectionState::Runnable,
            last_turn: Instant::now(),
            stream,
            framer,
            session,
            output: Vec::new(),
            is_ending: false,
        }
    }

    pub fn turn(&mut self, sensors: &mut Sensors, kernel_release: &[u8]) {
        self.last_turn = Instant::now();
        self.state = self.flush().unwrap_or_else(|| {
            let state = self.work(sensors, kernel_release);
            self.flush().unwrap_or(state)
        });
    }

    fn work(&mut self, sensors: &mut Sensors, kernel_release: &[u8]) -> ConnectionState {
        loop {
            if self.is_ending {
                return ConnectionState::Closing;
            } else if self.output.len() >= MAX_OUTPUT_LEN
                || self.last_turn.elapsed() >= TIME_SLICE && !self.session.is_discovering()
            {
                return ConnectionState::Runnable;
            } else if self.session.is_busy() {
                self.session.continue_reply(sensors, &mut self.output);
            } else if let Some(frame) = self.framer.next() {
                let begun =
                    self.session
                        .handle_frame(frame, sensors, kernel_release, &mut self.output);
                // Records are not to be used up for one that has asked and gone.
                let has_gone =
                    self.session.is_busy() && send(&self.stream, &[]) == Err(Errno::EPIPE);
                self.is_ending = matches!(begun, Err(InvalidRequest)) || has_gone;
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

    /// `None` once all has gone.
    fn flush(&mut self) -> Option<ConnectionState> {
        while !self.output.is_empty() {
            match send(&self.stream, &self.output) {
                Ok(sent) => drop(self.output.drain(..sent)),
                Err(Errno::EAGAIN) => return Some(ConnectionState::WaitingForSocket),
                Err(_) => return Some(ConnectionState::Closing),
            }
        }
        self.output = Vec::new();
        None
    }
}
