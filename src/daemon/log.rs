//! perpd's own log, on stderr. Lines are buffered, so a reader that stalls or goes away can cause
//! lost lines but never blocks supervision.

use std::sync::OnceLock;
use std::time::Duration;
use std::{fmt, mem, process};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;

use crate::serialize::stored;
use crate::sys::stderr::{TimedStderr, wait_until_writable};

/// How many bytes are buffered for a reader that has fallen behind.
const MAX_BACKLOG_LEN: usize = 64 * 1024;

/// How long each attempt to flush at exit waits. A slow console still gets the last lines, and a
/// stuck reader hardly delays the exit.
const FINAL_FLUSH_TIMEOUT: Duration = Duration::from_millis(50);
const FINAL_FLUSH_ATTEMPTS: usize = 10;

/// Logs a routine event: `info!(log, "format", arguments)`.
macro_rules! info {
    ($log:expr, $($format:tt)+) => {
        $log.write_line($crate::daemon::log::Level::Info, format_args!($($format)+))
    };
}

/// Logs a warning. Import this macro as `warn`; a macro defined under that name could not be
/// exported, because it would clash with the built-in attribute.
macro_rules! log_warning {
    ($log:expr, $($format:tt)+) => {
        $log.write_line($crate::daemon::log::Level::Warning, format_args!($($format)+))
    };
}

/// Logs an error.
macro_rules! error {
    ($log:expr, $($format:tt)+) => {
        $log.write_line($crate::daemon::log::Level::Error, format_args!($($format)+))
    };
}

pub(crate) use {error, info, log_warning as warn};

#[derive(Clone, Copy)]
pub(crate) enum Level {
    Info,
    Warning,
    Error,
}

