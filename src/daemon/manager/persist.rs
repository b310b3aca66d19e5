//! Writing each service to the state file as it changes, and installing one that was saved.

use crate::collections::Map;
use crate::daemon::log::{Level, Log};
use crate::daemon::manager::core::ServiceManager;
use crate::daemon::resources::service::ServiceResources;
use crate::daemon::state::fds::SavedResources;
use crate::daemon::state::load;
use crate::daemon::state::load::RECORD;
use crate::daemon::state::origin::Origin;
use crate::daemon::state::saved::{PendingAction, ROLES, SavedService};
use crate::daemon::state::slots::Cells;
use crate::daemon::state::writer::StateWriter;
use crate::error::{Context, SystemError};
use crate::serialize::{Encode, Version};
use crate::supervisor::{MonoTime, ServiceId};
use crate::sys::inherited_fds::FdsToKeep;
use crate::sys::{ignore_not_found, pipe};
use nix::errno::Errno;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;

const DRAFT: &str = ".control/perpd.state.new";

impl ServiceManager {
    pub(crate) fn saved_service(
        &self,
        id: ServiceId,
        to_keep: &mut FdsToKeep,
    ) -> nix::Result<SavedService> {
        let (snapshot, resources) = self
            .supervisor
            .snapshot(id)
            .zip(self.resources.get(id))
            .ok_or(Errno::ENOENT)?;
        let defects = ROLES.map(|role| self.defects.get(&(id, role)).cloned());
        Ok(SavedService {
            snapshot,
            saved_resources: SavedResources::of(resources, to_keep)?,
            defects,
            intent: None,
        })
    }

    pub(crate) fn install(
        &mut self,
        id: ServiceId,
        resources: ServiceResources,
        defects: [Option<Box<str>>; 2],
    ) {
        if resources.running().is_some() {
            self.notify_poller.opened(id);
        }
        // An earlier release may have made the pipe.
        if let Some(input) = &resources.log_input {
            pipe::allow_reopening(input.as_fd(), pipe::READ_WRITE);
        }
        self.resources.insert(id, resources);
        self.defects.extend(
            ROLES
                .into_iter()
                .zip(defects)
                .filter_map(|(role, text)| Some(((id, role), text?))),
        );
    }
}

impl ServiceManager {
    pub fn tend_record(&mut self, now: MonoTime, log: &mut Log) {
        if self
            .state_writer
            .rewrite_at
            .take_if(|at| *at <= now)
            .is_some()
        {
            self.rewrite_record(log);
        }
    }

    pub fn record_touched(&mut self, log: &mut Log) {
        self.supervisor
            .take_touched()
            .into_iter()
            .for_each(|id| self.record(id, None, log));
    }

    /// Signals that change nothing that is recorded are not worth a write.
    pub fn record(&mut self, id: ServiceId, intent: Option<PendingAction>, log: &mut Log) {
        if self.state_writer.cells.is_none() || self.resources.get(id).is_none() {
            return;
        }
        let put = |saved_service: SavedService, cells: &mut Cells| match intent {
            Some(PendingAction::Signals(_)) if cells.holds(id, &saved_service.encode_to_vec()) => {
                Ok(())
            }
            intent => cells.put(
                id,
                &SavedService {
                    intent,
                    ..saved_service
                }
                .encode_to_vec(),
            ),
        };
        let outcome = self.without_volatile(id).and_then(|it| {
            self.state_writer
                .cells
                .as_mut()
                .map_or(Ok(()), |cells| put(it, cells))
        });
        self.state_writer
            .note(outcome.context(format_args!("cannot write {RECORD}")), log);
    }

    /// They are taken before anything is stopped, and must be stored before that is.
    pub fn save_overrides(&mut self, log: &mut Log) {
        if self.supervisor.overrides.take_news() && self.state_writer.cells.is_some() {
            self.rewrite_record(log);
        }
    }

    fn without_volatile(&self, id: ServiceId) -> io::Result<SavedService> {
        let saved_service = self.saved_service(id, &mut FdsToKeep::default())?;
        Ok(SavedService {
            snapshot: saved_service.snapshot.without_volatile(),
            ..saved_service
        })
    }

    /// The first call, which is to come before anything is started, turns the record on.
    pub fn rewrite_record(&mut self, log: &mut Log) {
        match self.draft_record() {
            Ok(cells) => {
                if !self.state_writer.pause.is_zero() {
                    log.record(Level::Info, format_args!("{RECORD} is whole again"));
                }
                self.state_writer = StateWriter {
                    cells: Some(cells),
                    ..StateWriter::default()
                };
            }
            Err(error) => {
                let _ = fs::remove_file(DRAFT);
                self.state_writer.note(Err(error), log);
                if self.state_writer.cells.is_none() {
                    self.state_writer.cells = self.reopen_record();
                    self.supervisor
                        .ids()
                        .collect::<Vec<_>>()
                        .into_iter()
                        .for_each(|id| self.record(id, None, log));
                }
            }
        }
    }

    /// Where there is no room for a new one, that of the last program or perpd can still be kept true.
    fn reopen_record(&self) -> Option<Cells> {
        let (_, bytes) = load::find().ok()??;
        let owner = |content: &[u8]| {
            self.supervisor.id_of(
                SavedService::decode_exact(content, Version::CURRENT)?
                    .snapshot
                    .entry()
                    .key,
            )
        };
        Cells::reopen(
            File::options().write(true).open(RECORD).ok()?,
            &bytes,
            owner,
        )
    }

    /// The old one counts until the new one is whole.
    fn draft_record(&self) -> Result<Cells, SystemError> {
        let failure =
            |error: io::Error| SystemError::new(format_args!("cannot write {RECORD}"), error);
        ignore_not_found(fs::remove_file(DRAFT)).map_err(failure)?;
        let file = File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(DRAFT)
            .map_err(failure)?;
        let origin = Origin::here(&file.metadata().map_err(failure)?)?;
        let mut unsent = Map::<_, Vec<_>>::default();
        self.supervisor
            .queued_signals()
            .for_each(|(id, signal)| unsent.entry(id).or_default().push(signal));
        let contents = self.supervisor.ids().map(|id| {
            Ok((
                id,
                SavedService {
                    intent: unsent.remove(&id).map(PendingAction::Signals),
                    ..self.without_volatile(id)?
                }
                .encode_to_vec(),
            ))
        });
        let cells = Cells::create(
            file,
            &(origin, self.supervisor.overrides.clone()).encode_to_vec(),
            contents,
        )
        .map_err(failure)?;
        fs::rename(DRAFT, RECORD).map(|()| cells).map_err(failure)
    }
}
