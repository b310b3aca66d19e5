//! A logger's main loop, which waits for stdin and signals and passes events to a handler.
//!
//! - SIGTERM stops the reading at the end of a line, so that the next logger can continue from the
//!   same pipe.
//! - SIGURG means that a process that wrote to the pipe has exited, so an unfinished line will
//!   never get its newline.
//! - SIGHUP is passed on to the handler, if the logger asked for it.

use std::os::fd::AsFd;
use std::thread;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::SignalFd;
use nix::unistd::read;

use super::colour::Colours;
use super::lines::LineBuffer;
use crate::error::{Context, SystemError};
use crate::sys::descriptors::{self, STDIN};
use crate::sys::pipe::unread_bytes;
use crate::sys::{retry_on_eintr, signals};

/// The maximum number of bytes read after SIGTERM to find the end of a line. This is the capacity
/// of the largest usual pipe.
const MAX_READ_AFTER_TERM: usize = 1 << 20;

/// The wait before `poll` is retried after a transient error. Exiting instead would split the line
/// that is partly read.
const TRANSIENT_ERROR_DELAY: Duration = Duration::from_millis(100);

/// An event for the logger's handler.
pub(crate) enum InputEvent<'a> {
    /// Text is about to be read. If the handler returns an error now, the text stays in the pipe
    /// for the next logger.
    Readable,
    /// Text has been read. The handler must take every piece from the buffer and write it out.
    Lines(&'a mut LineBuffer),
    /// SIGHUP has arrived.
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
    /// The handler returned an error for [`InputEvent::Readable`].
    NotReady(SystemError),
    /// The handler could not write its output, so it is given no more lines.
    DeliveryFailed(SystemError),
}

type Handler<'a> = dyn FnMut(InputEvent) -> Result<(), SystemError> + 'a;

/// A logger's stdin and signals.
pub(crate) struct LoggerInput {
    signals: SignalFd,
    lines: LineBuffer,
}

impl LoggerInput {
    /// Blocks SIGTERM, SIGURG and `extra_signals`, which then stay pending until `read_all` handles
    /// them. Call this before opening any file, since it also occupies descriptors 0 to 2 if they
    /// are closed.
    pub fn new(extra_signals: &[Signal]) -> Result<Self, SystemError> {
        let mut caught = SigSet::empty();
        caught.add(Signal::SIGTERM);
        caught.add(Signal::SIGURG);
        for &signal in extra_signals {
            caught.add(signal);
        }
        descriptors::reserve_stdio()
            .context("cannot open a placeholder for a closed standard stream")?;
        Ok(Self {
            signals: signals::open_signal_fd(&caught).context("cannot set up signals")?,
            lines: LineBuffer::new(),
        })
    }

    pub fn set_colours(&mut self, colours: Colours) {
        self.lines.set_colours(colours);
    }

    /// Passes events to `handle` until the end of input or SIGTERM. After an error, the text that
    /// was already read is still delivered, unless delivery itself has failed.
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

    /// Waits for input or one signal, and handles it.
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
            // The only other caught signal is SIGTERM.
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

    /// Waits for a signal or input. If both are ready, the signal is returned first.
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

    /// Reads once and delivers the lines. Returns the number of bytes, which is 0 if none were
    /// there.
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

    /// Sends [`InputEvent::Readable`] before the last write, but only if an unfinished line
    /// remains. A logger with nothing to write must not recreate a deleted directory.
    fn announce_unfinished_line(&self, handle: &mut Handler) -> Result<(), StopReason> {
        if self.lines.is_within_line() {
            handle(InputEvent::Readable).map_err(StopReason::NotReady)
        } else {
            Ok(())
        }
    }

    /// Handles SIGURG: reads what is in the pipe now, and ends any unfinished line. Later bytes are
    /// not read, since they come from the next writer.
    fn end_line_after_waiting_input(&mut self, handle: &mut Handler) -> Result<(), StopReason> {
        let mut left = waiting_bytes();
        // Check the pipe before each read, which would block if another reader had emptied it.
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

    /// Handles SIGTERM: reads up to the end of the unfinished line. Reading one byte at a time
    /// leaves the following lines in the pipe for the next logger.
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

/// The number of unread bytes in stdin, or 0 if stdin is a kind of file that cannot report it.
fn waiting_bytes() -> usize {
    unread_bytes(STDIN).unwrap_or(0) as usize
}
