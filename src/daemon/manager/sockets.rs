//! Socket activation: keeping a service's sockets open while its main process is not running, and
//! passing freed addresses on to other services.

use super::core::ServiceManager;
use crate::daemon::clock;
use crate::supervisor::ServiceId;

impl ServiceManager {
    /// Binds the service's sockets ahead of its start. Errors are ignored here, because the start
    /// tries again and reports them.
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
        // A service that is flagged down may be a standby for another service on the same address.
        let is_spare = service.definition.flag_down && resources.extras.is_none();
        if !is_spare && resources.running().is_none() {
            let (extras, directory) = resources.extras_and_directory();
            let _ = extras.listeners.bind_all(&service, directory);
        }
    }

    /// Makes the sockets of all services match their settings, after a scan or after sockets were
    /// closed. All unwanted sockets are closed first, because an address may be moving between
    /// services.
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
