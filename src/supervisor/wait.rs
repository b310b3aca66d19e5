//! Decides when a client's wait for a service is over, and whether the service reached the [`Aim`]
//! that the client asked for.

use std::time::Duration;

use super::start_conditions::BlockReason;
use super::state::{ProcessReport, Reason};
use super::time::MonoTime;
use crate::proto::{Aim, State};
use crate::serialize::stored;

/// A main process that does not declare readiness counts as ready after running for this long.
const MIN_UPTIME: Duration = Duration::from_secs(1);

/// The event that a client is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    /// The next start. The exit of an earlier run does not fail the wait.
    Start,
    /// The readiness of the run that has started.
    Readiness,
    /// The main process is up, and counts as ready if it stays up until this time.
    Probation(MonoTime),
    /// The exit of the main process and of its reset script.
    Stop,
    /// The end of a deactivation.
    Release,
}

stored!(enum Wait { 0 => Start, 1 => Readiness, 2 => Probation(until), 3 => Stop, 4 => Release });

impl Wait {
    pub fn new(aim: Aim, has_ever_started: bool) -> Self {
        match aim {
            Aim::FirstStart if has_ever_started => Self::Readiness,
            Aim::Start | Aim::FirstStart | Aim::Restart => Self::Start,
            Aim::Stop => Self::Stop,
            Aim::Release => Self::Release,
        }
    }

    /// Advances the wait. Call it with the state of the main process after the command, and again
    /// after each change. Returns `None` while the wait goes on, and then whether the aim was
    /// reached.
    pub fn observe(&mut self, main: &ProcessReport, now: MonoTime) -> Option<bool> {
        use State::{
            Backoff, Done, Down, Failed, Inactive, Paused, Resetting, Starting, Stopping, Up,
            Waiting,
        };
        let lacks_dependency = matches!(
            main.reason,
            Reason::BlockReason(BlockReason::MissingDependency(_))
        );
        match (*self, main.state) {
            (Self::Release, Inactive) => Some(true),
            (Self::Release, _) => None,

            (Self::Stop, Inactive | Down | Failed) => Some(true),
            // During a shutdown, a service keeps running until its dependents have stopped.
            (Self::Stop, Stopping | Resetting | Paused) => None,
            (Self::Stop, Waiting | Starting | Up | Backoff | Done) => {
                if main.is_leaving {
                    None
                } else {
                    Some(false)
                }
            }

            (_, Up) if !main.has_declared_ready && now < main.since + MIN_UPTIME => {
                *self = Self::Probation(main.since + MIN_UPTIME);
                None
            }
            (_, Up | Done) => Some(true),
            (_, Starting) => {
                *self = Self::Readiness;
                None
            }
            (Self::Start, Stopping | Resetting | Backoff) => None,
            (Self::Start, Waiting) if !lacks_dependency => None,
            (_, Inactive | Down | Waiting | Paused | Stopping | Resetting | Backoff | Failed) => {
                Some(false)
            }
        }
    }

    /// When the wait must be given the state again, even if the state has not changed.
    pub fn deadline(self) -> Option<MonoTime> {
        if let Self::Probation(until) = self {
            Some(until)
        } else {
            None
        }
    }
}
