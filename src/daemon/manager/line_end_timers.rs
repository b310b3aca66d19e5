//! The schedule on which `line_ends` repeats its signal to loggers that have just started.

use crate::collections::Map;
use crate::supervisor::{MonoTime, ServiceId};

/// When each service's logger is to get the signal again. The event loop sees only the earliest
/// time.
#[derive(Default)]
pub(crate) struct LineEndTimers {
    pub repeats: Map<ServiceId, MonoTime>,
    pub earliest: Option<MonoTime>,
}

impl LineEndTimers {
    pub fn deadline(&self) -> Option<MonoTime> {
        self.earliest
    }

    pub fn repeat(&mut self, id: ServiceId, at: MonoTime) {
        self.repeats.insert(id, at);
        self.earliest = Some(self.earliest.map_or(at, |earliest| earliest.min(at)));
    }
}