impl Level {
    /// Formats a complete log line.
    pub fn line(self, text: fmt::Arguments) -> String {
        static PID: OnceLock<u32> = OnceLock::new();
        let level = match self {
            Self::Info => "",
            Self::Warning => "warning: ",
            Self::Error => "error: ",
        };
        format!("{level}perpd[{}]: {text}\n", PID.get_or_init(process::id))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum WriteState {
    /// Nothing is waiting to be written.
    Idle,
    /// A write is to be attempted.
    Pending,
    /// stderr is full. No write is attempted until stderr becomes writable.
    Blocked,
}

/// The part of the log that is passed on in an upgrade.
pub(crate) struct LogBacklog {
    /// The bytes that have not been written to stderr yet.
    unwritten: Vec<u8>,
    lost_lines: u64,
}

stored!(struct LogBacklog { unwritten, lost_lines });

pub(crate) struct Log {
    stderr: TimedStderr,
    state: WriteState,
    backlog: Vec<u8>,
    lost_lines: u64,
    /// True while stderr is registered with the event loop. stderr is registered only while it is
    /// full, because otherwise its reader would keep waking perpd.
    watching: bool,
}

impl Log {
    pub fn new() -> nix::Result<Self> {
        let stderr = TimedStderr::new()?;
        Ok(Self {
            stderr,
            state: WriteState::Idle,
            backlog: Vec::new(),
            lost_lines: 0,
            watching: false,
        })
    }

    /// Queues one line. Use `info!`, `warn!` or `error!` unless the level is computed.
    pub fn write_line(&mut self, level: Level, text: fmt::Arguments) {
        let line = level.line(text);
        if self.backlog.len() + line.len() > libc::PIPE_BUF {
            self.write_out();
        }
        if self.backlog.len() + line.len() > MAX_BACKLOG_LEN {
            self.lost_lines += 1;
        } else {
            self.backlog.extend_from_slice(line.as_bytes());
        }
        if self.state == WriteState::Idle {
            self.state = WriteState::Pending;
        }
    }

    pub fn backlog(&self) -> LogBacklog {
        LogBacklog {
            unwritten: self.backlog.clone(),
            lost_lines: self.lost_lines,
        }
    }

    pub fn restore_backlog(&mut self, backlog: LogBacklog) {
        self.backlog = backlog.unwritten;
        self.lost_lines = backlog.lost_lines;
        self.state = WriteState::Pending;
    }

    pub fn on_writable(&mut self) {
        self.state = WriteState::Pending;
    }

    /// Writes the queued lines, at the end of a turn of the loop. If stderr is full, it is
    /// registered under `token`, so that the loop wakes when it is writable.
    pub fn flush(&mut self, registry: &Registry, token: Token) {
        self.write_out();
        let stderr = &mut SourceFd(&libc::STDERR_FILENO);
        let is_blocked = self.state == WriteState::Blocked;
        if is_blocked && !self.watching {
            match registry.register(stderr, token, Interest::WRITABLE) {
                Ok(()) => self.watching = true,
                Err(_) => self.state = WriteState::Pending,
            }
        } else if !is_blocked && self.watching {
            self.watching = registry.deregister(stderr).is_err();
        }
    }

    /// Writes the last lines before perpd exits. Nothing is left to supervise, so this may block
    /// briefly.
    pub fn finish(mut self) {
        self.write_out();
        for _ in 0..FINAL_FLUSH_ATTEMPTS {
            if self.state == WriteState::Blocked && wait_until_writable(FINAL_FLUSH_TIMEOUT) {
                self.on_writable();
                self.write_out();
            }
        }
    }

    fn write_out(&mut self) {
        if self.state != WriteState::Pending {
            return;
        }
        let mut result = self.write_backlog();
        if result.is_ok() {
            result = self.report_loss();
        }
        self.state = match result {
            Ok(()) => WriteState::Idle,
            Err(Errno::EAGAIN) => WriteState::Blocked,
            Err(_) => {
                self.lost_lines += mem::take(&mut self.backlog)
                    .iter()
                    .filter(|&&byte| byte == b'\n')
                    .count() as u64;
                WriteState::Idle
            }
        };
    }

    /// Writes whole lines, at most `PIPE_BUF` bytes at a time, so that a pipe does not interleave
    /// them with the output of services.
    fn write_backlog(&mut self) -> nix::Result<()> {
        while !self.backlog.is_empty() {
            let window = &self.backlog[..self.backlog.len().min(libc::PIPE_BUF)];
            let piece = match window.iter().rposition(|&byte| byte == b'\n') {
                Some(last_newline) => &window[..=last_newline],
                None => window,
            };
            match self.stderr.write(piece)? {
                0 => return Err(Errno::EIO),
                written => drop(self.backlog.drain(..written)),
            }
        }
        self.backlog.shrink_to(libc::PIPE_BUF);
        Ok(())
    }

    fn report_loss(&mut self) -> nix::Result<()> {
        if self.lost_lines == 0 {
            return Ok(());
        }
        let line = Level::Warning.line(format_args!(
            "log lines lost while stderr took none: {}",
            self.lost_lines
        ));
        let written = self.stderr.write(line.as_bytes())?;
        self.lost_lines = 0;
        self.backlog.extend(line.bytes().skip(written));
        self.write_backlog()
    }
}

/// Logs a problem that recurs at every attempt only when its text changes.
#[derive(Default)]
pub(crate) struct DedupWarning(Option<String>);

impl DedupWarning {
    /// Records the result of an attempt: the problem, or `None` after a success.
    pub fn update(&mut self, problem: Option<impl fmt::Display>, log: &mut Log) {
        self.log_if_changed(
            Level::Warning,
            problem.map(|problem| problem.to_string()),
            log,
        );
    }

    /// Like `update`, but logs an error. Use this for a problem that will not go away by itself.
    pub fn update_error(&mut self, problem: Option<String>, log: &mut Log) {
        self.log_if_changed(Level::Error, problem, log);
    }

    /// Records a success, so that the next problem is logged even if it is the same as the last.
    pub fn clear(&mut self) {
        self.0 = None;
    }

    fn log_if_changed(&mut self, level: Level, problem: Option<String>, log: &mut Log) {
        if let Some(text) = &problem
            && problem != self.0
        {
            log.write_line(level, format_args!("{text}"));
        }
        self.0 = problem;
    }
}
