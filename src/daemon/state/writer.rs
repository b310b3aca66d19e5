//! Keeping `.control/perpd.state` true. No failure here costs more than adoption.

use std::fs::{self};
use std::time::Duration;

use super::load::RECORD;
use super::slots::Cells;
use crate::daemon::clock;
use crate::daemon::clock::RETRY;
use crate::daemon::log::{DedupWarning, Level, Log};
use crate::error::{Context, SystemError};
use crate::supervisor::{MonoTime, ServiceId};
use crate::sys::file_id::FileId;
use crate::sys::ignore_not_found;

const LONGEST_PAUSE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct StateWriter {
    pub cells: Option<Cells>,
    /// Set while the file lacks something. It is still updated as far as it can be.
    pub rewrite_at: Option<MonoTime>,
    pub pause: Duration,
    pub complaint: DedupWarning,
}

impl StateWriter {
    pub fn deadline(&self) -> Option<MonoTime> {
        self.rewrite_at
    }

    /// To be called at each scan.
    pub fn put_back_if_gone(&mut self) {
        let is_in_place = |cells: &Cells| {
            let files = cells.file.metadata().ok().zip(fs::metadata(RECORD).ok());
            files.is_some_and(|(own, found)| FileId::of(&own) == FileId::of(&found))
        };
        if self.cells.as_ref().is_some_and(|cells| !is_in_place(cells)) {
            self.rewrite_at = Some(MonoTime::ORIGIN);
        }
    }

    pub fn erase(&mut self, id: ServiceId, log: &mut Log) {
        let outcome = self.cells.as_mut().map_or(Ok(()), |cells| cells.erase(id));
        self.note(outcome.context(format_args!("cannot write {RECORD}")), log);
    }

    /// For when nothing is left to adopt, or nothing is to be.
    pub fn discard(log: &mut Log) {
        if let Err(error) = ignore_not_found(fs::remove_file(RECORD))
            .context(format_args!("cannot remove {RECORD}"))
        {
            log.record(Level::Warning, format_args!("{error}"));
        }
    }

    pub fn note(&mut self, outcome: Result<(), SystemError>, log: &mut Log) {
        if let (Err(error), None) = (outcome, self.rewrite_at) {
            self.pause = (2 * self.pause).clamp(RETRY, LONGEST_PAUSE);
            self.rewrite_at = Some(clock::now() + self.pause);
            self.complaint.update(
                Some(format_args!(
                    "{error}; after a crash, services may be started twice"
                )),
                log,
            );
        }
    }
}
