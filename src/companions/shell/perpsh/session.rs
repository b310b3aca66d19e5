//! Relaying between our own streams and a channel, until its process ends or we leave.

use std::mem;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal::{self, SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGTERM, SIGWINCH};
use nix::unistd::{isatty, write};

use super::line::Line;
use super::terminal::RawTerminal;
use super::window::Window;
use crate::cli::{self, Exit, Failure, Outcome};
use crate::companions::shell::message::{
    ChannelId, Entry, Form, MOST_DATA, Reply, Request, STDIN_IS_CLOSED, Stream, Tally,
};
use crate::companions::shell::pieces::Pieces;
use crate::companions::signals::Signals;
use crate::error::{Context, SystemError};
use crate::sys::descriptors::{STDERR, STDIN, STDOUT, is_ready};
use crate::sys::terminal::Size;
use crate::sys::{process, retry_on_eintr};
use crate::text::escaped;

/// Three signals within this time leave a process that they do not end.
const INSISTENCE: Duration = Duration::from_secs(2);

/// Replies in one turn, after which signals and keys have theirs.
const BATCH: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tie {
    /// We have started it, so our signals and the end of our input are its own.
    Owner,
    /// We leave it as we found it.
    Guest,
}

/// Why the relaying stops.
enum End {
    Exit(Exit),
    /// The process runs on.
    Left(Exit),
    Failure(Failure),
}

impl<T: Into<Failure>> From<T> for End {
    fn from(failure: T) -> Self {
        Self::Failure(failure.into())
    }
}

fn as_if_ended_by(signal: Signal) -> Exit {
    Exit::Relayed(process::Exit::Signal(signal.into()).status())
}

pub(super) struct Session {
    line: Line,
    channel: ChannelId,
    tie: Tie,
    signals: Signals,
    terminal: Option<RawTerminal>,
    /// `None` once stdin has ended.
    input: Option<Pieces>,
    has_started: bool,
    window: Window,
    /// Bytes of output.
    received: u64,
    /// When the last two signals were passed on.
    signalled: [Option<Instant>; 2],
}

impl Session {
    pub fn new(
        line: Line,
        channel: ChannelId,
        tie: Tie,
        has_terminal: bool,
    ) -> Result<Self, SystemError> {
        let signals = Signals::catch(&[SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGWINCH])?;
        Ok(Self {
            line,
            channel,
            tie,
            signals,
            terminal: if has_terminal {
                RawTerminal::begin()?
            } else {
                None
            },
            input: Some(Pieces::default()),
            has_started: tie == Tie::Guest,
            window: Window::new(Instant::now()),
            received: 0,
            signalled: [None; 2],
        })
    }

    /// Without a `spawn`, a `list` on the channel is what takes it up.
    pub fn run(mut self, spawn: Option<Request>) -> Outcome {
        self.send(spawn.unwrap_or(Request::List(Form::Maps)))?;
        self.follow_size()?;
        let end = loop {
            if let Err(end) = self.turn() {
                break end;
            }
        };
        let was_raw = self.terminal.take().is_some();
        match end {
            End::Exit(exit) => Ok(exit),
            End::Failure(failure) => Err(failure),
            End::Left(exit) => {
                let line_end = if was_raw { "\n" } else { "" };
                cli::eprint(
                    format!("{line_end}perpsh: left channel {}\n", self.channel).as_bytes(),
                );
                Ok(exit)
            }
        }
    }

    fn send(&mut self, request: Request) -> Result<(), SystemError> {
        self.line.send(self.channel, &request)
    }

    fn follow_size(&mut self) -> Result<(), SystemError> {
        let size = Size::of(STDIN)
            .ok()
            .filter(|size| self.terminal.is_some() && size.columns > 0);
        size.map_or(Ok(()), |size| self.send(Request::Resize(size)))
    }

