//! The descriptors behind the wiring's sources and sinks. No call on one waits for a peer.

use std::fs::{File, OpenOptions};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, Flock, FlockArg, OFlag, fcntl};
use nix::poll::PollFlags;
use nix::unistd::{fchown, pipe2, read, write};

use super::launch::LaunchSpec;
use super::redirect::{Endpoint, NamedFile, StdStream};
use super::routes::RoutingTable;
use crate::error::{Context, SystemError};
use crate::sys::alarm_timeout::AlarmTimeout;
use crate::sys::descriptors::{STDERR, STDIN, STDOUT, is_ready};
use crate::sys::retry_on_eintr;
use crate::text::escaped;

#[derive(Clone, Copy, PartialEq, Eq)]
enum StreamKind {
    /// To or from a program. A short read has emptied it, which saves a call for each message.
    Pipe,
    /// From a program that has ended. Whoever else may hold the pipe, it is over once it is empty.
    Draining,
    File,
    /// Others share its flags, so it cannot be made non-blocking.
    Console,
}

pub(super) struct StreamFd {
    fd: OwnedFd,
    kind: StreamKind,
    pub is_ready: bool,
    /// No event will tell of its end again, so it is read until that comes.
    pub has_hung_up: bool,
}

impl StreamFd {
    fn new(fd: OwnedFd, kind: StreamKind) -> nix::Result<Self> {
        if kind != StreamKind::Console {
            let flags = OFlag::from_bits_retain(fcntl(&fd, FcntlArg::F_GETFL)?);
            fcntl(&fd, FcntlArg::F_SETFL(flags | OFlag::O_NONBLOCK))?;
        }
        Ok(Self {
            fd,
            kind,
            is_ready: true,
            has_hung_up: false,
        })
    }

    pub fn register(
        &self,
        registry: &Registry,
        token: Token,
        interest: Interest,
    ) -> std::io::Result<()> {
        match registry.register(&mut SourceFd(&self.fd.as_raw_fd()), token, interest) {
            // A regular file is always ready. The other is what stands in for a closed stream.
            Err(error) if matches!(error.raw_os_error(), Some(libc::EPERM | libc::EBADF)) => Ok(()),
            result => result,
        }
    }

    pub fn start_draining(&mut self) {
        self.kind = StreamKind::Draining;
        self.is_ready = true;
    }

    /// `None` if nothing is there yet, and 0 at the end.
    pub fn read(&mut self, buffer: &mut [u8]) -> nix::Result<Option<usize>> {
        let count = self.attempt(PollFlags::POLLIN, |fd| read(fd, buffer))?;
        if self.kind == StreamKind::Pipe && !self.has_hung_up && count < Some(buffer.len()) {
            self.is_ready = false;
        }
        if count.is_none() && self.kind == StreamKind::Draining {
            return Ok(Some(0));
        }
        Ok(count)
    }

    /// `None` if there is no room yet.
    pub fn write(&mut self, bytes: &[u8]) -> nix::Result<Option<usize>> {
        if self.kind != StreamKind::Console {
            return self.attempt(PollFlags::POLLOUT, |fd| write(fd, bytes));
        }
        // A pipe that has any room has this much. A terminal may not, and another writer may take it.
        let bytes = &bytes[..bytes.len().min(libc::PIPE_BUF)];
        let timeout = AlarmTimeout::new()?;
        self.attempt(PollFlags::POLLOUT, |fd| {
            match timeout.during(|| write(fd, bytes)) {
                Err(Errno::EINTR) => Err(Errno::EAGAIN),
                result => result,
            }
        })
    }

    fn attempt(
        &mut self,
        operation: PollFlags,
        mut call: impl FnMut(&OwnedFd) -> nix::Result<usize>,
    ) -> nix::Result<Option<usize>> {
        let would_wait = self.kind == StreamKind::Console
            && !is_ready(self.fd.as_fd(), operation, Duration::ZERO)?;
        let result = if would_wait {
            Err(Errno::EAGAIN)
        } else {
            retry_on_eintr(|| call(&self.fd))
        };
        match result {
            Err(Errno::EAGAIN) => {
                self.is_ready = false;
                Ok(None)
            }
            result => result.map(Some),
        }
    }
}

