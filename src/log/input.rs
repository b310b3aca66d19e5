//! A logger's stdin and signals. It stops on SIGTERM at a place where its successor can go on.

use std::os::fd::AsFd;
use std::thread;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::read;

use super::lines::Lines;
use crate::sys::descriptors::{self, STDIN};
use crate::sys::pipe::unread_bytes;
use crate::sys::{signals, uninterrupted};
use crate::text::{Context, SystemError};

/// How far the end of a line is sought after SIGTERM: as much as the largest usual pipe holds.
const MOST_AFTER_TERM: usize = 1 << 20;

/// To exit for a passing shortage would tear the line in hand.
const SHORTAGE_PAUSE: Duration = Duration::from_millis(100);

/// What a logger is to do next.
pub(crate) enum Event<'a> {
    /// Take every piece that there is, and deliver them.
    Lines(&'a mut Lines),
    Hangup,
}

pub(crate) struct Input {
    signals: SignalFd,
    lines: Lines,
}

impl Input {
    /// To be made before anything is opened. From then on SIGTERM, and any of `also`, wait their turn.
    pub fn new(also: &[Signal]) -> Result<Self, SystemError> {
        let caught: SigSet = also.iter().copied().chain([Signal::SIGTERM]).collect();
        let signals = caught
            .thread_block()
            .and_then(|()| signals::ignore(Signal::SIGPIPE))
            .and_then(|()| descriptors::plug_standard())
            .and_then(|()| SignalFd::with_flags(&caught, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK))
            .context("cannot set up signals")?;
        Ok(Self { signals, lines: Lines::new() })
    }

    /// Returns at the end of input or after SIGTERM. Even on an error, all that was read is delivered.
    pub fn pump(
        mut self,
        mut handle: impl FnMut(Event) -> Result<(), SystemError>,
    ) -> Result<(), SystemError> {
        // A stdin that is open only for writing would never become ready, and so never fail.
        if let Err(errno @ Errno::EBADF) = read(STDIN, &mut []) {
            return Err(errno).context("cannot read stdin");
        }
        let ending = loop {
            match self.wait() {
                Ok(Some(Signal::SIGHUP)) => handle(Event::Hangup)?,
                Ok(Some(_)) => break self.finish_line(&mut handle)?,
                Ok(None) => match self.lines.fill(|space| read(STDIN, space)) {
                    Ok(0) => break Ok(()),
                    Ok(_) => handle(Event::Lines(&mut self.lines))?,
                    Err(Errno::EAGAIN | Errno::EINTR) => {}
                    Err(errno) => break Err(errno),
                },
                Err(Errno::ENOMEM | Errno::EAGAIN) => thread::sleep(SHORTAGE_PAUSE),
                Err(errno) => break Err(errno),
            }
        };
        self.lines.finish();
        handle(Event::Lines(&mut self.lines))?;
        ending.context("cannot read stdin")
    }

    /// A signal, which comes first, or `None` when stdin has something.
    fn wait(&self) -> nix::Result<Option<Signal>> {
        let mut watched = [self.signals.as_fd(), STDIN].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        uninterrupted(|| poll(&mut watched, PollTimeout::NONE))?;
        if watched[0].any() == Some(false) {
            return Ok(None);
        }
        uninterrupted(|| self.signals.read_signal())?
            .map(|signal| Signal::try_from(signal.ssi_signo.cast_signed()))
            .transpose()
    }

    /// A byte at a time, since a pipe takes nothing back.
    fn finish_line(
        &mut self,
        handle: &mut impl FnMut(Event) -> Result<(), SystemError>,
    ) -> Result<nix::Result<()>, SystemError> {
        for _ in 0..MOST_AFTER_TERM {
            if !self.lines.is_within_line() || unread_bytes(STDIN).unwrap_or(0) == 0 {
                break;
            }
            match self.lines.fill(|space| read(STDIN, space.get_mut(..1).unwrap_or_default())) {
                Ok(0) | Err(Errno::EAGAIN) => break,
                Ok(_) => handle(Event::Lines(&mut self.lines))?,
                Err(errno) => return Ok(Err(errno)),
            }
        }
        Ok(Ok(()))
    }
}
