//! Whether a running main can be relied on yet.

use std::ffi::OsStr;
use std::rc::Rc;
use std::time::Duration;

use crate::definition::settings::Ready;
use crate::serialize::stored;
use crate::supervisor::time::MonoTime;

/// A script that cannot be executed has said so by this time.
const EXEC_FAILURE_WINDOW: Duration = Duration::from_millis(100);

/// What the host hears from a running main.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Notification {
    Executed,
    /// On the descriptor of `ready = fd:N`.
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
    Extension(Duration),
    /// `WATCHDOG_USEC=`. `None` turns the watchdog off.
    WatchdogPeriod(Option<Duration>),
    /// `RESTART_RESET=1`.
    RestartReset,
}

/// How those reach the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NotifyChannel {
    Pipe,
    Socket,
}

impl NotifyChannel {
    pub(crate) fn of(ready: Ready) -> Option<Self> {
        match ready {
            Ready::Started | Ready::Descriptor(_) => Some(Self::Pipe),
            Ready::Notify => Some(Self::Socket),
            Ready::Check | Ready::Exit => None,
        }
    }
}

impl Notification {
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
    Awaited,
    /// Nothing needed it when it started, so the host did not watch for its script to be executed.
    Presumed,
    /// As `Presumed`, but something came to need it at once. That waits until this time.
    Unconfirmed(MonoTime),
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
