//! A stop that waits for other services.

use crate::proto::ServiceKey;
use crate::serialize::stored;

/// What follows a stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AfterStop {
    StayDown,
    StartAgain,
}

/// A stop that waits for the services that need this one.
#[derive(Clone, Debug)]
pub(crate) struct PendingStop {
    pub then: AfterStop,
    /// The services that have yet to stop.
    pub after: Vec<ServiceKey>,
}

stored!(enum AfterStop { 0 => StayDown, 1 => StartAgain });
stored!(struct PendingStop { then, after });

impl PendingStop {
    pub fn is_due(&self) -> bool {
        self.after.is_empty()
    }
}
