//! The descriptors behind the sources and sinks of the routing table. No read or write here blocks
//! on the process at the other end.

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
    /// A pipe to or from a program. A short read means that it is empty, which saves one system
    /// call for each message.
    Pipe,
    /// A pipe from a program that has ended. It counts as closed once it is empty, even if another
    /// process still holds the other end.
    Draining,
    File,
    /// One of runagents' own standard streams. Other processes share its flags, so it cannot be
    /// made non-blocking.
    Console,
}

/// runagents' descriptor for one source or sink.
pub(super) struct StreamFd {
    fd: OwnedFd,
    kind: StreamKind,
    /// False from when the descriptor would block until the next poll event for it.
    pub is_ready: bool,
    /// The writer has closed its end. No further event will come, so reading goes on to end of
    /// file.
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
            // epoll refuses a regular file with EPERM, and the placeholder for a closed standard
            // stream with EBADF. Both count as always ready.
            Err(error) if matches!(error.raw_os_error(), Some(libc::EPERM | libc::EBADF)) => Ok(()),
            result => result,
        }
    }

    pub fn start_draining(&mut self) {
        self.kind = StreamKind::Draining;
        self.is_ready = true;
    }

    /// Returns the number of bytes read, 0 at end of file, or `None` if the read would block.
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

    /// Returns the number of bytes written, or `None` if the write would block.
    pub fn write(&mut self, bytes: &[u8]) -> nix::Result<Option<usize>> {
        if self.kind != StreamKind::Console {
            return self.attempt(PollFlags::POLLOUT, |fd| write(fd, bytes));
        }
        // A writable pipe has room for `PIPE_BUF` bytes. A terminal may have less, and another
        // writer may take the room first, so the write also needs a timeout.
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

/// The descriptors, indexed as in the routing table. An entry is `None` once it is closed, or if
/// the program uses the file directly.
#[derive(Default)]
pub(super) struct OpenStreams {
    pub sources: Vec<Option<StreamFd>>,
    pub sinks: Vec<Option<StreamFd>>,
    /// Each program's stdin, stdout and stderr, until they are passed to its monitor.
    program_ends: Vec<[Option<OwnedFd>; 3]>,
}

/// The locks on exclusive files. Dropping a lock releases it for every process, so a forked child
/// must not drop these.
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
            // In append mode, two sinks that name the same file in different ways do not overwrite
            // each other.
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
                    // Owning the pipe lets the program open `/dev/stdout` by name. It can run
                    // without that, so an error is ignored.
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

    /// Takes the stdin, stdout and stderr of the next program. A stream with no redirect is
    /// `/dev/null`.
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
