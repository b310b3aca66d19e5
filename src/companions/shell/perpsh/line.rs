//! The client's exchange with its server.
//!
//! The protocol acknowledges nothing, so a request is confirmed by the answer to a `list` sent after it.

use std::collections::VecDeque;
use std::mem;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::PollFlags;

use super::transport::Transport;
use crate::cli::Failure;
use crate::companions::random;
use crate::companions::shell::LONGEST_DATAGRAM;
use crate::companions::shell::message::{
    ChannelId, Entry, Form, Frame, PAUSE, RESUME, Reply, Request,
};
use crate::error::{Context, SystemError};
use crate::sys::descriptors::is_ready;
use crate::sys::seqpacket::Received;

/// How long a `list` is waited for, and how many may go unanswered before the first answer and after it.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);
const FIRST_TRIES: u32 = 5;
const LATER_TRIES: u32 = 30;

/// The Kubos client's channels are below this.
const LOWEST_CHANNEL: u32 = 1_000_000;

pub(super) struct Confirmation {
    pub entries: Vec<Entry>,
    /// The answer to the request, if it was refused.
    pub error: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Flow {
    Untouched,
    Paused,
    /// That frame may have been lost.
    Resumed,
}

pub(super) struct Line {
    transport: Transport,
    server: SocketAddr,
    buffer: Vec<u8>,
    /// What came while a confirmation was awaited.
    early: VecDeque<(ChannelId, Reply)>,
    flow: Flow,
    has_heard: bool,
    has_unconfirmed: bool,
    /// The server has gone, which is told only once all that it sent has been taken.
    is_refused: bool,
    unanswered: u32,
}

impl Line {
    pub fn open(server: SocketAddr) -> Result<Self, SystemError> {
        let server = if server.ip().to_canonical().is_ipv4() {
            (server.ip().to_canonical(), server.port()).into()
        } else {
            server
        };
        let (buffer, early) = (vec![0; LONGEST_DATAGRAM], VecDeque::new());
        Ok(Self {
            transport: Transport::open(server)?,
            server,
            buffer,
            early,
            flow: Flow::Untouched,
            has_heard: false,
            has_unconfirmed: false,
            is_refused: false,
            unanswered: 0,
        })
    }

    pub fn send(&mut self, channel: ChannelId, request: &Request) -> Result<(), SystemError> {
        self.send_datagram(&request.encode(channel))
    }

    pub fn pause(&mut self) -> Result<(), SystemError> {
        if mem::replace(&mut self.flow, Flow::Paused) == Flow::Paused {
            Ok(())
        } else {
            self.send_datagram(&[PAUSE])
        }
    }

    pub fn resume(&mut self) -> Result<(), SystemError> {
        if self.flow != Flow::Paused {
            return Ok(());
        }
        self.flow = Flow::Resumed;
        self.send_datagram(&[RESUME])
    }

    fn send_datagram(&mut self, datagram: &[u8]) -> Result<(), SystemError> {
        self.has_unconfirmed = true;
        // The first error may be an earlier datagram's.
        for _ in 0..2 {
            let Err(errno) = self.transport.send(datagram) else {
                break;
            };
            self.overlook(errno)?;
        }
        Ok(())
    }

    /// On a channel of its own, so that its answer is not taken for a later one's.
    pub fn ask_for_list(&mut self) -> Result<ChannelId, Failure> {
        if self.unanswered
            == if self.has_heard {
                LATER_TRIES
            } else {
                FIRST_TRIES
            }
        {
            let hint = if self.has_heard {
                ""
            } else {
                "; it serves only its own user, root, and those that --allow names"
            };
            return Err(Failure::refusal(format_args!(
                "no answer from perpshd at {}{hint}",
                self.server
            )));
        }
        self.unanswered += 1;
        if self.flow != Flow::Untouched {
            self.flow = Flow::Resumed;
            self.send_datagram(&[RESUME])?;
        }
        let channel = new_channel()?;
        self.send(channel, &Request::List(Form::Maps))?;
        Ok(channel)
    }

