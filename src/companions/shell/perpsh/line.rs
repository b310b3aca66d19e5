//! The client's socket. The protocol acknowledges nothing, so a `list` behind a request does that.

use std::collections::VecDeque;
use std::mem;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::socket::{MsgFlags, recv, setsockopt, sockopt};

use crate::cli::Failure;
use crate::companions::random;
use crate::companions::shell::LONGEST_DATAGRAM;
use crate::companions::shell::message::{ChannelId, Entry, Form, Frame, PAUSE, RESUME, Reply, Request};
use crate::sys::descriptors::is_ready;
use crate::sys::udp;
use crate::text::{Cause, Context, SystemError};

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
    socket: UdpSocket,
    server: SocketAddr,
    buffer: Vec<u8>,
    /// What came while a confirmation was awaited.
    early: VecDeque<(ChannelId, Reply)>,
    /// It keeps our port from other users in IPv6 too, since perpshd would then distrust it.
    _twin: Option<UdpSocket>,
    flow: Flow,
    has_heard: bool,
    has_unconfirmed: bool,
    /// The server has gone, which is told only once all that it sent has been taken.
    is_refused: bool,
    unanswered: u32,
}

impl Line {
    /// The socket is not connected, since the Kubos service answers from other ports. It has its
    /// port on every address, so that no other user can take that port and send in its name.
    pub fn open(server: SocketAddr) -> Result<Self, SystemError> {
        let server = if server.ip().to_canonical().is_ipv4() {
            (server.ip().to_canonical(), server.port()).into()
        } else {
            server
        };
        let any =
            if server.is_ipv4() { IpAddr::from(Ipv4Addr::UNSPECIFIED) } else { Ipv6Addr::UNSPECIFIED.into() };
        let socket = UdpSocket::bind((any, 0)).context("cannot make a socket")?;
        // Without this, only silence would tell that nothing listens.
        let _ = match server {
            SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4RecvErr, &true),
            SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvErr, &true),
        };
        let _ = setsockopt(&socket, sockopt::RcvBuf, &(1 << 20));
        let twin = socket.local_addr().ok().filter(SocketAddr::is_ipv4).and_then(|own| {
            udp::bind((Ipv6Addr::UNSPECIFIED, own.port()).into(), |it| {
                setsockopt(it, sockopt::Ipv6V6Only, &true)
            })
            .ok()
        });
        let (buffer, early) = (vec![0; LONGEST_DATAGRAM], VecDeque::new());
        Ok(Self {
            socket,
            server,
            buffer,
            early,
            _twin: twin,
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
            let Err(error) = self.socket.send_to(datagram, self.server) else { break };
            self.overlook(Cause::from(error).0)?;
        }
        Ok(())
    }

    /// On a channel of its own, so that its answer is not taken for a later one's.
    pub fn ask_for_list(&mut self) -> Result<ChannelId, Failure> {
        if self.unanswered == if self.has_heard { LATER_TRIES } else { FIRST_TRIES } {
            let hint = if self.has_heard {
                ""
            } else {
                "; it serves only its own user, root, and those that --allow names"
            };
            return Err(Failure::refusal(format_args!("no answer from perpshd at {}{hint}", self.server)));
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
    pub fn confirm(&mut self, request: Option<(ChannelId, Request)>) -> Result<Confirmation, Failure> {
        let channel =
            request.map(|(channel, request)| self.send(channel, &request).map(|()| channel)).transpose()?;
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
                Some((id, Reply::List(_, entries))) if asked.contains(&id) => return Ok(Some(entries)),
                Some((id, Reply::Error(text))) if Some(id) == channel => *error = Some(text),
                Some(other) if Some(other.0) == channel => self.early.push_back(other),
                _ => {}
            }
        }
        Ok(None)
    }

    /// It does not wait.
    pub fn receive(&mut self) -> Result<Option<(ChannelId, Reply)>, SystemError> {
        self.early.pop_front().map_or_else(|| self.read(), |early| Ok(Some(early)))
    }

    fn read(&mut self) -> Result<Option<(ChannelId, Reply)>, SystemError> {
        let len = loop {
            match recv(self.socket.as_raw_fd(), &mut self.buffer, MsgFlags::MSG_DONTWAIT) {
                Ok(len) => break len,
                Err(Errno::EAGAIN) if self.is_refused => return Err(self.failure(Errno::ECONNREFUSED)),
                Err(Errno::ECONNREFUSED) => self.overlook(Errno::ECONNREFUSED)?,
                Err(errno) => return self.overlook(errno).map(|()| None),
            }
        };
        let Frame::Message(channel, Ok(reply)) = Reply::decode(&self.buffer[..len]) else { return Ok(None) };
        (self.has_heard, self.unanswered) = (true, 0);
        Ok(Some((channel, reply)))
    }

    /// A link that is down may come back, but a port that is closed has lost our process.
    fn overlook(&mut self, errno: Errno) -> Result<(), SystemError> {
        // Until these are taken, `poll` does not sleep.
        while recv(self.socket.as_raw_fd(), &mut [], MsgFlags::MSG_ERRQUEUE | MsgFlags::MSG_DONTWAIT).is_ok()
        {
        }
        self.is_refused |= errno == Errno::ECONNREFUSED;
        let may_pass = matches!(errno, Errno::EAGAIN | Errno::EINTR) || self.has_heard;
        if may_pass { Ok(()) } else { Err(self.failure(errno)) }
    }

    fn failure(&self, errno: Errno) -> SystemError {
        match errno {
            Errno::ECONNREFUSED => {
                SystemError::new(format_args!("no perpshd listens at {}", self.server), errno)
            }
            Errno::EMSGSIZE => SystemError::new("the command line does not fit a datagram", errno),
            _ => SystemError::new(format_args!("cannot reach perpshd at {}", self.server), errno),
        }
    }
}

/// perpshd drops what a closed socket has sent, and would hold a process up for a paused one that is remote.
impl Drop for Line {
    fn drop(&mut self) {
        if let Some(Ok(asked)) = self.has_unconfirmed.then(|| self.ask_for_list()) {
            let _ = self.await_list(&[asked], None, &mut None);
        }
    }
}

impl AsFd for Line {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

pub(super) fn new_channel() -> Result<ChannelId, SystemError> {
    let number = u32::from_ne_bytes(random::bytes()?);
    Ok(ChannelId((LOWEST_CHANNEL + number % (u32::MAX - LOWEST_CHANNEL)).into()))
}
