//! One client: its requests in and its answers out, in bounded memory and without blocking.

use std::io::{ErrorKind, Read};
use std::time::{Duration, Instant};

use mio::net::UnixStream;
use nix::errno::Errno;

use super::answers::{Dialogue, Dismissal};
use super::framer::Framer;
use super::message::LONGEST_REQUEST;
use super::sensors::Sensors;
use crate::sys::socket::send;

const READ_LEN: usize = 4096;

/// How far answers are written ahead of their reader. One that fits goes in one piece.
const AHEAD: usize = 16 << 10;

/// How long a turn may take, before other clients have theirs.
const SLICE: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Turn,
    /// Only its socket can move it on.
    Event,
    Closing,
}

pub(super) struct Connection {
    pub need: Need,
    /// When it last had a turn.
    pub heard: Instant,
    stream: UnixStream,
    framer: Framer,
    dialogue: Dialogue,
    output: Vec<u8>,
    /// Nothing more is read, but what was asked before is still answered.
    is_ending: bool,
}

impl Connection {
    pub fn new(stream: UnixStream) -> Self {
        let (framer, dialogue) = (Framer::new(LONGEST_REQUEST), Dialogue::default());
        Self {
            need: Need::Turn,
            heard: Instant::now(),
            stream,
            framer,
            dialogue,
            output: Vec::new(),
            is_ending: false,
        }
    }

    pub fn turn(&mut self, sensors: &mut Sensors, release: &[u8]) {
        self.heard = Instant::now();
        self.need = self.flush().unwrap_or_else(|| {
            let need = self.work(sensors, release);
            self.flush().unwrap_or(need)
        });
    }

    fn work(&mut self, sensors: &mut Sensors, release: &[u8]) -> Need {
        loop {
            if self.is_ending {
                return Need::Closing;
            } else if self.output.len() >= AHEAD
                || self.heard.elapsed() >= SLICE && !self.dialogue.is_discovering()
            {
                return Need::Turn;
            } else if self.dialogue.is_busy() {
                self.dialogue.go_on(sensors, &mut self.output);
            } else if let Some(frame) = self.framer.next() {
                let begun = self
                    .dialogue
                    .begin(frame, sensors, release, &mut self.output);
                // Records are not to be used up for one that has asked and gone.
                let has_gone =
                    self.dialogue.is_busy() && send(&self.stream, &[]) == Err(Errno::EPIPE);
                self.is_ending = matches!(begun, Err(Dismissal)) || has_gone;
            } else {
                let mut buffer = [0; READ_LEN];
                match self.stream.read(&mut buffer) {
                    Ok(count @ 1..) => self.framer.push(&buffer[..count]),
                    Err(error) if error.kind() == ErrorKind::WouldBlock => return Need::Event,
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Ok(0) | Err(_) => self.is_ending = true,
                }
            }
        }
    }

    /// `None` once all has gone.
    fn flush(&mut self) -> Option<Need> {
        while !self.output.is_empty() {
            match send(&self.stream, &self.output) {
                Ok(sent) => drop(self.output.drain(..sent)),
                Err(Errno::EAGAIN) => return Some(Need::Event),
                Err(_) => return Some(Need::Closing),
            }
        }
        self.output = Vec::new();
        None
    }
}
