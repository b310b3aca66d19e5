//! Scans.

use std::ffi::OsStr;

use super::{Action, BaseEntry, MonoTime, Supervisor};
use crate::collections::{Map, Set};

/// What a scan of the base found.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scan {
    /// In the order in which new services are to start. A directory may appear under several names.
    pub active: Vec<BaseEntry>,
    /// Names that could not be examined. A service of such a name stays as it is.
    pub unreadable: Set<Box<OsStr>>,
}

impl Supervisor {
    pub fn scanned(&mut self, scan: Scan, now: MonoTime) {
        if self.shutting_down {
            return;
        }
        for (_, service) in &mut self.services {
            service.found_by_scan &= scan.unreadable.contains(&service.entry.name);
        }
        // A service keeps its name while that still leads to it, whatever other names do too.
        for entry in &scan.active {
            if let Some(service) = self.find_mut(entry.key) {
                service.found_by_scan |= service.entry.name == entry.name;
            }
        }
        if !self.overrides.is_empty() {
            let active: Set<_> = scan.active.iter().map(|entry| entry.key).collect();
            self.overrides.retain(|key| active.contains(key));
        }
        let mut new = Set::default();
        let mut former_names = Map::default();
        self.aliases.clear();
        for entry in scan.active {
            match self.find_mut(entry.key) {
                Some(service) if service.found_by_scan && service.entry.name == entry.name => {}
                Some(service) if !service.found_by_scan => {
                    service.found_by_scan = true;
                    let former = std::mem::replace(&mut service.entry, entry);
                    former_names.insert(former.name, former.key);
                }
                None if new.insert(entry.key) => self.actions.push_back(Action::Activate(entry)),
                _ => self.aliases.push(entry),
            }
        }
        self.warn_about_reused_names(&former_names);
        self.graph_is_stale |= !self.graph.is_empty();
        // Growing step by step would leave a trail of freed tables.
        self.services.reserve(new.len());
        self.by_key.reserve(new.len());
        self.by_pid.reserve(new.len());
        self.deactivate_where(now, |service| !service.found_by_scan);
        self.assign_names(now);
    }
}
