//! A program and its logger, on a pipe that outlives both.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use nix::fcntl::OFlag;
use nix::sys::signal::Signal::{self, SIGCONT, SIGINT, SIGTERM, SIGURG};
use nix::unistd::{pipe2, read};

use super::{RespawnedChild, SignalWaiter};
use crate::cli::{Exit, Outcome};
use crate::error::{Context, SystemError};
use crate::exec::{Executable, Streams};
use crate::sys::foreground::leads_foreground_group;
use crate::sys::pipe::unread_bytes;

const DISCARD_INTERVAL: Duration = Duration::from_millis(20);

/// How often SIGURG is repeated while the program is down. A logger that is still starting misses it.
const SIGURG_INTERVAL: Duration = Duration::from_millis(100);

/// How a pair is taken down.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ShutdownMode {
    /// The program gets TERM for INT too, and nothing is started any more.
    Immediate,
    /// The program gets the signal that came, unless that may be Ctrl-C, and a logger is kept for all that it writes.
    DrainLog,
}

pub(crate) struct Pair {
    pub program: Executable,
    pub logger: Executable,
    /// `/dev/null`, if the two are to have none of our streams. Then stderr is logged too.
    pub dev_null: Option<OwnedFd>,
}

impl Pair {
    /// Starts the logger and becomes the program. Returns only if it fails.
    pub fn exec_program(self) -> Outcome {
        let (read_end, write_end) = log_pipe()?;
        let null = self.dev_null.as_ref().map(AsFd::as_fd);
        self.logger.spawn(logger_streams(&read_end, null))?;
        let error = self.program.execute_with(program_streams(&write_end, null));
        Err(error.into())
    }

    /// Returns when a shutdown is complete.
    pub fn supervise(self, signals: &SignalWaiter, shutdown: ShutdownMode) -> Outcome {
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
            // On SIGURG our loggers end a line that the program left without a newline. The signal is not
            // repeated just before a restart, when it could divide the next run's first line.
            if program.pid().is_none() && (was_running || !program.is_due_within(SIGURG_INTERVAL)) {
                logger.signal(SIGURG);
            }
            match signal {
                Some(SIGURG) => logger.signal(SIGURG),
                Some(signal @ (SIGTERM | SIGINT)) => {
                    stop(&mut program, &mut logger, signal, shutdown)
                }
                // perpd shuts down on these, and must not then be restarted.
                Some(Signal::SIGQUIT | Signal::SIGPWR) if shutdown == ShutdownMode::DrainLog => {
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
        // It may have been between restarts, or have died just now.
        logger.wanted =
            shutdown == ShutdownMode::DrainLog && unread_bytes(read_end.as_fd()) != Ok(0);
        wait_for_logger(&mut logger);
        Ok(Exit::Success)
    }
}

fn stop(
    program: &mut RespawnedChild,
    logger: &mut RespawnedChild,
    signal: Signal,
    shutdown: ShutdownMode,
) {
    program.wanted = false;
    logger.wanted = shutdown == ShutdownMode::DrainLog;
    // Ctrl-C reaches the program directly too, and perpd would count one key press as two.
    let passes_signal_on = shutdown == ShutdownMode::DrainLog && !leads_foreground_group();
    program.signal(if passes_signal_on { signal } else { SIGTERM });
    program.signal(SIGCONT);
}

/// With no logger to come, a full pipe would hang the program, and a closed one would kill it.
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
