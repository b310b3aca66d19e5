//! Relays between perpsh's standard streams and one channel, until the process exits or perpsh
//! detaches. To *detach* is to exit and leave the process running.

use std::mem;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal::{self, SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGTERM, SIGWINCH};
use nix::unistd::{isatty, write};

use super::connection::ServerConnection;
use super::flow_control::{InputWindow, SentInput};
use super::terminal::{FilteredInput, RawTerminal};
use crate::cli::{self, CliResult, Exit, Failure};
use crate::companions::shell::chunks::ChunkReader;
use crate::companions::shell::message::{
    ByteCounts, ChannelId, ListEntry, MAX_DATA_LEN, OutputStream, STDIN_IS_CLOSED, ShellReply,
    ShellRequest,
};
use crate::companions::signals::Signals;
use crate::error::{Context, SystemError};
use crate::sys::descriptors::{STDERR, STDIN, STDOUT, is_ready};
use crate::sys::terminal::TerminalSize;
use crate::sys::{process, retry_on_eintr};
use crate::text::escaped;

/// A third signal within this time makes perpsh detach, in case the process ignores the signals.
const REPEATED_SIGNAL_WINDOW: Duration = Duration::from_secs(2);

/// How many replies are handled in one turn of the loop, before signals and input are checked.
const BATCH_SIZE: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum AttachMode {
    /// perpsh started the process, so it forwards its signals and the end of its input.
    Spawned,
    /// perpsh joined an existing channel, so it neither signals the process nor closes its stdin.
    Joined,
}

/// The kind of standard streams that the remote process has.
#[derive(Clone, Copy)]
pub(super) enum RemoteIo {
    Pipes,
    Terminal,
}

/// Why the session ends. The session's methods return this as their error, so that `?` leaves the
/// loop.
enum SessionEnd {
    Exit(Exit),
    /// perpsh exits, and the process keeps running.
    Detached(Exit),
    Failure(Failure),
}

impl<T: Into<Failure>> From<T> for SessionEnd {
    fn from(failure: T) -> Self {
        Self::Failure(failure.into())
    }
}

/// Returns the exit code that a shell reports for a process that `signal` has killed.
fn exit_by_signal(signal: Signal) -> Exit {
    Exit::Relayed(process::Exit::Signal(signal.into()).status())
}

pub(super) struct ShellSession {
    connection: ServerConnection,
    channel: ChannelId,
    mode: AttachMode,
    signals: Signals,
    terminal: Option<RawTerminal>,
    /// The reader of stdin, or `None` once stdin has ended.
    input: Option<ChunkReader>,
    /// True once the server has shown that the process exists.
    has_started: bool,
    window: InputWindow,
    /// How many bytes of stdout and stderr have been received.
    output_bytes: u64,
    /// When the last two signals were forwarded, the earlier one first.
    last_signal_times: [Option<Instant>; 2],
}

impl ShellSession {
    pub fn new(
        connection: ServerConnection,
        channel: ChannelId,
        mode: AttachMode,
        remote_io: RemoteIo,
    ) -> Result<Self, SystemError> {
        let signals = Signals::catch(&[SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGWINCH])?;
        Ok(Self {
            connection,
            channel,
            mode,
            signals,
            terminal: match remote_io {
                RemoteIo::Terminal => RawTerminal::begin()?,
                RemoteIo::Pipes => None,
            },
            input: Some(ChunkReader::default()),
            has_started: mode == AttachMode::Joined,
            window: InputWindow::new(Instant::now()),
            output_bytes: 0,
            last_signal_times: [None; 2],
        })
    }

    /// Sends `first_request`, which spawns the process or takes over the channel, and relays until
    /// the session ends.
    pub fn run(mut self, first_request: ShellRequest) -> CliResult {
        self.send(first_request)?;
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
        if let Ok(size) = TerminalSize::of(STDIN)
            && self.terminal.is_some()
            && size.columns > 0
        {
            self.send(ShellRequest::Resize(size))?;
        }
        Ok(())
    }