/// A port is `None` once it is closed, or if a program has the file itself.
#[derive(Default)]
pub(super) struct OpenStreams {
    pub sources: Vec<Option<StreamFd>>,
    pub sinks: Vec<Option<StreamFd>>,
    /// Each program's own ends, until its warden has them.
    program_ends: Vec<[Option<OwnedFd>; 3]>,
}

/// Those of exclusive files. To drop one unlocks it for all, so a child must not.
pub(super) type Locks = Vec<Flock<File>>;

impl OpenStreams {
    pub fn open(
        routes: &RoutingTable,
        specs: &[LaunchSpec],
        locks: &mut Locks,
    ) -> Result<Self, SystemError> {
        let mut streams = Self {
            program_ends: specs.iter().map(|_| Default::default()).collect(),
            ..Self::default()
        };
        for source in &routes.sources {
            let (fd, kind) =
                streams.open_end(&source.end, File::options().read(true), specs, locks)?;
            let stream_fd = match routes.sole_reader(source) {
                Some(program) => {
                    streams.program_ends[program.0][StdStream::In as usize] = Some(fd);
                    None
                }
                None => Some(StreamFd::new(fd, kind).context("cannot set up a stream")?),
            };
            streams.sources.push(stream_fd);
        }
        for end in &routes.sinks {
            if let Endpoint::Program(program, _) = end
                && streams.program_ends[program.0][StdStream::In as usize].is_some()
            {
                streams.sinks.push(None);
                continue;
            }
            // Appending keeps apart those that name one file in two ways.
            let (fd, kind) =
                streams.open_end(end, File::options().append(true).create(true), specs, locks)?;
            let file = File::from(fd);
            if let Endpoint::File(NamedFile { path, .. }) = end
                && file.metadata().is_ok_and(|metadata| metadata.is_file())
            {
                file.set_len(0)
                    .context(format_args!("cannot empty {}", escaped(path)))?;
            }
            streams.sinks.push(Some(
                StreamFd::new(file.into(), kind).context("cannot set up a stream")?,
            ));
        }
        Ok(streams)
    }

    fn open_end(
        &mut self,
        end: &Endpoint,
        options: &OpenOptions,
        specs: &[LaunchSpec],
        locks: &mut Locks,
    ) -> Result<(OwnedFd, StreamKind), SystemError> {
        match end {
            &Endpoint::Console(stream) => {
                let copy = [STDIN, STDOUT, STDERR][stream as usize].try_clone_to_owned();
                Ok((
                    copy.context("cannot copy a standard stream")?,
                    StreamKind::Console,
                ))
            }
            Endpoint::File(NamedFile { path, is_exclusive }) => {
                let file = options
                    .open(path)
                    .context(format_args!("cannot open {}", escaped(path)))?;
                if *is_exclusive {
                    let copy = file
                        .try_clone()
                        .context(format_args!("cannot lock {}", escaped(path)))?;
                    let lock = Flock::lock(copy, FlockArg::LockExclusiveNonblock)
                        .map_err(|(_, errno)| errno);
                    locks.push(lock.context(format_args!("cannot lock {}", escaped(path)))?);
                }
                Ok((file.into(), StreamKind::File))
            }
            &Endpoint::Program(program, stream) => {
                let (reader, writer) = pipe2(OFlag::O_CLOEXEC).context("cannot make a pipe")?;
                if let Some(account) = &specs[program.0].account {
                    // So that it may open /dev/stdout by name. It can run without.
                    let _ = fchown(&reader, Some(account.uid), None);
                }
                let (ours, theirs) = if stream == StdStream::In {
                    (writer, reader)
                } else {
                    (reader, writer)
                };
                self.program_ends[program.0][stream as usize] = Some(theirs);
                Ok((ours, StreamKind::Pipe))
            }
        }
    }

    /// The streams of the next program. One that has no redirect is `/dev/null`.
    pub fn take_next_stdio(&mut self) -> Result<[OwnedFd; 3], SystemError> {
        let or_null = |fd: Option<OwnedFd>| -> Result<OwnedFd, SystemError> {
            if let Some(fd) = fd {
                return Ok(fd);
            }
            let null = File::options().read(true).write(true).open("/dev/null");
            Ok(null.context("cannot open /dev/null")?.into())
        };
        let [stdin, stdout, stderr] = self.program_ends.remove(0).map(or_null);
        Ok([stdin?, stdout?, stderr?])
    }
}
