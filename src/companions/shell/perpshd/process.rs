//! A channel's process: its input, and its replies one at a time, from `pid` to `exit`.
//!
//! It is collected only with its last reply. Until then its pid, and so its group's, can be no other's.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal;
use nix::unistd::{read, write};

use super::backlog::Backlog;
use super::launch::{Ends, Launched};
use crate::companions::shell::message::{MOST_DATA, Reply, Stream};
use crate::companions::shell::pieces::Pieces;
use crate::sys::descriptors::is_ready;
use crate::sys::process::{Exit, Pid, SignalNumber, await_exit, has_ended, reap};
use crate::sys::retry_on_eintr;
use crate::sys::terminal::Size;

/// More than a terminal or two pipes hold. What goes on coming after that is from a descendant.
const MOST_AFTER_END: usize = 160 << 10;

const KEPT_AFTER_KILL: Duration = Duration::from_secs(5);

struct Outlet {
    stream: Stream,
    pipe: OwnedFd,
    pieces: Pieces,
}

enum Wiring {
    /// The outlet whose turn it is comes first.
    Pipes {
        stdin: Option<OwnedFd>,
        outlets: Vec<Outlet>,
    },
    Terminal {
        master: OwnedFd,
        pieces: Pieces,
    },
}

pub(super) enum Progress {
    Nothing,
    Reply(Reply),
    /// The process has been collected.
    Last(Reply),
}

pub(super) struct Process {
    pub pid: Pid,
    /// The pipe that tells how the exec went, until it has.
    news: Option<OwnedFd>,
    wiring: Wiring,
    /// When it was first sent SIGKILL.
    killed: Option<Instant>,
    read_after_end: usize,
}

impl Process {
    pub fn new(Launched { pid, ends, news }: Launched) -> Self {
        let outlet = |stream, pipe| Outlet {
            stream,
            pipe,
            pieces: Pieces::default(),
        };
        let wiring = match ends {
            Ends::Pipes([stdin, stdout, stderr]) => Wiring::Pipes {
                stdin: Some(stdin),
                outlets: vec![
                    outlet(Stream::Stdout, stdout),
                    outlet(Stream::Stderr, stderr),
                ],
            },
            Ends::Terminal(master) => Wiring::Terminal {
                master,
                pieces: Pieces::default(),
            },
        };
        Self {
            pid,
            news: Some(news),
            killed: None,
            wiring,
            read_after_end: 0,
        }
    }

    /// Nothing is ever taken off again: a stray event only has a process looked at for nothing.
    pub fn watch(&self, registry: &Registry, token: Token) -> io::Result<()> {
        let watch = |fd: &OwnedFd, interest| {
            registry.register(&mut SourceFd(&fd.as_raw_fd()), token, interest)
        };
        if let Some(news) = &self.news {
            watch(news, Interest::READABLE)?;
        }
        match &self.wiring {
            Wiring::Pipes { stdin, outlets } => {
                stdin
                    .iter()
                    .try_for_each(|stdin| watch(stdin, Interest::WRITABLE))?;
                outlets
                    .iter()
                    .try_for_each(|outlet| watch(&outlet.pipe, Interest::READABLE))
            }
            Wiring::Terminal { master, .. } => {
                watch(master, Interest::READABLE | Interest::WRITABLE)
            }
        }
    }

    /// `pid` or the error, if that is known within `patience`.
    pub fn await_start(&mut self, patience: Duration) -> Progress {
        let Some(news) = &self.news else {
            return Progress::Nothing;
        };
        let _ = is_ready(news.as_fd(), PollFlags::POLLIN, patience);
        let mut complaint = [0; MOST_DATA];
        match retry_on_eintr(|| read(news, &mut complaint)) {
            Err(Errno::EAGAIN) => Progress::Nothing,
            Ok(0) | Err(_) => {
                self.news = None;
                Progress::Reply(Reply::Pid(self.pid))
            }
            Ok(len) => {
                self.abandon();
                Progress::Last(Reply::Error(
                    String::from_utf8_lossy(&complaint[..len]).into_owned(),
                ))
            }
        }
    }

    /// For a child that is no program yet, and so is gone at once.
    pub fn abandon(&self) {
        let _ = self
            .pid
            .signal_group(Signal::SIGKILL.into())
            .and_then(|()| await_exit(self.pid));
    }

    /// SIGKILL frees the channel, even from a descendant that has left the group and kept the pipes.
    pub fn signal(&mut self, signal: SignalNumber) -> nix::Result<()> {
        self.killed = self
            .killed
            .or((signal == Signal::SIGKILL).then(Instant::now));
        self.pid.signal_group(signal)
    }

