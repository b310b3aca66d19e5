//! Main's state as people speak of it, and why it is in it. Both are derived, never set.

use super::admission::Obstacle;
use crate::sys::process::Exit;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// It is not wanted up.
    Down,
    /// Something that it needs is not ready.
    Waiting,
    /// It runs, and is not yet ready.
    Starting,
    Up,
    Paused,
    /// It has been told to end.
    Stopping,
    /// It has ended, and its reset has not.
    Resetting,
    /// It will start again when its delay is over.
    Backoff,
    /// A one-shot has succeeded. Its reset waits until it is stopped.
    Done,
    /// It will not start until someone acts.
    Failed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    After(Trigger),
    Obstacle(Obstacle),
}

/// The last thing that changed a process's course.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trigger {
    Activation,
    OrderedUp,
    OrderedDown,
    Deactivation,
    Start,
    CannotFork,
    Readiness,
    /// It ended without being stopped.
    Ended(Exit),
    /// It was stopped for this.
    Lapse(Lapse),
    RestartLimit,
}

impl Trigger {
    /// Whether it explains the end of the process better than the exit status does.
    pub(super) fn is_stop(self) -> bool {
        matches!(self, Self::OrderedDown | Self::Deactivation | Self::Lapse(_))
    }
}

/// A way of failing while still running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lapse {
    NotReady,
    Unhealthy,
    Watchdog,
}
