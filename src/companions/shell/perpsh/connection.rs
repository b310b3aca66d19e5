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
use crate::companions::shell::MAX_DATAGRAM_LEN;
use crate::companions::shell::message::{
    ChannelId, ListEntry, ListFormat, PAUSE, RESUME, ShellFrame, ShellReply, ShellRequest,
};
use crate::error::{Context, SystemError};
use crate::sys::descriptors::is_ready;
use crate::sys::seqpacket::Received;

/// How long a `list` is waited for, and how many may go unanswered before the first answer and after it.
pub(super) const LIST_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_TRIES_BEFORE_CONTACT: u32 = 5;
const MAX_TRIES_AFTER_CONTACT: u32 = 30;

/// The Kubos client's channels are below this.
const MIN_CHANNEL: u32 = 1_000_000;

pub(super) struct Confirmation {
    pub entries: Vec<ListEntry>,
    /// The answer to the request, if it was refused.
    pub error: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum PauseState {
    NeverPaused,
    Paused,
    /// That frame may have been lost.
    Resumed,
}

pub(super) struct ServerConnection {
    transport: Transport,
    server: SocketAddr,
    buffer: Vec<u8>,
    /// What came while a confirmation was awaited.
    queued_replies: VecDeque<(ChannelId, ShellReply)>,
    pause_state: PauseState,
    has_received_reply: bool,
    has_unconfirmed: bool,
    /// The server has gone, which is told only once all that it sent has been taken.
    is_refused: bool,
    unanswered_probes: u32,
}

impl ServerConnection {
    pub fn open(server: SocketAddr) -> Result<Self, SystemError> {
        let server = if server.ip().to_canonical().is_ipv4() {
            (server.ip().to_canonical(), server.port()).into()
        } else {
            server
        };
        let (buffer, queued_replies) = (vec![0; MAX_DATAGRAM_LEN], VecDeque::new());
        Ok(Self {
            transport: Transport::open(server)?,
            server,
            buffer,
            queued_replies,
            pause_state: PauseState::NeverPaused,
            has_received_reply: false,
            has_unconfirmed: false,
            is_refused: false,
            unanswered_probes: 0,
        })
    }

    pub fn send(&mut self, channel: ChannelId, request: &ShellRequest) -> Result<(), SystemError> {
        self.send_datagram(&request.encode(channel))
    }

    pub fn pause(&mut self) -> Result<(), SystemError> {
        if mem::replace(&mut self.pause_state, PauseState::Paused) == PauseState::Paused {
            Ok(())
        } else {
            self.send_datagram(&[PAUSE])
        }
    }

    pub fn resume(&mut self) -> Result<(), SystemError> {
        if self.pause_state != PauseState::Paused {
            return Ok(());
        }
        self.pause_state = PauseState::Resumed;
        self.send_datagram(&[RESUME])
    }

    fn send_datagram(&mut self, datagram: &[u8]) -> Result<(), SystemError> {
        self.has_unconfirmed = true;
        // The first error may be an earlier datagram's.
        for _ in 0..2 {
            let Err(errno) = self.transport.send(datagram) else {
                break;
            };
            self.handle_socket_error(errno)?;
        }
        Ok(())
    }

    /// On a channel of its own, so that its answer is not taken for a later one's.
    pub fn send_probe(&mut self) -> Result<ChannelId, Failure> {
        if self.unanswered_probes
            == if self.has_received_reply {
                MAX_TRIES_AFTER_CONTACT
            } else {
                MAX_TRIES_BEFORE_CONTACT
            }
        {
            let hint = if self.has_received_reply {
                ""
            } else {
                "; it serves only its own user, root, and those that --allow names"
            };
            return Err(Failure::refusal(format_args!(
                "no answer from perpshd at {}{hint}",
                self.server
            )));
        }
        self.unanswered_probes += 1;
        if self.pause_state != PauseState::NeverPaused {
            self.pause_state = PauseState::Resumed;
            self.send_datagram(&[RESUME])?;
        }
        let channel = new_channel()?;
        self.send(channel, &ShellRequest::List(ListFormat::Maps))?;
        Ok(channel)
    }

    /// Sends the request once, and returns when the server has got past it.
    pub fn confirm(
        &mut self,
        request: Option<(ChannelId, ShellRequest)>,
    ) -> Result<Confirmation, Failure> {
        let channel = request
            .map(|(channel, request)| self.send(channel, &request).map(|()| channel))
            .transpose()?;
        let (mut error, mut asked) = (None, Vec::new());
        loop {
            asked.push(self.send_probe()?);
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
    ) -> Result<Option<Vec<ListEntry>>, SystemError> {
        let began = Instant::now();
        while let Some(left) = LIST_TIMEOUT.checked_sub(began.elapsed()) {
            is_ready(self.as_fd(), PollFlags::POLLIN, left).context("cannot wait for an answer")?;
            match self.read()? {
                Some((id, ShellReply::List(_, entries))) if asked.contains(&id) => {
                    return Ok(Some(entries));
                }
                Some((id, ShellReply::Error(text))) if Some(id) == channel => *error = Some(text),
                Some(other) if Some(other.0) == channel => self.queued_replies.push_back(other),
                _ => {}
            }
        }
        Ok(None)
    }

    /// It does not wait.
    pub fn receive(&mut self) -> Result<Option<(ChannelId, ShellReply)>, SystemError> {
        self.queued_replies
            .pop_front()
            .map_or_else(|| self.read(), |queued_replies| Ok(Some(queued_replies)))
    }

    fn read(&mut self) -> Result<Option<(ChannelId, ShellReply)>, SystemError> {
        let len = loop {
            match self.transport.receive(&mut self.buffer) {
                Ok(Received::Message { len }) => break len,
                Ok(Received::Nothing) if !self.is_refused => return Ok(None),
                Ok(Received::End) if !self.has_received_reply => {
                    return Err(self.failure(Errno::ECONNRESET));
                }
                Ok(Received::Nothing | Received::End) => {
                    return Err(self.failure(Errno::ECONNREFUSED));
                }
                Err(Errno::ECONNREFUSED) => self.handle_socket_error(Errno::ECONNREFUSED)?,
                Err(errno) => return self.handle_socket_error(errno).map(|()| None),
            }
        };
        let ShellFrame::Message(channel, Ok(reply)) = ShellReply::decode(&self.buffer[..len])
        else {
            return Ok(None);
        };
        (self.has_received_reply, self.unanswered_probes) = (true, 0);
        Ok(Some((channel, reply)))
    }

    /// A link that is down may come back, but a port that is closed has lost our process.
    fn handle_socket_error(&mut self, errno: Errno) -> Result<(), SystemError> {
        self.transport.clear_errors();
        self.is_refused |= errno == Errno::ECONNREFUSED;
        let is_transient = matches!(errno, Errno::EAGAIN | Errno::EINTR) || self.has_received_reply;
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
impl Drop for ServerConnection {
    fn drop(&mut self) {
        if let Some(Ok(asked)) = self.has_unconfirmed.then(|| self.send_probe()) {
            let _ = self.await_list(&[asked], None, &mut None);
        }
    }
}

impl AsFd for ServerConnection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.transport.as_fd()
    }
}

pub(super) fn new_channel() -> Result<ChannelId, SystemError> {
    let number = u32::from_ne_bytes(random::bytes()?);
    Ok(ChannelId(
        (MIN_CHANNEL + number % (u32::MAX - MIN_CHANNEL)).into(),
    ))
}
