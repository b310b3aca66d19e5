//! The process of one channel. This module writes the process's input, and produces its replies one
//! at a time, from `pid` to `exit`.
//!
//! The process is reaped only when its last reply is produced. Until then the kernel cannot reuse
//! its pid, so signalling its process group is safe.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal;
use nix::unistd::{read, write};

use super::input_buffer::InputBuffer;
use super::launch::{Launched, StdioEnds};
use crate::companions::shell::chunks::ChunkReader;
use crate::companions::shell::message::{MAX_DATA_LEN, OutputStream, ShellReply};
use crate::sys::descriptors::is_ready;
use crate::sys::process::{Pid, SignalNumber, await_exit, has_ended, reap};
use crate::sys::retry_on_eintr;
use crate::sys::terminal::TerminalSize;

/// How much output is read after the process has exited. A terminal or two pipes hold less than
/// this, so anything further comes from a descendant.
const MAX_OUTPUT_AFTER_EXIT: usize = 160 << 10;

/// How long after SIGKILL the remaining output is kept for a client that does not take it.
const KILLED_OUTPUT_TIMEOUT: Duration = Duration::from_secs(5);

struct OutputPipe {
    stream: OutputStream,
    pipe: OwnedFd,
    chunks: ChunkReader,
}

/// perpshd's ends of the process's standard streams.
enum ProcessIo {
    /// `outputs` has the pipes that are still open. The one to read next comes first.
    Pipes {
        stdin: Option<OwnedFd>,
        outputs: Vec<OutputPipe>,
    },
    Terminal {
        master: OwnedFd,
        chunks: ChunkReader,
    },
}

pub(super) enum NextReply {
    /// No reply is ready now.
    Nothing,
    Reply(ShellReply),
    /// The channel's last reply. The process has been reaped.
    Last(ShellReply),
}

pub(super) struct ChannelProcess {
    pub pid: Pid,
    /// The pipe that reports the result of the exec, or `None` once the exec has succeeded.
    exec_status: Option<OwnedFd>,
    stdio: ProcessIo,
    /// When the process was first sent SIGKILL.
    killed_at: Option<Instant>,
    output_after_exit: usize,
}

impl ChannelProcess {
    pub fn new(
        Launched {
            pid,
            ends,
            exec_status,
        }: Launched,
    ) -> Self {
        let output = |stream, pipe| OutputPipe {
            stream,
            pipe,
            chunks: ChunkReader::default(),
        };
        let stdio = match ends {
            StdioEnds::Pipes([stdin, stdout, stderr]) => ProcessIo::Pipes {
                stdin: Some(stdin),
                outputs: vec![
                    output(OutputStream::Stdout, stdout),
                    output(OutputStream::Stderr, stderr),
                ],
            },
            StdioEnds::Terminal(master) => ProcessIo::Terminal {
                master,
                chunks: ChunkReader::default(),
            },
        };
        Self {
            pid,
            exec_status: Some(exec_status),
            killed_at: None,
            stdio,
            output_after_exit: 0,
        }
    }

    /// Registers all the process's descriptors under `token`.
    ///
    /// No descriptor is ever deregistered, because a spurious event only causes a needless check.
    pub fn watch(&self, registry: &Registry, token: Token) -> io::Result<()> {
        let watch = |fd: &OwnedFd, interest| {
            registry.register(&mut SourceFd(&fd.as_raw_fd()), token, interest)
        };
        if let Some(exec_status) = &self.exec_status {
            watch(exec_status, Interest::READABLE)?;
        }
        match &self.stdio {
            ProcessIo::Pipes { stdin, outputs } => {
                if let Some(stdin) = stdin {
                    watch(stdin, Interest::WRITABLE)?;
                }
                for output in outputs {
                    watch(&output.pipe, Interest::READABLE)?;
                }
            }
            ProcessIo::Terminal { master, .. } => {
                watch(master, Interest::READABLE | Interest::WRITABLE)?
            }
        }
        Ok(())
    }

    /// Waits up to `timeout` for the result of the exec, and returns the `pid` reply or the error.
    pub fn await_start(&mut self, timeout: Duration) -> NextReply {
        let Some(exec_status) = &self.exec_status else {
            return NextReply::Nothing;
        };
        let _ = is_ready(exec_status.as_fd(), PollFlags::POLLIN, timeout);
        let mut error_text = [0; MAX_DATA_LEN];
        match retry_on_eintr(|| read(exec_status, &mut error_text)) {
            Err(Errno::EAGAIN) => NextReply::Nothing,
            Ok(0) | Err(_) => {
                self.exec_status = None;
                NextReply::Reply(ShellReply::Pid(self.pid))
            }
            Ok(len) => {
                self.abandon();
                NextReply::Last(ShellReply::Error(
                    String::from_utf8_lossy(&error_text[..len]).into_owned(),
                ))
            }
        }
    }

    /// Kills and reaps a child that has not started its program. Such a child dies at once, so the
    /// wait is short.
    pub fn abandon(&self) {
        if self.pid.signal_group(Signal::SIGKILL.into()).is_ok() {
            let _ = await_exit(self.pid);
        }
    }

    /// Signals the process group. SIGKILL also makes the channel end, even if a descendant has left
    /// the group and still holds the pipes.
    pub fn signal(&mut self, signal: SignalNumber) -> nix::Result<()> {
        if signal == Signal::SIGKILL && self.killed_at.is_none() {
            self.killed_at = Some(Instant::now());
        }
        self.pid.signal_group(signal)
    }

    /// True if SIGKILL was sent so long ago that the output no longer waits for a slow client.
    pub fn killed_output_has_expired(&self) -> bool {
        self.killed_at
            .is_some_and(|then| then.elapsed() > KILLED_OUTPUT_TIMEOUT)
    }

