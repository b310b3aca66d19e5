//! A logger's stdin and signals.
//!
//! SIGTERM stops the reading at a place where the next logger can go on. SIGURG says that a writer has
//! ended, so an unfinished line will get no newline.

use std::os::fd::AsFd;
use std::thread;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::read;

use super::colour::Colours;
use super::lines::LineBuffer;
use crate::error::{Context, SystemError};
use crate::sys::descriptors::{self, STDIN};
use crate::sys::pipe::unread_bytes;
use crate::sys::{retry_on_eintr, signals};

/// How far the end of a line is sought after SIGTERM: as much as the largest usual pipe holds.
const MAX_READ_AFTER_TERM: usize = 1 << 20;

/// To exit for a passing shortage would tear the line in hand.
const TRANSIENT_ERROR_DELAY: Duration = Duration::from_millis(100);

/// What a logger is to do next.
pub(crate) enum InputEvent<'a> {
    /// More text is about to be delivered. An error now leaves the unread part for the next logger.
    Readable,
    /// Take every piece that there is, and deliver them.
    Lines(&'a mut LineBuffer),
    Hangup,
}

/// The reason that a wait ended.
enum Wakeup {
    Signal(Signal),
    Readable,
    /// The pipe is empty and has no writer.
    EndOfInput,
}

/// Why the reading stops.
enum StopReason {
    /// The input has ended, or SIGTERM has come.
    Finished,
    ReadFailed(Errno),
    /// The logger refused [`InputEvent::Readable`].
    NotReady(SystemError),
    /// The logger could not deliver lines, so it is given no more.
    DeliveryFailed(SystemError),
}

type Handler<'a> = dyn FnMut(InputEvent) -> Result<(), SystemError> + 'a;

pub(crate) struct LoggerInput {
    signals: SignalFd,
    lines: LineBuffer,
}

impl LoggerInput {
    /// To be made before anything is opened. From then on SIGTERM, SIGURG and `also` wait their turn.
    pub fn new(extra_signals: &[Signal]) -> Result<Self, SystemError> {
        let mut caught = SigSet::empty();
        caught.add(Signal::SIGTERM);
        caught.add(Signal::SIGURG);
        for &signal in extra_signals {
            caught.add(signal);
        }
        Ok(Self {
            signals: open_signal_fd(&caught).context("cannot set up signals")?,
            lines: LineBuffer::new(),
        })
    }

    pub fn set_colours(&mut self, colours: Colours) {
        self.lines.set_colours(colours);
    }

    /// Returns at the end of input or after SIGTERM. Even on an error, all that was read is delivered.
    pub fn read_all(
        mut self,
        mut handle: impl FnMut(InputEvent) -> Result<(), SystemError>,
    ) -> Result<(), SystemError> {
        // A stdin that is open only for writing would never become ready, and so never fail.
        if let Err(errno @ Errno::EBADF) = read(STDIN, &mut []) {
            return Err(errno).context("cannot read stdin");
        }
        let stop = loop {
            if let Err(stop) = self.step(&mut handle) {
                break stop;
            }
        };
        let outcome = match stop {
            StopReason::Finished => Ok(()),
            StopReason::ReadFailed(errno) => Err(errno).context("cannot read stdin"),
            StopReason::NotReady(error) => Err(error),
            StopReason::DeliveryFailed(error) => return Err(error),
        };
        self.lines.finish();
        handle(InputEvent::Lines(&mut self.lines))?;
        outcome
    }

    /// Waits for input or a signal, and deals with it.
    fn step(&mut self, handle: &mut Handler) -> Result<(), StopReason> {
        match self.wait() {
            Ok(Wakeup::Readable) => {
                handle(InputEvent::Readable).map_err(StopReason::NotReady)?;
                self.read_at_most(usize::MAX, handle)?;
            }
            Ok(Wakeup::EndOfInput) => {
                self.announce_unfinished_line(handle)?;
                self.read_at_most(usize::MAX, handle)?;
            }
            Ok(Wakeup::Signal(Signal::SIGHUP)) => {
                handle(InputEvent::Hangup).map_err(StopReason::DeliveryFailed)?
            }
            Ok(Wakeup::Signal(Signal::SIGURG)) => self.end_line_after_waiting_input(handle)?,
            Ok(Wakeup::Signal(_)) => {
                self.announce_unfinished_line(handle)?;
                self.read_rest_of_line(handle)?;
                return Err(StopReason::Finished);
            }
            Err(Errno::ENOMEM | Errno::EAGAIN) => thread::sleep(TRANSIENT_ERROR_DELAY),
            Err(errno) => return Err(StopReason::ReadFailed(errno)),
        }
        Ok(())
    }

