//! The state of a process as clients see it, and the reason for that state. A state is never set:
//! it is computed from the process and its policy each time (see `service/status.rs`).

use super::role::Role;
use super::start_conditions::BlockReason;
use super::time::MonoTime;
use crate::proto::State;
use crate::serialize::stored;
use crate::sys::process::{Exit, Pid};

/// The current state of a main process or a logger.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ProcessReport {
    pub role: Role,
    pub state: State,
    pub reason: Reason,
    /// The pid of the running process. `None` if nothing runs, or only the reset script does.
    pub pid: Option<Pid>,
    /// When the last start or reset script began.
    pub since: MonoTime,
    /// The process is up or done, and met a `ready` condition other than merely having started.
    pub has_declared_ready: bool,
    /// The service is being deactivated.
    pub is_leaving: bool,
}

impl ProcessReport {
    /// Whether this service's dependents cannot start until an operator intervenes. A service that
    /// has been down since its activation does not count, because its start command may be about to
    /// arrive.
    pub fn blocks_dependents(&self) -> bool {
        self.state == State::Failed
            || (self.state == State::Down && self.reason != Reason::After(Trigger::Activation))
    }
}

/// Why a process is in its state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    /// The state is the result of this event.
    After(Trigger),
    /// The process is prevented from starting.
    BlockReason(BlockReason),
    /// A command has asked for a stop, which waits until the service's dependents have stopped.
    PendingStop,
}

/// The last event that affected the state of a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trigger {
    Activation,
    /// A command made the process wanted up.
    WantedUp,
    /// A command made the process wanted down.
    WantedDown,
    Deactivation,
    Start,
    CannotFork,
    /// The main process became ready.
    Readiness,
    /// The process exited without being stopped.
    Ended(Exit),
    /// perpd stopped the process because of this failure.
    HealthFailure(HealthFailure),
    /// The main process reached its `restart-limit`.
    RestartLimit,
    /// The main process sent `STOPPING=1`.
    StoppingItself,
}

impl Trigger {
    /// Whether perpd stopped the process. Such a trigger explains the exit better than the exit
    /// status does, and so is kept after the exit.
    pub(super) fn is_stop(self) -> bool {
        matches!(
            self,
            Self::WantedDown | Self::Deactivation | Self::HealthFailure(_)
        )
    }
}

/// A way in which a main process fails while it is still running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HealthFailure {
    /// The process was not ready within `ready-timeout`.
    NotReady,
    /// The check failed `check-failures` times in a row.
    Unhealthy,
    /// The process missed a watchdog ping, or sent `WATCHDOG=trigger`.
    Watchdog,
    /// The process sent `STOPPING=1`, and did not exit within `stop-timeout`.
    SlowStop,
}

stored!(enum Trigger {
    0 => Activation,
    1 => WantedUp,
    2 => WantedDown,
    3 => Deactivation,
    4 => Start,
    5 => CannotFork,
    6 => Readiness,
    7 => Ended(exit),
    8 => HealthFailure(health_failure),
    9 => RestartLimit,
    10 => StoppingItself,
});
stored!(enum HealthFailure { 0 => NotReady, 1 => Unhealthy, 2 => Watchdog, 3 => SlowStop });