    pub fn resize(&self, size: TerminalSize) -> nix::Result<()> {
        match &self.stdio {
            ProcessIo::Terminal { master, .. } => size.apply(master.as_fd()),
            ProcessIo::Pipes { .. } => Err(Errno::ENOTTY),
        }
    }

    /// Writes as much of `input` as the process accepts without blocking. Closes a stdin pipe once
    /// the input is closed and empty.
    pub fn feed(&mut self, input: &mut InputBuffer) {
        match &mut self.stdio {
            ProcessIo::Pipes { stdin, .. } => {
                if let Some(pipe) = stdin {
                    write_buffered(pipe.as_fd(), input);
                }
                if input.is_closed && input.bytes.is_empty() {
                    *stdin = None;
                }
            }
            ProcessIo::Terminal { master, .. } => {
                // A write that a terminal refuses causes a new event, so without this check the event loop
                // would retry the write for ever.
                if !input.bytes.is_empty() && is_writable(master.as_fd()) {
                    write_buffered(master.as_fd(), input);
                }
            }
        }
    }

    /// Returns the next reply, without blocking.
    pub fn next(&mut self) -> NextReply {
        if self.exec_status.is_some() {
            return self.await_start(Duration::ZERO);
        }
        // Normally the exit is reported only after both pipes have closed. On a terminal, or after
        // SIGKILL, the channel ends with the process, whatever its descendants hold open. The exit
        // is checked before reading, so that all the process's output is there to be read.
        let ends_with_process =
            self.killed_at.is_some() || matches!(self.stdio, ProcessIo::Terminal { .. });
        let is_finishing = ends_with_process && has_ended(self.pid);

        let mut reply = None;
        if self.output_after_exit < MAX_OUTPUT_AFTER_EXIT {
            reply = self.stdio.read_output();
        }
        if reply.is_none() && is_finishing {
            reply = self.stdio.finish_output();
        }
        if let Some(reply) = reply {
            if is_finishing && let ShellReply::Output(_, Some(chunk)) = &reply {
                self.output_after_exit += chunk.len();
            }
            return NextReply::Reply(reply);
        }

        let has_output_ended = match &self.stdio {
            ProcessIo::Pipes { outputs, .. } => outputs.is_empty(),
            ProcessIo::Terminal { .. } => is_finishing,
        };
        if has_output_ended && let Ok(Some((_, exit))) = reap(Some(self.pid)) {
            return NextReply::Last(ShellReply::Exit(exit, None));
        }
        NextReply::Nothing
    }
}

impl ProcessIo {
    /// Returns a chunk of output or the closing of a pipe, if either is ready.
    fn read_output(&mut self) -> Option<ShellReply> {
        match self {
            Self::Pipes { outputs, .. } => read_pipes(outputs),
            Self::Terminal { master, chunks } => {
                match read_nonempty_chunk(master.as_fd(), chunks) {
                    Ok(Some(chunk)) => Some(ShellReply::Output(OutputStream::Stdout, Some(chunk))),
                    // EIO is not final. It only means that nobody has the terminal open just now.
                    Ok(None) | Err(_) => None,
                }
            }
        }
    }

    /// Ends the output without waiting for end of file. Each call closes one pipe, or returns the
    /// bytes that were held back from the terminal, until nothing is left.
    fn finish_output(&mut self) -> Option<ShellReply> {
        match self {
            Self::Pipes { outputs, .. } => {
                let closed = outputs.pop()?;
                Some(ShellReply::Output(closed.stream, None))
            }
            Self::Terminal { chunks, .. } => {
                let partial = chunks.take_partial()?;
                Some(ShellReply::Output(OutputStream::Stdout, Some(partial)))
            }
        }
    }
}

/// Writes from `input` until it is empty or `sink` is full.
fn write_buffered(sink: BorrowedFd, input: &mut InputBuffer) {
    while !input.bytes.is_empty() {
        let (front, _) = input.bytes.as_slices();
        match retry_on_eintr(|| write(sink, front)) {
            Ok(0) | Err(Errno::EAGAIN) => return,
            Ok(count) => input.consume(count),
            // The process has closed its end.
            Err(_) => {
                input.consume(input.bytes.len());
                input.is_closed = true;
            }
        }
    }
}

/// Reads from the first pipe that is ready. The pipes take turns, so that neither starves the
/// other.
fn read_pipes(outputs: &mut Vec<OutputPipe>) -> Option<ShellReply> {
    for _ in 0..outputs.len() {
        outputs.rotate_left(1);
        let output = outputs.last_mut()?;
        match read_nonempty_chunk(output.pipe.as_fd(), &mut output.chunks) {
            Err(Errno::EAGAIN) => {}
            Ok(Some(chunk)) => return Some(ShellReply::Output(output.stream, Some(chunk))),
            Ok(None) | Err(_) => {
                return outputs
                    .pop()
                    .map(|closed| ShellReply::Output(closed.stream, None));
            }
        }
    }
    None
}

/// True if the terminal accepts a write. `is_ready` would also be true after a hang-up.
fn is_writable(master: BorrowedFd) -> bool {
    let mut watched = [PollFd::new(master, PollFlags::POLLOUT)];
    if poll(&mut watched, PollTimeout::ZERO).is_err() {
        return true;
    }
    watched[0]
        .revents()
        .is_none_or(|events| events.contains(PollFlags::POLLOUT))
}

/// Reads until there is a chunk to send. Returns `None` at end of file.
fn read_nonempty_chunk(
    source: BorrowedFd,
    chunks: &mut ChunkReader,
) -> nix::Result<Option<Vec<u8>>> {
    loop {
        match chunks.read(source)? {
            Some(chunk) if chunk.is_empty() => {}
            chunk => return Ok(chunk),
        }
    }
}