    /// A signal comes before any input.
    fn wait(&self) -> nix::Result<Wakeup> {
        let mut watched =
            [self.signals.as_fd(), STDIN].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        retry_on_eintr(|| poll(&mut watched, PollTimeout::NONE))?;
        if watched[0].any() != Some(false)
            && let Some(signal) = retry_on_eintr(|| self.signals.read_signal())?
        {
            return Signal::try_from(signal.ssi_signo.cast_signed()).map(Wakeup::Signal);
        }
        if watched[1].revents() == Some(PollFlags::POLLHUP) {
            Ok(Wakeup::EndOfInput)
        } else {
            Ok(Wakeup::Readable)
        }
    }

    /// Reads once and delivers the lines. Returns the number of bytes, which is 0 if none were there.
    fn read_at_most(&mut self, max_len: usize, handle: &mut Handler) -> Result<usize, StopReason> {
        let filled = self.lines.fill(|space| {
            let len = space.len().min(max_len);
            read(STDIN, &mut space[..len])
        });
        match filled {
            Ok(0) => Err(StopReason::Finished),
            Ok(count) => {
                handle(InputEvent::Lines(&mut self.lines)).map_err(StopReason::DeliveryFailed)?;
                Ok(count)
            }
            Err(Errno::EAGAIN | Errno::EINTR) => Ok(0),
            Err(errno) => Err(StopReason::ReadFailed(errno)),
        }
    }

    /// A logger with nothing to write is not told, so that it does not make a deleted directory again.
    fn announce_unfinished_line(&self, handle: &mut Handler) -> Result<(), StopReason> {
        if self.lines.is_within_line() {
            handle(InputEvent::Readable).map_err(StopReason::NotReady)
        } else {
            Ok(())
        }
    }

    /// Reads what is in the pipe now, and no later byte, since that belongs to the next writer.
    fn end_line_after_waiting_input(&mut self, handle: &mut Handler) -> Result<(), StopReason> {
        let mut left = waiting_bytes();
        // The pipe is examined each time, since a read would block if another reader had emptied it.
        while left > 0 && waiting_bytes() > 0 {
            handle(InputEvent::Readable).map_err(StopReason::NotReady)?;
            left -= self.read_at_most(left, handle)?;
        }
        if self.lines.is_within_line() {
            handle(InputEvent::Readable).map_err(StopReason::NotReady)?;
            self.lines.finish();
            handle(InputEvent::Lines(&mut self.lines)).map_err(StopReason::DeliveryFailed)?;
        }
        Ok(())
    }

    /// Reads a byte at a time, since a pipe takes nothing back.
    fn read_rest_of_line(&mut self, handle: &mut Handler) -> Result<(), StopReason> {
        for _ in 0..MAX_READ_AFTER_TERM {
            if !self.lines.is_within_line()
                || waiting_bytes() == 0
                || self.read_at_most(1, handle)? == 0
            {
                break;
            }
        }
        Ok(())
    }
}

/// Blocks the signals in `caught`, and returns a descriptor from which to read them.
fn open_signal_fd(caught: &SigSet) -> nix::Result<SignalFd> {
    caught.thread_block()?;
    signals::ignore(Signal::SIGPIPE)?;
    descriptors::reserve_stdio()?;
    SignalFd::with_flags(caught, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)
}

/// The number of unread bytes in stdin, or 0 if stdin is a kind of file that cannot report it.
fn waiting_bytes() -> usize {
    unread_bytes(STDIN).unwrap_or(0) as usize
}
