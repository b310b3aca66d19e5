//! Relaying between our own streams and a channel, until its process ends or we leave.

use std::mem;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal::{self, SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGTERM, SIGWINCH};
use nix::unistd::{isatty, write};

use super::connection::ServerConnection;
use super::flow_control::InputWindow;
use super::terminal::RawTerminal;
use crate::cli::{self, Exit, Failure, Outcome};
use crate::companions::shell::chunks::ChunkReader;
use crate::companions::shell::message::{
    ByteCounts, ChannelId, ListEntry, ListFormat, MAX_DATA_LEN, OutputStream, STDIN_IS_CLOSED,
    ShellReply, ShellRequest,
};
use crate::companions::signals::Signals;
use crate::error::{Context, SystemError};
use crate::sys::descriptors::{STDERR, STDIN, STDOUT, is_ready};
use crate::sys::terminal::Size;
use crate::sys::{process, retry_on_eintr};
use crate::text::escaped;

/// Three signals within this time leave a process that they do not end.
const REPEATED_SIGNAL_WINDOW: Duration = Duration::from_secs(2);

/// Replies in one turn, after which signals and keys have theirs.
const BATCH_SIZE: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum AttachMode {
    /// We have started it, so our signals and the end of our input are its own.
    Spawned,
    /// We leave it as we found it.
    Joined,
}

/// Why the relaying stops.
enum SessionEnd {
    Exit(Exit),
    /// The process runs on.
    Detached(Exit),
    Failure(Failure),
}

impl<T: Into<Failure>> From<T> for SessionEnd {
    fn from(failure: T) -> Self {
        Self::Failure(failure.into())
    }
}

fn exit_by_signal(signal: Signal) -> Exit {
    Exit::Relayed(process::Exit::Signal(signal.into()).status())
}

pub(super) struct ShellSession {
    connection: ServerConnection,
    channel: ChannelId,
    mode: AttachMode,
    signals: Signals,
    terminal: Option<RawTerminal>,
    /// `None` once stdin has ended.
    input: Option<ChunkReader>,
    has_started: bool,
    window: InputWindow,
    /// Bytes of output.
    output_bytes: u64,
    /// When the last two signals were passed on.
    last_signal_times: [Option<Instant>; 2],
}

impl ShellSession {
    pub fn new(
        connection: ServerConnection,
        channel: ChannelId,
        mode: AttachMode,
        has_terminal: bool,
    ) -> Result<Self, SystemError> {
        let signals = Signals::catch(&[SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGWINCH])?;
        Ok(Self {
            connection,
            channel,
            mode,
            signals,
            terminal: if has_terminal {
                RawTerminal::begin()?
            } else {
                None
            },
            input: Some(ChunkReader::default()),
            has_started: mode == AttachMode::Joined,
            window: InputWindow::new(Instant::now()),
            output_bytes: 0,
            last_signal_times: [None; 2],
        })
    }

    /// Without a `spawn`, a `list` on the channel is what takes it up.
    pub fn run(mut self, spawn: Option<ShellRequest>) -> Outcome {
        self.send(spawn.unwrap_or(ShellRequest::List(ListFormat::Maps)))?;
        self.send_terminal_size()?;
        let end = loop {
            if let Err(end) = self.turn() {
                break end;
            }
        };
        let was_raw = self.terminal.take().is_some();
        match end {
            SessionEnd::Exit(exit) => Ok(exit),
            SessionEnd::Failure(failure) => Err(failure),
            SessionEnd::Detached(exit) => {
                let line_end = if was_raw { "\n" } else { "" };
                cli::eprint(
                    format!("{line_end}perpsh: left channel {}\n", self.channel).as_bytes(),
                );
                Ok(exit)
            }
        }
    }

    fn send(&mut self, request: ShellRequest) -> Result<(), SystemError> {
        self.connection.send(self.channel, &request)
    }

    fn send_terminal_size(&mut self) -> Result<(), SystemError> {
        let size = Size::of(STDIN)
            .ok()
            .filter(|size| self.terminal.is_some() && size.columns > 0);
        size.map_or(Ok(()), |size| self.send(ShellRequest::Resize(size)))
    }