    /// Runs one turn of the loop: handles replies, probes if that is due, waits, and then handles
    /// signals and input.
    fn turn(&mut self) -> Result<(), SessionEnd> {
        let is_drained = self.handle_replies()?;
        let mut timeout = Duration::ZERO;
        if is_drained {
            if Instant::now() >= self.window.next_probe {
                let channel = self.connection.send_probe()?;
                self.window.note_probe(channel, Instant::now());
            }
            timeout = self
                .window
                .next_probe
                .saturating_duration_since(Instant::now());
        }

        let all = [self.connection.as_fd(), self.signals.as_fd(), STDIN]
            .map(|fd| (fd, PollFlags::POLLIN));
        let [without_stdin @ .., _] = &all;
        let watched: &[_] = if self.wants_input() {
            &all
        } else {
            without_stdin
        };
        let ready = poll_ready(watched, Some(timeout))?;
        let is_stdin_ready = matches!(ready[..], [_, _, true]);

        for signal in self.signals.take() {
            self.handle_signal(signal)?;
        }
        if is_stdin_ready {
            self.forward_input()?;
        }
        Ok(())
    }

    fn wants_input(&self) -> bool {
        if self.input.is_none() {
            return false;
        }
        // A raw terminal is always read, or the user could not detach from a process that reads
        // nothing.
        self.terminal.is_some() || (self.has_started && self.window.is_open())
    }