    fn turn(&mut self) -> Result<(), End> {
        let mut is_drained = false;
        for _ in 0..BATCH {
            let Some((channel, reply)) = self.line.receive()? else {
                is_drained = true;
                self.line.resume()?;
                break;
            };
            self.hear(channel, reply)?;
        }
        if is_drained && Instant::now() >= self.window.next_question {
            self.window
                .note_question(self.line.ask_for_list()?, Instant::now());
        }
        // A raw terminal is always read, or nobody could leave a process that reads nothing.
        let wants_input = self.input.is_some()
            && (self.terminal.is_some() || self.has_started && self.window.is_open());
        let until_question = self
            .window
            .next_question
            .saturating_duration_since(Instant::now());
        let timeout = if is_drained {
            until_question
        } else {
            Duration::ZERO
        };
        let watched =
            [self.line.as_fd(), self.signals.as_fd(), STDIN].map(|fd| (fd, PollFlags::POLLIN));
        let ready = await_any(&watched[..2 + usize::from(wants_input)], Some(timeout))?;
        self.signals
            .take()
            .into_iter()
            .try_for_each(|signal| self.obey(signal))?;
        if ready.get(2) == Some(&true) {
            self.pass_input()
        } else {
            Ok(())
        }
    }

    fn hear(&mut self, channel: ChannelId, reply: Reply) -> Result<(), End> {
        match reply {
            Reply::List(_, entries) => return self.take_stock(channel, &entries),
            _ if channel != self.channel => return Ok(()),
            Reply::Pid(_) | Reply::Output(_, None) => {}
            Reply::Output(stream, Some(data)) => {
                self.received += data.len() as u64;
                self.show(stream, &data)?;
            }
            Reply::Exit(exit, tally) => {
                tally
                    .filter(|_| self.tie == Tie::Owner)
                    .map_or(Ok(()), |theirs| self.compare(theirs, exit))?;
                return Err(End::Exit(Exit::Relayed(exit.status())));
            }
            Reply::Error(text) if !self.has_started => {
                return Err(Failure::refusal(escaped(&text)).into());
            }
            // As with a pipe, it is for the program to mind that it has not read all.
            Reply::Error(text) if text == STDIN_IS_CLOSED => {
                _ = self.input.take_if(|_| self.terminal.is_none())
            }
            Reply::Error(text) => cli::warn(escaped(&text)),
        }
        self.has_started = true;
        self.window.note_reply(Instant::now());
        Ok(())
    }

    fn compare(&self, theirs: Tally, exit: process::Exit) -> Result<(), Failure> {
        let lost_input = if theirs.has_all_input {
            self.window.sent.bytes.saturating_sub(theirs.input)
        } else {
            0
        };
        match (lost_input, theirs.output.saturating_sub(self.received)) {
            (0, 0) => Ok(()),
            (0, lost) => Err(Failure::refusal(format_args!(
                "the program {exit}, but {lost} bytes of its output were lost, or went to another client"
            ))),
            (lost, _) => Err(Failure::refusal(format_args!(
                "the program {exit}, but {lost} bytes of its input were lost"
            ))),
        }
    }

    fn take_stock(&mut self, asked_on: ChannelId, entries: &[Entry]) -> Result<(), End> {
        let entry = entries.iter().find(|entry| entry.channel == self.channel);
        let sent = self.window.note_answer(
            asked_on,
            entry.map_or(0, |entry| entry.unread),
            entries.len(),
            Instant::now(),
        );
        let input = entry
            .and_then(|entry| entry.input)
            .filter(|_| self.tie == Tie::Owner);
        if let Some(lost @ 1..) = sent
            .zip(input)
            .map(|(sent, input)| sent.bytes.saturating_sub(input))
        {
            let channel = self.channel;
            return Err(self.abort(Failure::refusal(format_args!(
                "{lost} bytes of input were lost or are late, so channel {channel} was sent TERM"
            ))));
        }
        if sent.is_some()
            && mem::take(&mut self.window.is_closing)
            && entry.is_some_and(|it| it.awaits_input)
        {
            self.close_stdin()?;
        }
        let fate = match (entry, self.has_started) {
            (None, true) if sent.is_some() => {
                "has ended; its exit was lost, or went to a client that had joined"
            }
            (None, false) if sent.is_some() => "was not opened, or all its replies were lost",
            _ => {
                // Its `pid` may have been lost.
                self.has_started |= entry.is_some();
                return Ok(());
            }
        };
        Err(Failure::refusal(format_args!("channel {} {fate}", self.channel)).into())
    }

    /// The program is not to take what it has got for all of its input.
    fn abort(&mut self, failure: Failure) -> End {
        if self.tie == Tie::Owner {
            let _ = self.send(Request::Kill(SIGTERM.into()));
        }
        failure.into()
    }