    fn turn(&mut self) -> Result<(), SessionEnd> {
        let mut is_drained = false;
        for _ in 0..BATCH_SIZE {
            let Some((channel, reply)) = self.connection.receive()? else {
                is_drained = true;
                self.connection.resume()?;
                break;
            };
            self.handle_reply(channel, reply)?;
        }
        if is_drained && Instant::now() >= self.window.next_probe {
            self.window
                .note_probe(self.connection.send_probe()?, Instant::now());
        }
        // A raw terminal is always read, or nobody could leave a process that reads nothing.
        let wants_input = self.input.is_some()
            && (self.terminal.is_some() || self.has_started && self.window.is_open());
        let until_question = self
            .window
            .next_probe
            .saturating_duration_since(Instant::now());
        let timeout = if is_drained {
            until_question
        } else {
            Duration::ZERO
        };
        let watched = [self.connection.as_fd(), self.signals.as_fd(), STDIN]
            .map(|fd| (fd, PollFlags::POLLIN));
        let ready = poll_ready(&watched[..2 + usize::from(wants_input)], Some(timeout))?;
        self.signals
            .take()
            .into_iter()
            .try_for_each(|signal| self.handle_signal(signal))?;
        if ready.get(2) == Some(&true) {
            self.forward_input()
        } else {
            Ok(())
        }
    }

    fn handle_reply(&mut self, channel: ChannelId, reply: ShellReply) -> Result<(), SessionEnd> {
        match reply {
            ShellReply::List(_, entries) => return self.handle_list(channel, &entries),
            _ if channel != self.channel => return Ok(()),
            ShellReply::Pid(_) | ShellReply::Output(_, None) => {}
            ShellReply::Output(stream, Some(data)) => {
                self.output_bytes += data.len() as u64;
                self.write_output(stream, &data)?;
            }
            ShellReply::Exit(exit, tally) => {
                tally
                    .filter(|_| self.mode == AttachMode::Spawned)
                    .map_or(Ok(()), |theirs| self.check_byte_counts(theirs, exit))?;
                return Err(SessionEnd::Exit(Exit::Relayed(exit.status())));
            }
            ShellReply::Error(text) if !self.has_started => {
                return Err(Failure::refusal(escaped(&text)).into());
            }
            // As with a pipe, it is for the program to mind that it has not read all.
            ShellReply::Error(text) if text == STDIN_IS_CLOSED => {
                _ = self.input.take_if(|_| self.terminal.is_none())
            }
            ShellReply::Error(text) => cli::warn(escaped(&text)),
        }
        self.has_started = true;
        self.window.note_reply(Instant::now());
        Ok(())
    }

    fn check_byte_counts(&self, theirs: ByteCounts, exit: process::Exit) -> Result<(), Failure> {
        let lost_input = if theirs.has_all_input {
            self.window.sent.bytes.saturating_sub(theirs.input)
        } else {
            0
        };
        match (lost_input, theirs.output.saturating_sub(self.output_bytes)) {
            (0, 0) => Ok(()),
            (0, lost) => Err(Failure::refusal(format_args!(
                "the program {exit}, but {lost} bytes of its output were lost, or went to another client"
            ))),
            (lost, _) => Err(Failure::refusal(format_args!(
                "the program {exit}, but {lost} bytes of its input were lost"
            ))),
        }
    }

