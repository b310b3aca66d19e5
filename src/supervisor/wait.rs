//! When a client's wait for a service is over, and whether it got what it asked for.

use std::time::Duration;

use super::start_conditions::BlockReason;
use super::state::{ProcessReport, Reason};
use super::time::MonoTime;
use crate::proto::{Aim, State};
use crate::serialize::stored;

/// A main that says nothing of its readiness has to last this long.
const MIN_UPTIME: Duration = Duration::from_secs(1);

/// What is awaited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    /// The start that is to be judged. The end of an earlier run says nothing.
    Start,
    Readiness,
    /// It is up, and counts as ready if it stays so until then.
    Probation(MonoTime),
    Stop,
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

    /// Takes main's state once the order has been given, and each change after that.
    /// The answer, once there is one, is whether the aim was reached.
    pub fn hear(&mut self, main: &ProcessReport, now: MonoTime) -> Option<bool> {
        use State::{
            Backoff, Done, Down, Failed, Inactive, Paused, Resetting, Starting, Stopping, Up,
            Waiting,
        };
        let lacks_dependency = matches!(
            main.reason,
            Reason::BlockReason(BlockReason::MissingNeed(_))
        );
        match (*self, main.state) {
            (Self::Release, Inactive) => Some(true),
            (Self::Release, _) => None,

            (Self::Stop, Inactive | Down | Failed) => Some(true),
            // A shutdown leaves it running until those that need it have stopped.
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

    /// When it is to hear the state again, though that has not changed.
    pub fn deadline(self) -> Option<MonoTime> {
        if let Self::Probation(until) = self {
            Some(until)
        } else {
            None
        }
    }
}
