//! The measurements by which `service/stall.rs` decides that a logger has stopped reading.

use std::time::Duration;

use crate::serialize::stored;
use crate::supervisor::time::MonoTime;
use crate::sys::process::Pid;

/// A logger gets at least this long, even with `stop-timeout = 0`.
const MIN_STALL_TIMEOUT: Duration = Duration::from_secs(1);

/// The progress of one logger process, measured by the bytes in its pipe.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StallWatch {
    pub logger: Pid,
    /// The last measurement. `None` until the daemon has made the first.
    pub unread: Option<u32>,
    /// When `unread` was last seen to fall. `None` once the logger has been killed.
    pub since: Option<MonoTime>,
}

stored!(struct StallWatch { logger, unread, since });

impl StallWatch {
    pub fn deadline(&self, stop_timeout: Option<Duration>) -> Option<MonoTime> {
        let timeout = stop_timeout?.max(MIN_STALL_TIMEOUT);
        Some(self.since? + timeout)
    }

    pub fn is_overdue(&self, stop_timeout: Option<Duration>, now: MonoTime) -> bool {
        self.deadline(stop_timeout).is_some_and(|at| at <= now)
    }
}