    /// Sends the request once, and returns when the server has got past it.
    pub fn confirm(
        &mut self,
        request: Option<(ChannelId, Request)>,
    ) -> Result<Confirmation, Failure> {
        let channel = request
            .map(|(channel, request)| self.send(channel, &request).map(|()| channel))
            .transpose()?;
        let (mut error, mut asked) = (None, Vec::new());
        loop {
            asked.push(self.ask_for_list()?);
            if let Some(entries) = self.await_list(&asked, channel, &mut error)? {
                self.has_unconfirmed = false;
                return Ok(Confirmation { entries, error });
            }
        }
    }

    /// What comes on `channel` meanwhile is kept.
    fn await_list(
        &mut self,
        asked: &[ChannelId],
        channel: Option<ChannelId>,
        error: &mut Option<String>,
    ) -> Result<Option<Vec<Entry>>, SystemError> {
        let began = Instant::now();
        while let Some(left) = PATIENCE.checked_sub(began.elapsed()) {
            is_ready(self.as_fd(), PollFlags::POLLIN, left).context("cannot wait for an answer")?;
            match self.read()? {
                Some((id, Reply::List(_, entries))) if asked.contains(&id) => {
                    return Ok(Some(entries));
                }
                Some((id, Reply::Error(text))) if Some(id) == channel => *error = Some(text),
                Some(other) if Some(other.0) == channel => self.early.push_back(other),
                _ => {}
            }
        }
        Ok(None)
    }

    /// It does not wait.
    pub fn receive(&mut self) -> Result<Option<(ChannelId, Reply)>, SystemError> {
        self.early
            .pop_front()
            .map_or_else(|| self.read(), |early| Ok(Some(early)))
    }

    fn read(&mut self) -> Result<Option<(ChannelId, Reply)>, SystemError> {
        let len = loop {
            match self.transport.receive(&mut self.buffer) {
                Ok(Received::Message { len }) => break len,
                Ok(Received::Nothing) if !self.is_refused => return Ok(None),
                Ok(Received::End) if !self.has_heard => return Err(self.failure(Errno::ECONNRESET)),
                Ok(Received::Nothing | Received::End) => {
                    return Err(self.failure(Errno::ECONNREFUSED));
                }
                Err(Errno::ECONNREFUSED) => self.overlook(Errno::ECONNREFUSED)?,
                Err(errno) => return self.overlook(errno).map(|()| None),
            }
        };
        let Frame::Message(channel, Ok(reply)) = Reply::decode(&self.buffer[..len]) else {
            return Ok(None);
        };
        (self.has_heard, self.unanswered) = (true, 0);
        Ok(Some((channel, reply)))
    }

    /// A link that is down may come back, but a port that is closed has lost our process.
    fn overlook(&mut self, errno: Errno) -> Result<(), SystemError> {
        self.transport.clear_errors();
        self.is_refused |= errno == Errno::ECONNREFUSED;
        let is_transient = matches!(errno, Errno::EAGAIN | Errno::EINTR) || self.has_heard;
        if is_transient {
            Ok(())
        } else {
            Err(self.failure(errno))
        }
    }

    fn failure(&self, errno: Errno) -> SystemError {
        match errno {
            Errno::ECONNREFUSED => {
                SystemError::new(format_args!("no perpshd listens at {}", self.server), errno)
            }
            Errno::ECONNRESET => SystemError::new(
                format_args!(
                    "no answer from perpshd at {}; it serves only its own user and root",
                    self.server
                ),
                errno,
            ),
            Errno::EMSGSIZE => SystemError::new("the command line does not fit a datagram", errno),
            _ => SystemError::new(
                format_args!("cannot reach perpshd at {}", self.server),
                errno,
            ),
        }
    }
}

/// A server would hold a process up for a remote client that left while paused, and perpshd 0.1.0
/// drops what a closed socket has sent. So the last requests are confirmed.
impl Drop for Line {
    fn drop(&mut self) {
        if let Some(Ok(asked)) = self.has_unconfirmed.then(|| self.ask_for_list()) {
            let _ = self.await_list(&[asked], None, &mut None);
        }
    }
}

impl AsFd for Line {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.transport.as_fd()
    }
}

pub(super) fn new_channel() -> Result<ChannelId, SystemError> {
    let number = u32::from_ne_bytes(random::bytes()?);
    Ok(ChannelId(
        (LOWEST_CHANNEL + number % (u32::MAX - LOWEST_CHANNEL)).into(),
    ))
}