    /// Its last output is then not kept for a client that does not take it.
    pub fn is_long_killed(&self) -> bool {
        self.killed
            .is_some_and(|then| then.elapsed() > KEPT_AFTER_KILL)
    }

    pub fn resize(&self, size: Size) -> nix::Result<()> {
        match &self.wiring {
            Wiring::Terminal { master, .. } => size.apply(master.as_fd()),
            Wiring::Pipes { .. } => Err(Errno::ENOTTY),
        }
    }

    /// Writes as much as it will take now.
    pub fn feed(&mut self, input: &mut Backlog) {
        let sink = match &self.wiring {
            Wiring::Pipes { stdin, .. } => stdin.as_ref(),
            // A write that a terminal refuses is itself an event, and so would be tried without end.
            Wiring::Terminal { master, .. } => {
                Some(master).filter(|it| !input.bytes.is_empty() && has_room(it.as_fd()))
            }
        };
        while let Some(sink) = sink.filter(|_| !input.bytes.is_empty()) {
            match retry_on_eintr(|| write(sink, input.bytes.as_slices().0)) {
                Ok(0) | Err(Errno::EAGAIN) => return,
                Ok(count) => input.forget(count),
                // It has closed its end.
                Err(_) => {
                    input.forget(input.bytes.len());
                    input.is_closed = true;
                }
            }
        }
        if let Wiring::Pipes { stdin, .. } = &mut self.wiring {
            stdin.take_if(|_| input.is_closed);
        }
    }

    pub fn next(&mut self) -> Progress {
        if self.news.is_some() {
            return self.await_start(Duration::ZERO);
        }
        // Asked first, so that all it wrote is there to be read.
        let is_final = (self.killed.is_some() || matches!(self.wiring, Wiring::Terminal { .. }))
            && has_ended(self.pid);
        let may_read = self.read_after_end < MOST_AFTER_END;
        let (reply, is_over) = match &mut self.wiring {
            Wiring::Pipes { outlets, .. } => {
                let reply = may_read.then(|| from_pipes(outlets)).flatten();
                let reply = reply.or_else(|| {
                    is_final
                        .then(|| outlets.pop())?
                        .map(|it| Reply::Output(it.stream, None))
                });
                (reply, outlets.is_empty())
            }
            Wiring::Terminal { master, pieces } => {
                let piece = may_read
                    .then(|| from_terminal(master.as_fd(), pieces))
                    .flatten();
                let piece = piece.or_else(|| is_final.then(|| pieces.rest())?);
                (
                    piece.map(|piece| Reply::Output(Stream::Stdout, Some(piece))),
                    is_final,
                )
            }
        };
        if let (true, Some(Reply::Output(_, Some(piece)))) = (is_final, &reply) {
            self.read_after_end += piece.len();
        }
        match reply {
            Some(reply) => Progress::Reply(reply),
            None if is_over => self.collect().map_or(Progress::Nothing, |exit| {
                Progress::Last(Reply::Exit(exit, None))
            }),
            None => Progress::Nothing,
        }
    }

    fn collect(&self) -> Option<Exit> {
        reap(Some(self.pid)).ok()?.map(|(_, exit)| exit)
    }
}

fn from_pipes(outlets: &mut Vec<Outlet>) -> Option<Reply> {
    for _ in 0..outlets.len() {
        outlets.rotate_left(1);
        let outlet = outlets.last_mut()?;
        match whole_piece(outlet.pipe.as_fd(), &mut outlet.pieces) {
            Err(Errno::EAGAIN) => {}
            Ok(Some(piece)) => return Some(Reply::Output(outlet.stream, Some(piece))),
            Ok(None) | Err(_) => {
                return outlets
                    .pop()
                    .map(|closed| Reply::Output(closed.stream, None));
            }
        }
    }
    None
}

/// Unlike `is_ready`, this is not so for one that has merely hung up.
fn has_room(master: BorrowedFd) -> bool {
    let mut watched = [PollFd::new(master, PollFlags::POLLOUT)];
    poll(&mut watched, PollTimeout::ZERO).is_err()
        || watched[0]
            .revents()
            .is_none_or(|it| it.contains(PollFlags::POLLOUT))
}

/// EIO only says that nobody has the terminal open just now.
fn from_terminal(master: BorrowedFd, pieces: &mut Pieces) -> Option<Vec<u8>> {
    whole_piece(master, pieces).ok()?
}

fn whole_piece(source: BorrowedFd, pieces: &mut Pieces) -> nix::Result<Option<Vec<u8>>> {
    loop {
        match pieces.read(source)? {
            Some(piece) if piece.is_empty() => {}
            piece => return Ok(piece),
        }
    }
}
