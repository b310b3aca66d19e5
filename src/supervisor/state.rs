//! A process's state, which is derived and never set, and why it is in it.

use super::role::Role;
use super::start_conditions::BlockReason;
use super::time::MonoTime;
use crate::proto::State;
use crate::serialize::stored;
use crate::sys::process::{Exit, Pid};

/// A process as it is now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ProcessReport {
    pub role: Role,
    pub state: State,
    pub reason: Reason,
    /// Of its start, while that runs.
    pub pid: Option<Pid>,
    /// When its last script began.
    pub since: MonoTime,
    /// It is up or done by its own word or a check's, and not for merely having started.
    pub has_declared_ready: bool,
    /// Its service is being deactivated.
    pub is_leaving: bool,
}

impl ProcessReport {
    /// Whether those that need it cannot start until someone steps in. A service that has only just
    /// been activated may have its order on the way.
    pub fn strands_dependents(&self) -> bool {
        self.state == State::Failed
            || (self.state == State::Down && self.reason != Reason::After(Trigger::Activation))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    After(Trigger),
    BlockReason(BlockReason),
    /// It has been ordered to stop, and will once the services that need it have stopped.
    PendingStop,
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
    HealthFailure(HealthFailure),
    RestartLimit,
    /// Main sent `STOPPING=1`.
    OwnStop,
}

impl Trigger {
    /// Whether it explains the end of the process better than the exit status does.
    pub(super) fn is_stop(self) -> bool {
        matches!(
            self,
            Self::OrderedDown | Self::Deactivation | Self::HealthFailure(_)
        )
    }
}

/// A way of failing while still running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HealthFailure {
    NotReady,
    Unhealthy,
    Watchdog,
    /// It sent `STOPPING=1`, and has not ended within `stop-timeout`.
    SlowStop,
}

stored!(enum Trigger {
    0 => Activation, 1 => OrderedUp, 2 => OrderedDown, 3 => Deactivation, 4 => Start, 5 => CannotFork,
    6 => Readiness, 7 => Ended(exit), 8 => HealthFailure(health_failure), 9 => RestartLimit, 10 => OwnStop,
});
stored!(enum HealthFailure { 0 => NotReady, 1 => Unhealthy, 2 => Watchdog, 3 => SlowStop });
