//! The open state file, and the schedule for rewriting it after an error. A failure to write never
//! stops supervision; it only puts adoption after a crash at risk.

use std::fs;
use std::time::Duration;

use super::load::STATE_FILE;
use super::slots::SlotFile;
use crate::daemon::clock;
use crate::daemon::clock::RETRY_DELAY;
use crate::daemon::log::{DedupWarning, Log, warn};
use crate::error::{Context, SystemError};
use crate::supervisor::{MonoTime, ServiceId};
use crate::sys::file_id::FileId;
use crate::sys::ignore_not_found;

const MAX_REWRITE_DELAY: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct StateWriter {
    /// `None` if no state file is kept.
    pub slots: Option<SlotFile>,
    /// When to rewrite the file. Set while the file is incomplete; it is still updated as far as
    /// possible meanwhile.
    pub rewrite_at: Option<MonoTime>,
    /// The back-off between rewrites, which is zero until a write has failed.
    pub rewrite_delay: Duration,
    pub warning: DedupWarning,
}

impl StateWriter {
    pub fn deadline(&self) -> Option<MonoTime> {
        self.rewrite_at
    }

    /// Schedules a rewrite if the file at the path is no longer the open file.
    pub fn schedule_rewrite_if_missing(&mut self) {
        let is_in_place = |slots: &SlotFile| match (slots.file.metadata(), fs::metadata(STATE_FILE))
        {
            (Ok(own), Ok(found)) => FileId::of(&own) == FileId::of(&found),
            _ => false,
        };
        if self.slots.as_ref().is_some_and(|slots| !is_in_place(slots)) {
            self.rewrite_at = Some(MonoTime::ORIGIN);
        }
    }

    pub fn erase(&mut self, id: ServiceId, log: &mut Log) {
        let Some(slots) = &mut self.slots else { return };
        let outcome = slots.erase(id);
        self.handle_result(
            outcome.context(format_args!("cannot write {STATE_FILE}")),
            log,
        );
    }

    /// Removes the state file, when no service is left to adopt or adoption is off.
    pub fn discard(log: &mut Log) {
        if let Err(error) = ignore_not_found(fs::remove_file(STATE_FILE))
            .context(format_args!("cannot remove {STATE_FILE}"))
        {
            warn!(log, "{error}");
        }
    }

    /// After a failed write, warns and schedules a rewrite, unless one is scheduled already.
    pub fn handle_result(&mut self, outcome: Result<(), SystemError>, log: &mut Log) {
        if let Err(error) = outcome
            && self.rewrite_at.is_none()
        {
            self.rewrite_delay = (2 * self.rewrite_delay).clamp(RETRY_DELAY, MAX_REWRITE_DELAY);
            self.rewrite_at = Some(clock::now() + self.rewrite_delay);
            self.warning.update(
                Some(format_args!(
                    "{error}; after a crash, services may be started twice"
                )),
                log,
            );
        }
    }
}
