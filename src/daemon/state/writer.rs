//! Keeping `.control/perpd.state` true. No failure here costs more than adoption.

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
    pub slots: Option<SlotFile>,
    /// Set while the file lacks something. It is still updated as far as it can be.
    pub rewrite_at: Option<MonoTime>,
    pub rewrite_delay: Duration,
    pub warning: DedupWarning,
}

impl StateWriter {
    pub fn deadline(&self) -> Option<MonoTime> {
        self.rewrite_at
    }

    /// To be called at each scan.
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

    /// For when nothing is left to adopt, or nothing is to be.
    pub fn discard(log: &mut Log) {
        if let Err(error) = ignore_not_found(fs::remove_file(STATE_FILE))
            .context(format_args!("cannot remove {STATE_FILE}"))
        {
            warn!(log, "{error}");
        }
    }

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