    fn handle_list(
        &mut self,
        asked_on: ChannelId,
        entries: &[ListEntry],
    ) -> Result<(), SessionEnd> {
        let entry = entries.iter().find(|entry| entry.channel == self.channel);
        let sent = self.window.note_answer(
            asked_on,
            entry.map_or(0, |entry| entry.unread),
            entries.len(),
            Instant::now(),
        );
        let input = entry
            .and_then(|entry| entry.input)
            .filter(|_| self.mode == AttachMode::Spawned);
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
    fn abort(&mut self, failure: Failure) -> SessionEnd {
        if self.mode == AttachMode::Spawned {
            let _ = self.send(ShellRequest::Kill(SIGTERM.into()));
        }
        failure.into()
    }

    fn handle_signal(&mut self, signal: Signal) -> Result<(), SessionEnd> {
        match signal {
            SIGWINCH => Ok(self.send_terminal_size()?),
            _ if self.mode == AttachMode::Joined || self.terminal.is_some() => {
                Err(SessionEnd::Detached(exit_by_signal(signal)))
            }
            _ if self.last_signal_times[0]
                .is_some_and(|first| first.elapsed() < REPEATED_SIGNAL_WINDOW) =>
            {
                Err(SessionEnd::Detached(exit_by_signal(signal)))
            }
            _ => {
                self.last_signal_times = [self.last_signal_times[1], Some(Instant::now())];
                self.send(ShellRequest::Kill(signal.into()))?;
                // There may be nobody to tell us of its end.
                if self.has_started {
                    Ok(())
                } else {
                    Err(SessionEnd::Exit(exit_by_signal(signal)))
                }
            }
        }
    }

    fn forward_input(&mut self) -> Result<(), SessionEnd> {
        let chunk = match self.input.as_mut().map(|chunks| chunks.read(STDIN)) {
            None | Some(Err(Errno::EAGAIN)) => return Ok(()),
            Some(Ok(Some(chunk))) => chunk,
            Some(Ok(None) | Err(Errno::EBADF)) => return self.end_input(),
            // It has hung up.
            Some(Err(Errno::EIO)) if self.terminal.is_some() => return self.end_input(),
            Some(Err(errno)) => {
                return Err(self.abort(SystemError::new("cannot read stdin", errno).into()));
            }
        };
        let (chunk, leaves) = match &mut self.terminal {
            Some(terminal) => terminal.filter_escapes(&chunk),
            None => (chunk, false),
        };
        if !chunk.is_empty() {
            self.window.note_input(chunk.len(), Instant::now());
            self.send(ShellRequest::Stdin(Some(chunk)))?;
        }
        if leaves {
            Err(SessionEnd::Detached(Exit::Success))
        } else {
            Ok(())
        }
    }

    fn end_input(&mut self) -> Result<(), SessionEnd> {
        self.input = None;
        match self.mode {
            _ if self.terminal.is_some() => Err(SessionEnd::Detached(exit_by_signal(SIGHUP))),
            AttachMode::Spawned => Ok(self.close_stdin()?),
            AttachMode::Joined if isatty(STDIN) == Ok(true) => {
                Err(SessionEnd::Detached(Exit::Success))
            }
            AttachMode::Joined => Ok(()),
        }
    }

    fn close_stdin(&mut self) -> Result<(), SystemError> {
        self.window.note_close(Instant::now());
        self.send(ShellRequest::Stdin(None))
    }

    /// The server is paused while we wait. A signal ends the wait, and us.
    fn write_output(&mut self, stream: OutputStream, mut data: &[u8]) -> Result<(), SessionEnd> {
        let sink = if stream == OutputStream::Stdout {
            STDOUT
        } else {
            STDERR
        };
        while !data.is_empty() {
            if is_ready(sink, PollFlags::POLLOUT, Duration::ZERO) == Ok(false) {
                self.connection.pause()?;
            }
            let ready = poll_ready(
                &[
                    (sink, PollFlags::POLLOUT),
                    (self.signals.as_fd(), PollFlags::POLLIN),
                ],
                None,
            )?;
            if ready.first() == Some(&false) {
                for signal in self.signals.take() {
                    self.handle_signal(signal)?;
                    if signal != SIGWINCH {
                        return Err(SessionEnd::Detached(exit_by_signal(signal)));
                    }
                }
                continue;
            }
            match write(sink, &data[..data.len().min(MAX_DATA_LEN)]) {
                Ok(count) => data = &data[count..],
                Err(Errno::EAGAIN | Errno::EINTR) => {}
                Err(Errno::EBADF) if stream == OutputStream::Stderr => break,
                Err(errno) => {
                    if self.mode == AttachMode::Spawned {
                        self.connection
                            .confirm(Some((self.channel, ShellRequest::Kill(SIGPIPE.into()))))?;
                    }
                    return Err(match errno {
                        Errno::EPIPE => SessionEnd::Exit(exit_by_signal(SIGPIPE)),
                        _ => SystemError::new("cannot write the program's output", errno).into(),
                    });
                }
            }
        }
        Ok(())
    }
}

/// Whether each is ready.
fn poll_ready(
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
