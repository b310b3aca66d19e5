//! Keeping services' sockets open while their mains do not run, and passing on those that are let go.

use super::core::ServiceManager;
use crate::daemon::clock;
use crate::supervisor::ServiceId;

impl ServiceManager {
    /// Binds what can be bound. Main's start tries again, and is what tells of a failure.
    pub(super) fn prebind_sockets(&mut self, id: ServiceId) {
        let Some(service) = self.supervisor.view(id) else {
            return;
        };
        if service.is_deactivating || service.addresses().is_empty() {
            return;
        }
        let Some(resources) = self.resources.get_mut(id) else {
            return;
        };
        // What is flagged down may be a stand-in for another service, on the same address.
        let is_spare = service.definition.flag_down && resources.extras.is_none();
        if !is_spare && resources.running().is_none() {
            let (extras, directory) = resources.extras_and_directory();
            let _ = extras.listeners.bind_all(&service, directory);
        }
    }

    /// To follow a scan or the closing of sockets. All are let go first, since an address may be moving.
    pub(super) fn rebind_sockets(&mut self) {
        self.has_freed_addresses = false;
        if self.supervisor.is_shutting_down() {
            return;
        }
        let active: Vec<_> = self.supervisor.active().collect();
        for &id in &active {
            if let Some(resources) = self.resources.get_mut(id)
                && let Some(service) = self.supervisor.view(id)
            {
                resources.keep_only_listeners(service.addresses());
            }
        }
        for id in active {
            self.prebind_sockets(id);
            self.supervisor.retry_if_refused(id, clock::now());
        }
    }
}
