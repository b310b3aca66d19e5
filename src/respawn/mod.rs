//! The restart loop that perpboot, rundeux and runtrap share, to keep one or two children running.
//!
//! These programs wait only for signals. So they keep the signals blocked, and receive them one at
//! a time with `sigtimedwait`.

mod pair;

use std::time::{Duration, Instant};

use nix::sys::signal::{SigSet, Signal};

pub(crate) use pair::{Pair, ShutdownMode};

use crate::cli::warn;
use crate::error::{Context, OsError, SystemError};
use crate::exec::{Executable, SUPERVISOR_SIGNALS, Streams};
use crate::sys::process::Pid;
use crate::sys::{descriptors, process, signals};
use crate::text::escaped;

/// The minimum time between two starts of the same child.
pub(crate) const MIN_RESTART_INTERVAL: Duration = Duration::from_secs(1);

const SETUP_FAILED: &str = "cannot set up signals";

/// The set of signals that have been blocked so that `wait` can receive them.
pub(crate) struct SignalWaiter(SigSet);

impl SignalWaiter {
    /// Blocks the signals. Call this before any file is opened or any child is started.
    pub fn new() -> Result<Self, SystemError> {
        descriptors::reserve_stdio()
            .context("cannot open a placeholder for a closed standard stream")?;
        let caught = SigSet::from_iter(SUPERVISOR_SIGNALS);
        signals::set_up_without_handlers(&caught).context(SETUP_FAILED)?;
        Ok(Self(caught))
    }

    /// Adds `signal` to the signals that `wait` returns.
    pub fn also_catch(mut self, signal: Signal) -> Result<Self, SystemError> {
        self.0.add(signal);
        self.0.thread_block().context(SETUP_FAILED)?;
        Ok(self)
    }

    /// Adds the signals, other than SIGQUIT, with which container engines ask for a shutdown.
    pub fn also_catch_shutdown_signals(self) -> Result<Self, SystemError> {
        let caught =
            signals::extend_signal_set(self.0, [libc::SIGPWR, signals::HALT, signals::POWER_OFF])
                .context(SETUP_FAILED)?;
        caught.thread_block().context(SETUP_FAILED)?;
        Ok(Self(caught))
    }

    /// Waits until a child exits, a restart is due, `limit` has passed or a signal arrives, and
    /// then reaps children. Returns the signal, unless it is SIGCHLD.
    pub fn wait(
        &self,
        children: &mut [&mut RespawnedChild],
        limit: Option<Duration>,
    ) -> Option<Signal> {
        let starts = children.iter().filter_map(|child| child.deadline());
        let timeout = starts
            .map(|at| at.saturating_duration_since(Instant::now()))
            .chain(limit)
            .min();
        let signal = signals::wait(&self.0, timeout);
        reap_children(children);
        signal.filter(|&signal| signal != Signal::SIGCHLD)
    }
}

/// Reaps every child that has exited. A child that is not in `children` is an inherited orphan, and
/// is ignored.
pub(crate) fn reap_children(children: &mut [&mut RespawnedChild]) {
    while let Ok(Some((pid, exit))) = process::reap(None) {
        for child in children.iter_mut().filter(|child| child.pid == Some(pid)) {
            child.pid = None;
            if child.wanted {
                warn(format_args!(
                    "{} {exit}, and will be restarted",
                    escaped(child.program.name())
                ));
            }
        }
    }
}

/// A program that is kept running.
pub(crate) struct RespawnedChild {
    program: Executable,
    pid: Option<Pid>,
    /// True if the program is to be started whenever it is not running.
    pub wanted: bool,
    next_start: Instant,
}

impl RespawnedChild {
    pub fn new(program: Executable) -> Self {
        Self {
            program,
            pid: None,
            wanted: true,
            next_start: Instant::now(),
        }
    }

    pub fn pid(&self) -> Option<Pid> {
        self.pid
    }

    pub fn is_finished(&self) -> bool {
        self.pid.is_none() && !self.wanted
    }

    /// The time of the next start, if one is pending.
    fn deadline(&self) -> Option<Instant> {
        if self.wanted && self.pid.is_none() {
            Some(self.next_start)
        } else {
            None
        }
    }

    fn is_due_within(&self, time: Duration) -> bool {
        self.deadline()
            .is_some_and(|at| at <= Instant::now() + time)
    }

    pub fn start_if_due(&mut self, streams: Streams) {
        if self.is_due_within(Duration::ZERO) {
            match self.program.spawn(streams) {
                Ok(pid) => self.pid = Some(pid),
                Err(error) => warn(error),
            }
            self.next_start = Instant::now() + MIN_RESTART_INTERVAL;
        }
    }

    fn signal(&self, signal: Signal) {
        if let Some(pid) = self.pid
            && let Err(errno) = pid.signal(signal)
        {
            warn(format_args!(
                "cannot send {signal} to {}: {}",
                escaped(self.program.name()),
                OsError(errno)
            ));
        }
    }
}
