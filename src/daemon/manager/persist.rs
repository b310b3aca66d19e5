//! Saving each service to the state file as it changes, and installing a service that was saved.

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
    /// The saved form of a service. The service's descriptors are added to `to_keep`.
    pub(crate) fn saved_service(
        &self,
        id: ServiceId,
        to_keep: &mut FdsToKeep,
    ) -> nix::Result<SavedService> {
        let snapshot = self.supervisor.snapshot(id).ok_or(Errno::ENOENT)?;
        let resources = self.resources.get(id).ok_or(Errno::ENOENT)?;
        let exec_errors = SAVED_ROLES.map(|role| self.exec_errors.get(&(id, role)).cloned());
        Ok(SavedService {
            snapshot,
            saved_resources: SavedResources::of(resources, to_keep)?,
            exec_errors,
            pending_action: None,
        })
    }

    /// Takes over the resources of a service from the previous perpd.
    pub(crate) fn install(
        &mut self,
        id: ServiceId,
        resources: ServiceResources,
        exec_errors: [Option<Box<str>>; 2],
    ) {
        if resources.running().is_some() {
            self.notify_poller.opened(id);
        }
        // The pipe may come from an earlier release, which did not allow reopening.
        if let Some(writer) = &resources.log_writer {
            pipe::allow_reopening(writer.as_fd(), pipe::READ_WRITE);
        }
        self.resources.insert(id, resources);
        for (role, text) in SAVED_ROLES.into_iter().zip(exec_errors) {
            if let Some(text) = text {
                self.exec_errors.insert((id, role), text);
            }
        }
    }

    /// Schedules a rewrite if the state file has been deleted or replaced. Call this at each scan.
    pub fn check_state_file(&mut self) {
        self.state_writer.schedule_rewrite_if_missing();
    }

    pub(super) fn rewrite_state_file_if_due(&mut self, now: MonoTime, log: &mut Log) {
        if self
            .state_writer
            .rewrite_at
            .take_if(|at| *at <= now)
            .is_some()
        {
            self.rewrite_state_file(log);
        }
    }

    pub(super) fn save_changed_services(&mut self, log: &mut Log) {
        for id in self.supervisor.take_changed_services() {
            self.save_service(id, None, log);
        }
    }

    /// Saves one service, together with the action that perpd is about to perform for it.
    pub(super) fn save_service(
        &mut self,
        id: ServiceId,
        pending_action: Option<PendingAction>,
        log: &mut Log,
    ) {
        if self.state_writer.slots.is_none() || self.resources.get(id).is_none() {
            return;
        }
        let outcome = self.write_service(id, pending_action);
        self.state_writer.handle_result(
            outcome.context(format_args!("cannot write {STATE_FILE}")),
            log,
        );
    }

    fn write_service(
        &mut self,
        id: ServiceId,
        pending_action: Option<PendingAction>,
    ) -> io::Result<()> {
        let mut saved_service = self.without_volatile(id)?;
        let Some(slots) = &mut self.state_writer.slots else {
            return Ok(());
        };
        // Signals that change nothing in the saved state are not worth a write.
        if matches!(pending_action, Some(PendingAction::Signals(_)))
            && slots.holds(id, &saved_service.encode_to_vec())
        {
            return Ok(());
        }
        saved_service.pending_action = pending_action;
        slots.put(id, &saved_service.encode_to_vec())
    }

    /// Saves the up and down overrides if they have changed. A shutdown records them, and they must
    /// be in the state file before it stops any service.
    pub(super) fn save_overrides(&mut self, log: &mut Log) {
        if self.supervisor.overrides.take_changed() && self.state_writer.slots.is_some() {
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

    /// Writes the whole state file anew. The first call turns saving on, and must come before
    /// anything is started.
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
                    let ids: Vec<_> = self.supervisor.ids().collect();
                    for id in ids {
                        self.save_service(id, None, log);
                    }
                }
            }
        }
    }

    /// Opens the state file of the previous perpd. If there is no room for a new file, that one can
    /// still be kept up to date.
    fn reopen_state_file(&self) -> Option<SlotFile> {
        let (_, bytes) = load::read_state_file().ok()??;
        let owner = |content: &[u8]| {
            let service = SavedService::decode_exact(content, Version::CURRENT)?;
            self.supervisor.id_of(service.snapshot.entry().key)
        };
        SlotFile::reopen(
            File::options().write(true).open(STATE_FILE).ok()?,
            &bytes,
            owner,
        )
    }

    /// Writes a new state file and renames it into place, so that the old file stays valid until
    /// the new one is complete.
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
        for (id, signal) in self.supervisor.queued_signals() {
            unsent.entry(id).or_default().push(signal);
        }
        let contents = self.supervisor.ids().map(|id| {
            let mut service = self.without_volatile(id)?;
            service.pending_action = unsent.remove(&id).map(PendingAction::Signals);
            Ok((id, service.encode_to_vec()))
        });
        let header = (origin, self.supervisor.overrides.clone()).encode_to_vec();
        let slots = SlotFile::create(file, &header, contents).map_err(failure)?;
        fs::rename(NEW_STATE_FILE, STATE_FILE).map_err(failure)?;
        Ok(slots)
    }
}
