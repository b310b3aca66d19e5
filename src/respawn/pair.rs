//! A program and its logger, connected by a pipe that stays open when either is restarted.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use nix::fcntl::OFlag;
use nix::sys::signal::Signal::{self, SIGCONT, SIGINT, SIGTERM, SIGURG};
use nix::unistd::{pipe2, read};

use super::{RespawnedChild, SignalWaiter};
use crate::cli::{CliResult, Exit};
use crate::error::{Context, SystemError};
use crate::exec::{Executable, Streams};
use crate::sys::foreground::leads_foreground_group;
use crate::sys::pipe::unread_bytes;

/// How often the pipe is emptied during a shutdown, once the logger has exited.
const DISCARD_INTERVAL: Duration = Duration::from_millis(20);

/// While the program is down, SIGURG tells the logger to end an unfinished line. The signal is
/// repeated at this interval, because a logger that is still starting misses it.
const SIGURG_INTERVAL: Duration = Duration::from_millis(100);

/// The way in which a pair is stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ShutdownMode {
    /// rundeux's way: the program gets SIGTERM even if SIGINT arrived, and neither child is
    /// restarted.
    NoRestarts,
    /// perpboot's way: the program gets the signal that arrived, or SIGTERM if this process leads
    /// the terminal's foreground group. The logger is restarted if necessary, so that all the
    /// program's output is logged.
    DrainLog,
}

pub(crate) struct Pair {
    pub program: Executable,
    pub logger: Executable,
    /// An open `/dev/null`, if the children are not to inherit our standard streams. In that case
    /// the program's stderr goes to the logger too.
    pub dev_null: Option<OwnedFd>,
}

impl Pair {
    /// Starts the logger, and replaces this process with the program. Returns only on failure.
    pub fn exec_program(self) -> CliResult {
        let (read_end, write_end) = log_pipe()?;
        let null = self.dev_null.as_ref().map(AsFd::as_fd);
        self.logger.spawn(logger_streams(&read_end, null))?;
        let error = self.program.execute_with(program_streams(&write_end, null));
        Err(error.into())
    }

    /// Keeps both children running until a signal asks for a shutdown, and returns when both have
    /// exited.
    pub fn supervise(self, signals: &SignalWaiter, shutdown: ShutdownMode) -> CliResult {
        let (read_end, write_end) = log_pipe()?;
        let null = self.dev_null.as_ref().map(AsFd::as_fd);
        let mut program = RespawnedChild::new(self.program);
        let mut logger = RespawnedChild::new(self.logger);
        while !program.is_finished() {
            logger.start_if_due(logger_streams(&read_end, null));
            program.start_if_due(program_streams(&write_end, null));
            let was_running = program.pid().is_some();
            let mut limit = if was_running {
                None
            } else {
                Some(SIGURG_INTERVAL)
            };
            if logger.is_finished() {
                discard(&read_end);
                limit = Some(DISCARD_INTERVAL);
            }
            let signal = signals.wait(&mut [&mut program, &mut logger], limit);
            // SIGURG is not repeated just before a restart, when it could make the logger insert a
            // newline into the restarted program's first line.
            if program.pid().is_none() && (was_running || !program.is_due_within(SIGURG_INTERVAL)) {
                logger.signal(SIGURG);
            }
            match signal {
                Some(SIGURG) => logger.signal(SIGURG),
                Some(signal @ (SIGTERM | SIGINT)) => {
                    stop(&mut program, &mut logger, signal, shutdown)
                }
                Some(signal) if shutdown == ShutdownMode::DrainLog && ends_perpboot(signal) => {
                    stop(&mut program, &mut logger, SIGTERM, shutdown)
                }
                Some(signal) => program.signal(signal),
                None => {}
            }
        }

        drop(write_end);
        logger.signal(SIGCONT);
        let wait_for_logger = |logger: &mut RespawnedChild| {
            while !logger.is_finished() {
                logger.start_if_due(logger_streams(&read_end, null));
                // A logger that has been started is not restarted again.
                if logger.pid().is_some() {
                    logger.wanted = false;
                }
                signals.wait(&mut [logger], None);
            }
        };
        logger.wanted = false;
        wait_for_logger(&mut logger);
        // If output is left in the pipe, run the logger once more. It may have been waiting for a
        // restart, or have died before it read everything.
        logger.wanted =
            shutdown == ShutdownMode::DrainLog && unread_bytes(read_end.as_fd()) != Ok(0);
        wait_for_logger(&mut logger);
        Ok(Exit::Success)
    }
}

/// True for the further signals with which container engines stop a container. Only process 1 takes
/// SIGQUIT for one, because perp 2.07's perpboot passes that signal on and keeps running.
fn ends_perpboot(signal: Signal) -> bool {
    signal == Signal::SIGPWR || (signal == Signal::SIGQUIT && std::process::id() == 1)
}

fn stop(
    program: &mut RespawnedChild,
    logger: &mut RespawnedChild,
    signal: Signal,
    shutdown: ShutdownMode,
) {
    program.wanted = false;
    logger.wanted = shutdown == ShutdownMode::DrainLog;
    // In the foreground, Ctrl-C has already sent perpd a SIGINT, and a second one would move it
    // towards killing its services. So SIGTERM is sent instead.
    let passes_signal_on = shutdown == ShutdownMode::DrainLog && !leads_foreground_group();
    program.signal(if passes_signal_on { signal } else { SIGTERM });
    program.signal(SIGCONT);
}

/// Empties the pipe when no logger will read it again. A full pipe would block the program, and
/// closing the pipe would kill it with SIGPIPE.
fn discard(read_end: &OwnedFd) {
    if let Ok(unread @ 1..) = unread_bytes(read_end.as_fd()) {
        let _ = read(read_end, &mut vec![0; unread as usize]);
    }
}

fn log_pipe() -> Result<(OwnedFd, OwnedFd), SystemError> {
    pipe2(OFlag::O_CLOEXEC).context("cannot make a pipe")
}

fn logger_streams<'a>(read_end: &'a OwnedFd, null: Option<BorrowedFd<'a>>) -> Streams<'a> {
    Streams {
        stdin: Some(read_end.as_fd()),
        stdout: null,
        stderr: null,
    }
}

fn program_streams<'a>(write_end: &'a OwnedFd, null: Option<BorrowedFd<'a>>) -> Streams<'a> {
    let write_end = Some(write_end.as_fd());
    Streams {
        stdin: null,
        stdout: write_end,
        stderr: if null.is_some() { write_end } else { None },
    }
}
