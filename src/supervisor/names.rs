//! Keeps two services from running under one name. When a directory replaces another, the new
//! service waits until the old service has been released.

use std::ffi::OsStr;

use super::{Action, LogEvent, MonoTime, ServiceAction, ServiceId, Supervisor};
use crate::collections::Map;
use crate::proto::ServiceKey;

/// The services that share one name, of which at least one is being deactivated.
#[derive(Debug, Default)]
struct NameUsers {
    /// How many of the services are being deactivated.
    leaving: usize,
    /// The active service that waits for the name.
    waiter: Option<ServiceId>,
}

/// The names of the services that are being deactivated. Each scan rebuilds the table.
#[derive(Debug, Default)]
pub(super) struct LeavingNames(Map<Box<OsStr>, NameUsers>);

impl LeavingNames {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns whether the service has to wait for its name, and if so records it as the waiter.
    pub fn claim(&mut self, name: &OsStr, id: ServiceId) -> bool {
        let Some(users) = self.0.get_mut(name) else {
            return false;
        };
        users.waiter = Some(id);
        true
    }

    /// Notes that a service has been released. Returns the service that may now have the name.
    fn release(&mut self, name: &OsStr) -> Option<ServiceId> {
        let users = self.0.get_mut(name)?;
        users.leaving = users.leaving.saturating_sub(1);
        if users.leaving > 0 {
            return None;
        }
        self.0.remove(name)?.waiter
    }
}

impl Supervisor {
    /// Decides which services wait for their names. Call it after renames and deactivations.
    pub(super) fn assign_names(&mut self, now: MonoTime) {
        let mut names = LeavingNames::default();
        for (_, service) in &self.services {
            if service.is_deactivating() && !self.shutting_down {
                let users = names.0.entry(service.entry.name.clone()).or_default();
                users.leaving += 1;
            }
        }
        let mut changed = Vec::new();
        for (index, service) in &self.services {
            let id = ServiceId::from_index(index);
            let awaits_name = !service.is_deactivating() && names.claim(&service.entry.name, id);
            if awaits_name != service.awaits_name {
                changed.push((id, awaits_name));
            }
        }
        self.leaving_names = names;
        for (id, awaits_name) in changed {
            self.set_awaits_name(id, awaits_name, now);
        }
    }

    /// Warns when a new service takes the former name of a renamed service. After `mv web web.old;
    /// mv new web` both directories are active, which is seldom what was meant.
    ///
    /// Call it with the names that a scan's renames have freed, while the scan's activations are
    /// still queued.
    pub(super) fn warn_about_reused_names(&mut self, former_names: &Map<Box<OsStr>, ServiceKey>) {
        let mut warnings = Vec::new();
        for action in &self.actions {
            if let Action::Activate(entry) = action
                && let Some(&key) = former_names.get(&entry.name)
                && let Some((id, renamed)) = self.find(key)
                && !renamed.is_deactivating()
            {
                warnings.push(Action::For(
                    id,
                    ServiceAction::Report(LogEvent::FormerNameTaken(entry.name.clone())),
                ));
            }
        }
        self.actions.extend(warnings);
    }

    pub(super) fn release_name(&mut self, name: &OsStr, now: MonoTime) {
        if let Some(waiter) = self.leaving_names.release(name) {
            self.set_awaits_name(waiter, false, now);
        }
    }

    fn set_awaits_name(&mut self, id: ServiceId, awaits_name: bool, now: MonoTime) {
        self.update_deferred(id, |service, actions| {
            service.awaits_name = awaits_name;
            service.report_changes(now, actions);
        });
    }
}
