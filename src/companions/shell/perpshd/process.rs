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

use super::input_buffer::InputBuffer;
use super::launch::{Launched, StdioEnds};
use crate::companions::shell::chunks::ChunkReader;
use crate::companions::shell::message::{MAX_DATA_LEN, OutputStream, ShellReply};
use crate::sys::descriptors::is_ready;
use crate::sys::process::{Exit, Pid, SignalNumber, await_exit, has_ended, reap};
use crate::sys::retry_on_eintr;
use crate::sys::terminal::Size;

/// More than a terminal or two pipes hold. What goes on coming after that is from a descendant.
const MAX_OUTPUT_AFTER_EXIT: usize = 160 << 10;

const KILLED_OUTPUT_TIMEOUT: Duration = Duration::from_secs(5);

struct OutputPipe {
    stream: OutputStream,
    pipe: OwnedFd,
    chunks: ChunkReader,
}

enum ProcessIo {
    /// The outlet whose turn it is comes first.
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
    Nothing,
    Reply(ShellReply),
    /// The process has been collected.
    Last(ShellReply),
}

pub(super) struct ChannelProcess {
    pub pid: Pid,
    /// The pipe that tells how the exec went, until it has.
    exec_status: Option<OwnedFd>,
    stdio: ProcessIo,
    /// When it was first sent SIGKILL.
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

    /// Nothing is ever taken off again: a stray event only has a process looked at for nothing.
    pub fn watch(&self, registry: &Registry, token: Token) -> io::Result<()> {
        let watch = |fd: &OwnedFd, interest| {
            registry.register(&mut SourceFd(&fd.as_raw_fd()), token, interest)
        };
        if let Some(exec_status) = &self.exec_status {
            watch(exec_status, Interest::READABLE)?;
        }
        match &self.stdio {
            ProcessIo::Pipes { stdin, outputs } => {
                stdin
                    .iter()
                    .try_for_each(|stdin| watch(stdin, Interest::WRITABLE))?;
                outputs
                    .iter()
                    .try_for_each(|output| watch(&output.pipe, Interest::READABLE))
            }
            ProcessIo::Terminal { master, .. } => {
                watch(master, Interest::READABLE | Interest::WRITABLE)
            }
        }
    }

    /// `pid` or the error, if that is known within `patience`.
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

    /// For a child that is no program yet, and so is gone at once.
    pub fn abandon(&self) {
        let _ = self
            .pid
            .signal_group(Signal::SIGKILL.into())
            .and_then(|()| await_exit(self.pid));
    }

    /// SIGKILL frees the channel, even from a descendant that has left the group and kept the pipes.
    pub fn signal(&mut self, signal: SignalNumber) -> nix::Result<()> {
        self.killed_at = self
            .killed_at
            .or((signal == Signal::SIGKILL).then(Instant::now));
        self.pid.signal_group(signal)
    }

    /// Its last output is then not kept for a client that does not take it.
    pub fn killed_output_has_expired(&self) -> bool {
        self.killed_at
            .is_some_and(|then| then.elapsed() > KILLED_OUTPUT_TIMEOUT)
    }

    pub fn resize(&self, size: Size) -> nix::Result<()> {
        match &self.stdio {
            ProcessIo::Terminal { master, .. } => size.apply(master.as_fd()),
            ProcessIo::Pipes { .. } => Err(Errno::ENOTTY),
        }
    }

    /// Writes as much as it will take now.
    pub fn feed(&mut self, input: &mut InputBuffer) {
        let sink = match &self.stdio {
            ProcessIo::Pipes { stdin, .. } => stdin.as_ref(),
            // A write that a terminal refuses is itself an event, and so would be tried without end.
            ProcessIo::Terminal { master, .. } => {
                Some(master).filter(|it| !input.bytes.is_empty() && has_room(it.as_fd()))
            }
        };
        while let Some(sink) = sink.filter(|_| !input.bytes.is_empty()) {
            match retry_on_eintr(|| write(sink, input.bytes.as_slices().0)) {
                Ok(0) | Err(Errno::EAGAIN) => return,
                Ok(count) => input.consume(count),
                // It has closed its end.
                Err(_) => {
                    input.consume(input.bytes.len());
                    input.is_closed = true;
                }
            }
        }
        if let ProcessIo::Pipes { stdin, .. } = &mut self.stdio {
            stdin.take_if(|_| input.is_closed);
        }
    }

    pub fn next(&mut self) -> NextReply {
        if self.exec_status.is_some() {
            return self.await_start(Duration::ZERO);
        }
        // Asked first, so that all it wrote is there to be read.
        let is_final = (self.killed_at.is_some()
            || matches!(self.stdio, ProcessIo::Terminal { .. }))
            && has_ended(self.pid);
        let may_read = self.output_after_exit < MAX_OUTPUT_AFTER_EXIT;
        let (reply, is_over) = match &mut self.stdio {
            ProcessIo::Pipes { outputs, .. } => {
                let reply = may_read.then(|| read_pipes(outputs)).flatten();
                let reply = reply.or_else(|| {
                    is_final
                        .then(|| outputs.pop())?
                        .map(|it| ShellReply::Output(it.stream, None))
                });
                (reply, outputs.is_empty())
            }
            ProcessIo::Terminal { master, chunks } => {
                let chunk = may_read
                    .then(|| read_terminal(master.as_fd(), chunks))
                    .flatten();
                let chunk = chunk.or_else(|| is_final.then(|| chunks.take_partial())?);
                (
                    chunk.map(|chunk| ShellReply::Output(OutputStream::Stdout, Some(chunk))),
                    is_final,
                )
            }
        };
        if let (true, Some(ShellReply::Output(_, Some(chunk)))) = (is_final, &reply) {
            self.output_after_exit += chunk.len();
        }
        match reply {
            Some(reply) => NextReply::Reply(reply),
            None if is_over => self.collect().map_or(NextReply::Nothing, |exit| {
                NextReply::Last(ShellReply::Exit(exit, None))
            }),
            None => NextReply::Nothing,
        }
    }

    fn collect(&self) -> Option<Exit> {
        reap(Some(self.pid)).ok()?.map(|(_, exit)| exit)
    }
}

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

/// Unlike `is_ready`, this is not so for one that has merely hung up.
fn has_room(master: BorrowedFd) -> bool {
    let mut watched = [PollFd::new(master, PollFlags::POLLOUT)];
    poll(&mut watched, PollTimeout::ZERO).is_err()
        || watched[0]
            .revents()
            .is_none_or(|it| it.contains(PollFlags::POLLOUT))
}

/// EIO only says that nobody has the terminal open just now.
fn read_terminal(master: BorrowedFd, chunks: &mut ChunkReader) -> Option<Vec<u8>> {
    read_nonempty_chunk(master, chunks).ok()?
}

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
