//! What perpboot, rundeux and runtrap share: keeping a child or two running.
//!
//! They have nothing to wait for but signals, so those stay blocked and are taken one at a time.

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

pub(crate) const MIN_RESTART_INTERVAL: Duration = Duration::from_secs(1);

/// The signals, held for `wait`.
pub(crate) struct SignalWaiter(SigSet);

impl SignalWaiter {
    /// To be made before anything is opened or started.
    pub fn new() -> Result<Self, SystemError> {
        descriptors::reserve_stdio().context("cannot stand in for a closed standard stream")?;
        let caught = SigSet::from_iter(SUPERVISOR_SIGNALS);
        // Were SIGCHLD ignored, children would vanish unreported.
        caught
            .thread_block()
            .and_then(|()| signals::restore_default(Signal::SIGCHLD))
            .and_then(|()| signals::ignore(Signal::SIGPIPE))
            .context("cannot set up signals")?;
        Ok(Self(caught))
    }

    /// Has `wait` return `signal` too.
    pub fn also_catch(mut self, signal: Signal) -> Result<Self, SystemError> {
        self.0.add(signal);
        self.0.thread_block().context("cannot set up signals")?;
        Ok(self)
    }

    /// Also holds the signals, besides SIGQUIT, with which container engines ask for a shutdown.
    pub fn also_catch_shutdown_signals(self) -> Result<Self, SystemError> {
        let caught = signals::set_with(self.0, [libc::SIGPWR, signals::HALT, signals::POWER_OFF]);
        caught
            .and_then(|caught| caught.thread_block().map(|()| Self(caught)))
            .context("cannot set up signals")
    }

    /// Waits until a child ends, a start is due, `limit` has passed or a signal comes, which it returns.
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

/// Any child that is no ward is an orphan that we have inherited.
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
    /// It is to be started whenever it is not running.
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

    fn deadline(&self) -> Option<Instant> {
        (self.wanted && self.pid.is_none()).then_some(self.next_start)
    }

    fn is_due_within(&self, time: Duration) -> bool {
        self.deadline()
            .is_some_and(|at| at <= Instant::now() + time)
    }

    pub fn start_if_due(&mut self, streams: Streams) {
        if self.is_due_within(Duration::ZERO) {
            self.pid = self
                .program
                .spawn(streams)
                .inspect_err(|error| warn(error))
                .ok();
            self.next_start = Instant::now() + MIN_RESTART_INTERVAL;
        }
    }

    fn signal(&self, signal: Signal) {
        if let Some(Err(errno)) = self.pid.map(|pid| pid.signal(signal)) {
            warn(format_args!(
                "cannot send {signal} to {}: {}",
                escaped(self.program.name()),
                OsError(errno)
            ));
        }
    }
}
