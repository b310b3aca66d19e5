//! Tracks whether a running main process is *ready*, so that its dependents may start, and defines
//! the notifications that it can send.

use std::ffi::OsStr;
use std::rc::Rc;
use std::time::Duration;

use crate::definition::settings::Ready;
use crate::serialize::stored;
use crate::supervisor::time::MonoTime;

/// A script that cannot be executed is assumed to have exited within this time of its start.
const EXEC_FAILURE_WINDOW: Duration = Duration::from_millis(100);

/// A message that the daemon has received from a running main process. Most are from sd_notify(3).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Notification {
    /// The main script has been executed successfully.
    Executed,
    /// A newline arrived on the descriptor of `ready = fd:N`.
    Newline,
    /// `READY=1`.
    Ready,
    /// `WATCHDOG=1`.
    Alive,
    /// `WATCHDOG=trigger`.
    WatchdogTrigger,
    /// `STATUS=`.
    Status(Rc<OsStr>),
    /// `ERRNO=`, `BUSERROR=` or `VARLINKERROR=`, in words. An empty text clears the error.
    Error(Rc<OsStr>),
    /// `STOPPING=1`.
    Stopping,
    /// `EXTEND_TIMEOUT_USEC=`: no timeout is to end sooner than this from now.
    ExtendTimeout(Duration),
    /// `WATCHDOG_USEC=`. `None` turns the watchdog off.
    WatchdogPeriod(Option<Duration>),
    /// `RESTART_RESET=1`.
    RestartReset,
}

/// The channel through which notifications reach the daemon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NotifyChannel {
    Pipe,
    Socket,
}

impl NotifyChannel {
    /// The channel that this `ready` setting uses, if it uses one.
    pub(crate) fn of(ready: Ready) -> Option<Self> {
        match ready {
            Ready::Started | Ready::Descriptor(_) => Some(Self::Pipe),
            Ready::Notify => Some(Self::Socket),
            Ready::Check | Ready::Exit => None,
        }
    }
}

impl Notification {
    /// Whether this notification makes a process with this `ready` setting ready.
    pub(crate) fn satisfies(&self, ready: Ready) -> bool {
        matches!(
            (self, ready),
            (Self::Executed, Ready::Started)
                | (Self::Newline, Ready::Descriptor(_))
                | (Self::Ready, Ready::Notify)
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Readiness {
    /// The `ready` condition has not been met yet.
    Awaited,
    /// The process has `ready = started` and had no dependent when it started, so the daemon did
    /// not watch for its script to be executed. It counts as up.
    Presumed,
    /// Like `Presumed`, but the service gained a dependent just after it started. The dependent
    /// waits until this time, in case the script could not be executed.
    Unconfirmed(MonoTime),
    /// The process is ready, and its dependents may start.
    Confirmed,
}

stored!(enum Readiness { 0 => Awaited, 1 => Presumed, 2 => Unconfirmed(until), 3 => Confirmed });

impl Readiness {
    pub fn at_start(ready: Ready, is_needed: bool) -> Self {
        if ready == Ready::Started && !is_needed {
            Self::Presumed
        } else {
            Self::Awaited
        }
    }

    /// Records that the service has gained a dependent.
    pub fn mark_needed(&mut self, started: MonoTime, now: MonoTime) {
        if *self == Self::Presumed {
            *self = Self::Unconfirmed(started + EXEC_FAILURE_WINDOW);
            self.advance(now);
        }
    }

    pub fn advance(&mut self, now: MonoTime) {
        if self.deadline().is_some_and(|at| at <= now) {
            *self = Self::Confirmed;
        }
    }

    pub fn deadline(self) -> Option<MonoTime> {
        match self {
            Self::Unconfirmed(until) => Some(until),
            Self::Awaited | Self::Presumed | Self::Confirmed => None,
        }
    }
}
