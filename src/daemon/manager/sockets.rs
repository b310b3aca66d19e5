//! Keeping services' sockets open while their mains do not run, and passing on those that are let go.

use super::core::Services;
use crate::daemon::clock;
use crate::supervisor::ServiceId;

impl Services {
    /// Binds what can be bound. Main's start tries again, and is what tells of a failure.
    pub(crate) fn listen_ahead(&mut self, id: ServiceId) {
        let service = self
            .rules
            .profile(id)
            .filter(|it| !it.is_deactivating && !it.addresses().is_empty());
        let (Some(holdings), Some(service)) = (self.holdings.get_mut(id), service) else {
            return;
        };
        // What is flagged down may be a stand-in for another service, on the same address.
        let is_spare = service.definition.flag_down && holdings.provisions.is_none();
        if !is_spare && holdings.running().is_none() {
            let (provisions, directory) = holdings.provisions_and_directory();
            let _ = provisions.listeners.provide(&service, directory);
        }
    }

    /// To follow a scan or the closing of sockets. All are let go first, since an address may be moving.
    pub(crate) fn share_out_addresses(&mut self) {
        self.has_freed_addresses = false;
        if self.rules.is_shutting_down() {
            return;
        }
        let active: Vec<_> = self.rules.active().collect();
        for &id in &active {
            if let (Some(holdings), Some(service)) =
                (self.holdings.get_mut(id), self.rules.profile(id))
            {
                holdings.keep_only_listeners(service.addresses());
            }
        }
        for id in active {
            self.listen_ahead(id);
            self.rules.retry_if_refused(id, clock::now());
        }
    }
}
