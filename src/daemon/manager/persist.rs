//! Writing each service to the state file as it changes, and installing one that was saved.

use crate::collections::Map;
use crate::daemon::log::{Log, info};
use crate::daemon::manager::core::ServiceManager;
use crate::daemon::resources::service::ServiceResources;
use crate::daemon::state::fds::SavedResources;
use crate::daemon::state::load;
use crate::daemon::state::load::STATE_FILE;
use crate::daemon::state::origin::StateOrigin;
use crate::daemon::state::saved::{PendingAction, SAVED_ROLES, SavedService};
use crate::daemon::state::slots::SlotFile;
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

const NEW_STATE_FILE: &str = ".control/perpd.state.new";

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
        let exec_errors = SAVED_ROLES.map(|role| self.exec_errors.get(&(id, role)).cloned());
        Ok(SavedService {
            snapshot,
            saved_resources: SavedResources::of(resources, to_keep)?,
            exec_errors,
            pending_action: None,
        })
    }

    pub(crate) fn install(
        &mut self,
        id: ServiceId,
        resources: ServiceResources,
        exec_errors: [Option<Box<str>>; 2],
    ) {
        if resources.running().is_some() {
            self.notify_poller.opened(id);
        }
        // An earlier release may have made the pipe.
        if let Some(input) = &resources.log_writer {
            pipe::allow_reopening(input.as_fd(), pipe::READ_WRITE);
        }
        self.resources.insert(id, resources);
        self.exec_errors.extend(
            SAVED_ROLES
                .into_iter()
                .zip(exec_errors)
                .filter_map(|(role, text)| Some(((id, role), text?))),
        );
    }
}

impl ServiceManager {
    pub fn rewrite_state_file_if_due(&mut self, now: MonoTime, log: &mut Log) {
        if self
            .state_writer
            .rewrite_at
            .take_if(|at| *at <= now)
            .is_some()
        {
            self.rewrite_state_file(log);
        }
    }

    pub fn save_changed_services(&mut self, log: &mut Log) {
        self.supervisor
            .take_touched()
            .into_iter()
            .for_each(|id| self.save_service(id, None, log));
    }

    /// Signals that change nothing that is recorded are not worth a write.
    pub fn save_service(
        &mut self,
        id: ServiceId,
        pending_action: Option<PendingAction>,
        log: &mut Log,
    ) {
        if self.state_writer.slots.is_none() || self.resources.get(id).is_none() {
            return;
        }
        let put = |saved_service: SavedService, slots: &mut SlotFile| match pending_action {
            Some(PendingAction::Signals(_)) if slots.holds(id, &saved_service.encode_to_vec()) => {
                Ok(())
            }
            pending_action => slots.put(
                id,
                &SavedService {
                    pending_action,
                    ..saved_service
                }
                .encode_to_vec(),
            ),
        };
        let outcome = self.without_volatile(id).and_then(|it| {
            self.state_writer
                .slots
                .as_mut()
                .map_or(Ok(()), |slots| put(it, slots))
        });
        self.state_writer.handle_result(
            outcome.context(format_args!("cannot write {STATE_FILE}")),
            log,
        );
    }

    /// They are taken before anything is stopped, and must be stored before that is.
    pub fn save_overrides(&mut self, log: &mut Log) {
        if self.supervisor.overrides.take_news() && self.state_writer.slots.is_some() {
            self.rewrite_state_file(log);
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
    pub fn rewrite_state_file(&mut self, log: &mut Log) {
        match self.create_state_file() {
            Ok(slots) => {
                if !self.state_writer.rewrite_delay.is_zero() {
                    info!(log, "{STATE_FILE} is whole again");
                }
                self.state_writer = StateWriter {
                    slots: Some(slots),
                    ..StateWriter::default()
                };
            }
            Err(error) => {
                let _ = fs::remove_file(NEW_STATE_FILE);
                self.state_writer.handle_result(Err(error), log);
                if self.state_writer.slots.is_none() {
                    self.state_writer.slots = self.reopen_state_file();
                    self.supervisor
                        .ids()
                        .collect::<Vec<_>>()
                        .into_iter()
                        .for_each(|id| self.save_service(id, None, log));
                }
            }
        }
    }

    /// Where there is no room for a new one, that of the last program or perpd can still be kept true.
    fn reopen_state_file(&self) -> Option<SlotFile> {
        let (_, bytes) = load::read_state_file().ok()??;
        let owner = |content: &[u8]| {
            self.supervisor.id_of(
                SavedService::decode_exact(content, Version::CURRENT)?
                    .snapshot
                    .entry()
                    .key,
            )
        };
        SlotFile::reopen(
            File::options().write(true).open(STATE_FILE).ok()?,
            &bytes,
            owner,
        )
    }

    /// The old one counts until the new one is whole.
    fn create_state_file(&self) -> Result<SlotFile, SystemError> {
        let failure =
            |error: io::Error| SystemError::new(format_args!("cannot write {STATE_FILE}"), error);
        ignore_not_found(fs::remove_file(NEW_STATE_FILE)).map_err(failure)?;
        let file = File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(NEW_STATE_FILE)
            .map_err(failure)?;
        let origin = StateOrigin::here(&file.metadata().map_err(failure)?)?;
        let mut unsent = Map::<_, Vec<_>>::default();
        self.supervisor
            .queued_signals()
            .for_each(|(id, signal)| unsent.entry(id).or_default().push(signal));
        let contents = self.supervisor.ids().map(|id| {
            Ok((
                id,
                SavedService {
                    pending_action: unsent.remove(&id).map(PendingAction::Signals),
                    ..self.without_volatile(id)?
                }
                .encode_to_vec(),
            ))
        });
        let slots = SlotFile::create(
            file,
            &(origin, self.supervisor.overrides.clone()).encode_to_vec(),
            contents,
        )
        .map_err(failure)?;
        fs::rename(NEW_STATE_FILE, STATE_FILE)
            .map(|()| slots)
            .map_err(failure)
    }
}
