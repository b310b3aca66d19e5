//! A stop that is postponed until the service's dependents have stopped. `stop_order.rs` creates
//! and updates it.

use crate::proto::ServiceKey;
use crate::serialize::stored;

/// Whether the command was a stop or a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AfterStop {
    StayDown,
    StartAgain,
}

/// A stop that waits for dependents.
#[derive(Clone, Debug)]
pub(crate) struct PendingStop {
    pub then: AfterStop,
    /// The dependents that have yet to stop.
    pub after: Vec<ServiceKey>,
}

stored!(enum AfterStop { 0 => StayDown, 1 => StartAgain });
stored!(struct PendingStop { then, after });

impl PendingStop {
    pub fn is_due(&self) -> bool {
        self.after.is_empty()
    }
}
