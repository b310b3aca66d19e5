//! perpsh's exchange of requests and replies with its server.
//!
//! The protocol has no acknowledgements. To confirm a request, perpsh sends a *probe* after it,
//! which is a `list` request on a new channel. The server handles messages in order, so the reply
//! to the probe shows that the server has got past the request.

use std::collections::VecDeque;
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

/// How long to wait for the reply to a probe.
pub(super) const LIST_TIMEOUT: Duration = Duration::from_secs(1);

/// How many probes in a row may go unanswered, before the server's first reply and after it.
const MAX_TRIES_BEFORE_CONTACT: u32 = 5;
const MAX_TRIES_AFTER_CONTACT: u32 = 30;

/// The Kubos client chooses channel numbers below this, so perpsh's numbers never clash with them.
const MIN_CHANNEL: u32 = 1_000_000;

/// The replies that arrived while a request was being confirmed.
struct Confirmation {
    entries: Vec<ListEntry>,
    /// The server's error text, if it refused the request.
    error: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum PauseState {
    NeverPaused,
    Paused,
    /// A resume was sent. The datagram may have been lost, so it is repeated with every probe.
    Resumed,
}

pub(super) struct ServerConnection {
    transport: Transport,
    server: SocketAddr,
    buffer: Vec<u8>,
    /// Replies that arrived while a confirmation was awaited, and that `receive` has yet to return.
    queued_replies: VecDeque<(ChannelId, ShellReply)>,
    pause_state: PauseState,
    has_received_reply: bool,
    /// True if a datagram has been sent since the last confirmation.
    has_unconfirmed: bool,
    /// True if the server's port has closed. This is reported only after all replies have been
    /// read.
    is_refused: bool,
    unanswered_probes: u32,
}

impl ServerConnection {
    pub fn open(mut server: SocketAddr) -> Result<Self, SystemError> {
        // An IPv4-mapped IPv6 address is reached through IPv4.
        let ip = server.ip().to_canonical();
        if ip.is_ipv4() {
            server = SocketAddr::new(ip, server.port());
        }
        Ok(Self {
            transport: Transport::open(server)?,
            server,
            buffer: vec![0; MAX_DATAGRAM_LEN],
            queued_replies: VecDeque::new(),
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

    /// Asks the server to send nothing until the next resume or probe.
    pub fn pause(&mut self) -> Result<(), SystemError> {
        if self.pause_state == PauseState::Paused {
            return Ok(());
        }
        self.pause_state = PauseState::Paused;
        self.send_datagram(&[PAUSE])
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
        // The send is tried twice, because the first error may belong to an earlier datagram.
        for _ in 0..2 {
            let Err(errno) = self.transport.send(datagram) else {
                break;
            };
            self.handle_socket_error(errno)?;
        }
        Ok(())
    }

    /// Sends a probe, and returns its channel. Fails if too many probes have gone unanswered.
    ///
    /// Each probe has a new channel, so that a late reply is not mistaken for the reply to a later
    /// probe.
    pub fn send_probe(&mut self) -> Result<ChannelId, Failure> {
        let max_tries = if self.has_received_reply {
            MAX_TRIES_AFTER_CONTACT
        } else {
            MAX_TRIES_BEFORE_CONTACT
        };
        if self.unanswered_probes == max_tries {
            let hint = if self.has_received_reply {
                ""
            } else {
                "; it serves only its own user, root, and those that --allow names"
            };
            return Err(Failure::fatal(format_args!(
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

    /// Returns the server's channels.
    pub fn list(&mut self) -> Result<Vec<ListEntry>, Failure> {
        Ok(self.confirm(None)?.entries)
    }

    /// Sends a request once, and waits until the server has got past it. Returns the server's error
    /// text if it refused the request.
    pub fn send_confirmed(
        &mut self,
        channel: ChannelId,
        request: &ShellRequest,
    ) -> Result<Option<String>, Failure> {
        self.send(channel, request)?;
        Ok(self.confirm(Some(channel))?.error)
    }

    /// Sends probes until one is answered. `channel` is the channel of the request to confirm.
    fn confirm(&mut self, channel: Option<ChannelId>) -> Result<Confirmation, Failure> {
        let mut error = None;
        let mut probes = Vec::new();
        loop {
            probes.push(self.send_probe()?);
            if let Some(entries) = self.await_list(&probes, channel, &mut error)? {
                self.has_unconfirmed = false;
                return Ok(Confirmation { entries, error });
            }
        }
    }

    /// Waits for the reply to one of `probes`, and returns `None` after [`LIST_TIMEOUT`].
    ///
    /// An error that arrives on `channel` meanwhile is stored in `error`. Other replies on
    /// `channel` are queued for `receive`.
    fn await_list(
        &mut self,
        probes: &[ChannelId],
        channel: Option<ChannelId>,
        error: &mut Option<String>,
    ) -> Result<Option<Vec<ListEntry>>, SystemError> {
        let began = Instant::now();
        while let Some(remaining) = LIST_TIMEOUT.checked_sub(began.elapsed()) {
            is_ready(self.as_fd(), PollFlags::POLLIN, remaining)
                .context("cannot wait for an answer")?;
            let Some((id, reply)) = self.read()? else {
                continue;
            };
            match reply {
                ShellReply::List(_, entries) if probes.contains(&id) => return Ok(Some(entries)),
                _ if Some(id) != channel => {}
                ShellReply::Error(text) => *error = Some(text),
                reply => self.queued_replies.push_back((id, reply)),
            }
        }
        Ok(None)
    }

    /// Returns the next reply and its channel, without blocking.
    pub fn receive(&mut self) -> Result<Option<(ChannelId, ShellReply)>, SystemError> {
        match self.queued_replies.pop_front() {
            Some(queued) => Ok(Some(queued)),
            None => self.read(),
        }
    }

    /// Reads one datagram. Returns `None` if none is waiting, or if it is not a valid reply.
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
                Err(errno) => {
                    self.handle_socket_error(errno)?;
                    return Ok(None);
                }
            }
        };
        let ShellFrame::Message(channel, Ok(reply)) = ShellReply::decode(&self.buffer[..len])
        else {
            return Ok(None);
        };
        self.has_received_reply = true;
        self.unanswered_probes = 0;
        Ok(Some((channel, reply)))
    }

    /// Decides whether a socket error is fatal.
    ///
    /// Once the server has replied, errors are tolerated, because a link that is down may come
    /// back. A closed port means that the server and our process are gone, so it is recorded for
    /// `read` to report.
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

/// Confirms the last requests before the socket is closed, for two reasons. A server would block
/// the process of a remote client that left while paused. And perpshd 0.1.0 drops the datagrams of
/// a socket that has since been closed.
impl Drop for ServerConnection {
    fn drop(&mut self) {
        if self.has_unconfirmed
            && let Ok(probe) = self.send_probe()
        {
            let _ = self.await_list(&[probe], None, &mut None);
        }
    }
}

impl AsFd for ServerConnection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.transport.as_fd()
    }
}

/// Chooses a random channel number.
pub(super) fn new_channel() -> Result<ChannelId, SystemError> {
    let random_number = u32::from_ne_bytes(random::bytes()?);
    let number = MIN_CHANNEL + random_number % (u32::MAX - MIN_CHANNEL);
    Ok(ChannelId(number.into()))
}