    /// Handles up to [`BATCH_SIZE`] replies. Returns true if no more are waiting.
    fn handle_replies(&mut self) -> Result<bool, SessionEnd> {
        for _ in 0..BATCH_SIZE {
            let Some((channel, reply)) = self.connection.receive()? else {
                self.connection.resume()?;
                return Ok(true);
            };
            self.handle_reply(channel, reply)?;
        }
        Ok(false)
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
            ShellReply::Exit(exit, counts) => {
                if let Some(counts) = counts
                    && self.mode == AttachMode::Spawned
                {
                    self.check_byte_counts(counts, exit)?;
                }
                return Err(SessionEnd::Exit(Exit::Relayed(exit.status())));
            }
            ShellReply::Error(text) if !self.has_started => {
                return Err(Failure::fatal(escaped(&text)).into());
            }
            // As with a pipe, it is not an error that the program closes stdin before it has read
            // everything.
            ShellReply::Error(text) if text == STDIN_IS_CLOSED => {
                if self.terminal.is_none() {
                    self.input = None;
                }
            }
            ShellReply::Error(text) => cli::warn(escaped(&text)),
        }
        self.has_started = true;
        self.window.note_reply(Instant::now());
        Ok(())
    }

    /// Fails if the server's byte counts show that input or output was lost.
    fn check_byte_counts(&self, server: ByteCounts, exit: process::Exit) -> Result<(), Failure> {
        let lost_input = self.window.sent.bytes.saturating_sub(server.input);
        if server.has_all_input && lost_input > 0 {
            return Err(Failure::fatal(format_args!(
                "the program {exit}, but {lost_input} bytes of its input were lost"
            )));
        }
        let lost_output = server.output.saturating_sub(self.output_bytes);
        if lost_output > 0 {
            return Err(Failure::fatal(format_args!(
                "the program {exit}, but {lost_output} bytes of its output were lost, or went to another client"
            )));
        }
        Ok(())
    }

    /// Handles a list, which shows whether the channel exists and whether all input has arrived.
    fn handle_list(&mut self, probe: ChannelId, entries: &[ListEntry]) -> Result<(), SessionEnd> {
        let entry = entries.iter().find(|entry| entry.channel == self.channel);
        let unread = entry.map_or(0, |entry| entry.unread);
        if let Some(sent) = self
            .window
            .note_answer(probe, unread, entries.len(), Instant::now())
        {
            let was_closing = mem::take(&mut self.window.is_closing);
            let Some(entry) = entry else {
                return Err(self.missing_channel().into());
            };
            self.check_input_arrived(sent, entry)?;
            if was_closing && entry.awaits_input {
                // The end of input was lost, so it is sent again.
                self.close_stdin()?;
            }
        }
        // The list also proves that the process started, in case the `pid` reply was lost.
        self.has_started |= entry.is_some();
        Ok(())
    }

    fn missing_channel(&self) -> Failure {
        let explanation = if self.has_started {
            "has ended; its exit was lost, or went to a client that had joined"
        } else {
            "was not opened, or all its replies were lost"
        };
        Failure::fatal(format_args!("channel {} {explanation}", self.channel))
    }

    /// Aborts if the server has received less input than was sent before the probe.
    fn check_input_arrived(
        &mut self,
        sent: SentInput,
        entry: &ListEntry,
    ) -> Result<(), SessionEnd> {
        if self.mode == AttachMode::Spawned
            && let Some(received) = entry.input
            && received < sent.bytes
        {
            let lost = sent.bytes - received;
            let channel = self.channel;
            return Err(self.abort(Failure::fatal(format_args!(
                "{lost} bytes of input were lost or are late, so channel {channel} was sent TERM"
            ))));
        }
        Ok(())
    }

    /// Ends the session with `failure`. A process that perpsh started is sent SIGTERM, so that it
    /// does not mistake partial input for complete input.
    fn abort(&mut self, failure: Failure) -> SessionEnd {
        if self.mode == AttachMode::Spawned {
            let _ = self.send(ShellRequest::Kill(SIGTERM.into()));
        }
        failure.into()
    }

    fn handle_signal(&mut self, signal: Signal) -> Result<(), SessionEnd> {
        if signal == SIGWINCH {
            self.send_terminal_size()?;
            return Ok(());
        }
        if self.mode == AttachMode::Joined || self.terminal.is_some() {
            return Err(SessionEnd::Detached(exit_by_signal(signal)));
        }
        let [earlier, later] = self.last_signal_times;
        if earlier.is_some_and(|time| time.elapsed() < REPEATED_SIGNAL_WINDOW) {
            return Err(SessionEnd::Detached(exit_by_signal(signal)));
        }
        self.last_signal_times = [later, Some(Instant::now())];
        self.send(ShellRequest::Kill(signal.into()))?;
        if !self.has_started {
            // The server has not replied yet, so it may never report an exit.
            return Err(SessionEnd::Exit(exit_by_signal(signal)));
        }
        Ok(())
    }

    /// Reads one chunk from stdin and sends it.
    fn forward_input(&mut self) -> Result<(), SessionEnd> {
        let Some(reader) = &mut self.input else {
            return Ok(());
        };
        let chunk = match reader.read(STDIN) {
            Ok(Some(chunk)) => chunk,
            Err(Errno::EAGAIN) => return Ok(()),
            Ok(None) | Err(Errno::EBADF) => return self.end_input(),
            // On a terminal, EIO means a hang-up.
            Err(Errno::EIO) if self.terminal.is_some() => return self.end_input(),
            Err(errno) => {
                return Err(self.abort(SystemError::new("cannot read stdin", errno).into()));
            }
        };
        let input = match &mut self.terminal {
            Some(terminal) => terminal.filter_escapes(&chunk),
            None => FilteredInput {
                bytes: chunk,
                detach: false,
            },
        };
        if !input.bytes.is_empty() {
            self.window.note_input(input.bytes.len(), Instant::now());
            self.send(ShellRequest::Stdin(Some(input.bytes)))?;
        }
        if input.detach {
            return Err(SessionEnd::Detached(Exit::Success));
        }
        Ok(())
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

    /// Writes the process's output to stdout or stderr. While the write would block, the server is
    /// paused, and any signal but SIGWINCH ends the session.
    fn write_output(&mut self, stream: OutputStream, mut data: &[u8]) -> Result<(), SessionEnd> {
        let sink = match stream {
            OutputStream::Stdout => STDOUT,
            OutputStream::Stderr => STDERR,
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
            let is_sink_blocked = matches!(ready[..], [false, _]);
            if is_sink_blocked {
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
                Err(errno) => return self.handle_write_error(errno),
            }
        }
        Ok(())
    }

    /// Ends the session. A process that perpsh started gets SIGPIPE, as it would in a local
    /// pipeline.
    fn handle_write_error(&mut self, errno: Errno) -> Result<(), SessionEnd> {
        if self.mode == AttachMode::Spawned {
            self.connection
                .send_confirmed(self.channel, &ShellRequest::Kill(SIGPIPE.into()))?;
        }
        match errno {
            Errno::EPIPE => Err(SessionEnd::Exit(exit_by_signal(SIGPIPE))),
            _ => Err(SystemError::new("cannot write the program's output", errno).into()),
        }
    }
}

/// Waits until one of the descriptors is ready or the timeout passes. Returns, for each descriptor
/// in order, whether it is ready.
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