    fn obey(&mut self, signal: Signal) -> Result<(), End> {
        match signal {
            SIGWINCH => Ok(self.follow_size()?),
            _ if self.tie == Tie::Guest || self.terminal.is_some() => {
                Err(End::Left(as_if_ended_by(signal)))
            }
            _ if self.signalled[0].is_some_and(|first| first.elapsed() < INSISTENCE) => {
                Err(End::Left(as_if_ended_by(signal)))
            }
            _ => {
                self.signalled = [self.signalled[1], Some(Instant::now())];
                self.send(Request::Kill(signal.into()))?;
                // There may be nobody to tell us of its end.
                if self.has_started {
                    Ok(())
                } else {
                    Err(End::Exit(as_if_ended_by(signal)))
                }
            }
        }
    }

    fn pass_input(&mut self) -> Result<(), End> {
        let piece = match self.input.as_mut().map(|pieces| pieces.read(STDIN)) {
            None | Some(Err(Errno::EAGAIN)) => return Ok(()),
            Some(Ok(Some(piece))) => piece,
            Some(Ok(None) | Err(Errno::EBADF)) => return self.end_input(),
            // It has hung up.
            Some(Err(Errno::EIO)) if self.terminal.is_some() => return self.end_input(),
            Some(Err(errno)) => {
                return Err(self.abort(SystemError::new("cannot read stdin", errno).into()));
            }
        };
        let (piece, leaves) = match &mut self.terminal {
            Some(terminal) => terminal.sift(&piece),
            None => (piece, false),
        };
        if !piece.is_empty() {
            self.window.note_input(piece.len(), Instant::now());
            self.send(Request::Stdin(Some(piece)))?;
        }
        if leaves {
            Err(End::Left(Exit::Success))
        } else {
            Ok(())
        }
    }

    fn end_input(&mut self) -> Result<(), End> {
        self.input = None;
        match self.tie {
            _ if self.terminal.is_some() => Err(End::Left(as_if_ended_by(SIGHUP))),
            Tie::Owner => Ok(self.close_stdin()?),
            Tie::Guest if isatty(STDIN) == Ok(true) => Err(End::Left(Exit::Success)),
            Tie::Guest => Ok(()),
        }
    }

    fn close_stdin(&mut self) -> Result<(), SystemError> {
        self.window.note_close(Instant::now());
        self.send(Request::Stdin(None))
    }

    /// The server is paused while we wait. A signal ends the wait, and us.
    fn show(&mut self, stream: Stream, mut data: &[u8]) -> Result<(), End> {
        let sink = if stream == Stream::Stdout {
            STDOUT
        } else {
            STDERR
        };
        while !data.is_empty() {
            if is_ready(sink, PollFlags::POLLOUT, Duration::ZERO) == Ok(false) {
                self.line.pause()?;
            }
            let ready = await_any(
                &[
                    (sink, PollFlags::POLLOUT),
                    (self.signals.as_fd(), PollFlags::POLLIN),
                ],
                None,
            )?;
            if ready.first() == Some(&false) {
                for signal in self.signals.take() {
                    self.obey(signal)?;
                    if signal != SIGWINCH {
                        return Err(End::Left(as_if_ended_by(signal)));
                    }
                }
                continue;
            }
            match write(sink, &data[..data.len().min(MOST_DATA)]) {
                Ok(count) => data = &data[count..],
                Err(Errno::EAGAIN | Errno::EINTR) => {}
                Err(Errno::EBADF) if stream == Stream::Stderr => break,
                Err(errno) => {
                    if self.tie == Tie::Owner {
                        self.line
                            .confirm(Some((self.channel, Request::Kill(SIGPIPE.into()))))?;
                    }
                    return Err(match errno {
                        Errno::EPIPE => End::Exit(as_if_ended_by(SIGPIPE)),
                        _ => SystemError::new("cannot write the program's output", errno).into(),
                    });
                }
            }
        }
        Ok(())
    }
}

/// Whether each is ready.
fn await_any(
    watched: &[(BorrowedFd, PollFlags)],
    timeout: Option<Duration>,
) -> Result<Vec<bool>, SystemError> {
    let mut watched: Vec<_> = watched
        .iter()
        .map(|&(fd, operation)| PollFd::new(fd, operation))
        .collect();
    let rounded_up = |timeout: Duration| {
        PollTimeout::try_from(timeout.as_nanos().div_ceil(1_000_000)).unwrap_or(PollTimeout::MAX)
    };
    retry_on_eintr(|| poll(&mut watched, timeout.map_or(PollTimeout::NONE, rounded_up)))
        .context("cannot wait for input")?;
    Ok(watched.iter().map(|fd| fd.any() != Some(false)).collect())
}
