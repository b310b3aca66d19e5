//! Compares a scan of the base directory with the table of services, and activates, renames and
//! deactivates services to match. A service is identified by its directory's device and inode, so
//! it survives a rename.

use std::ffi::OsStr;

use super::{Action, BaseEntry, MonoTime, Supervisor};
use crate::collections::{Map, Set};

/// The result of a scan of the base.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scan {
    /// The active directories, in the order in which new services are to start. A directory may
    /// appear under several names.
    pub active: Vec<BaseEntry>,
    /// Names that could not be examined. A service with such a name stays as it is.
    pub unreadable: Set<Box<OsStr>>,
}

impl Supervisor {
    pub fn scanned(&mut self, scan: Scan, now: MonoTime) {
        if self.shutting_down {
            return;
        }
        self.mark_found_under_same_name(&scan);
        if !self.overrides.is_empty() {
            let active: Set<_> = scan.active.iter().map(|entry| entry.key).collect();
            self.overrides.retain(|key| active.contains(key));
        }

        let mut new_keys = Set::default();
        let mut former_names = Map::default();
        self.aliases.clear();
        for entry in scan.active {
            match self.find_mut(entry.key) {
                // The service is unchanged.
                Some(service) if service.found_by_scan && service.entry.name == entry.name => {}
                // The service has been renamed.
                Some(service) if !service.found_by_scan => {
                    service.found_by_scan = true;
                    let former = std::mem::replace(&mut service.entry, entry);
                    former_names.insert(former.name, former.key);
                }
                // The directory is new, and this is the first of its names.
                None if new_keys.insert(entry.key) => {
                    self.actions.push_back(Action::Activate(entry))
                }
                // The directory already has another name.
                _ => self.aliases.push(entry),
            }
        }
        self.warn_about_reused_names(&former_names);
        if !self.graph.is_empty() {
            self.graph_is_stale = true;
        }

        // Reserve once, because growing step by step would leave many freed tables on the heap.
        self.services.reserve(new_keys.len());
        self.by_key.reserve(new_keys.len());
        self.by_pid.reserve(new_keys.len());
        self.deactivate_where(now, |service| !service.found_by_scan);
        self.assign_names(now);
    }

    /// Sets `found_by_scan` for the services that the scan found under their present names. This
    /// comes first so that a service keeps its name even if an alias is earlier in the scan.
    fn mark_found_under_same_name(&mut self, scan: &Scan) {
        for (_, service) in &mut self.services {
            if !scan.unreadable.contains(&service.entry.name) {
                service.found_by_scan = false;
            }
        }
        for entry in &scan.active {
            if let Some(service) = self.find_mut(entry.key)
                && service.entry.name == entry.name
            {
                service.found_by_scan = true;
            }
        }
    }
}
