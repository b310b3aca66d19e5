//! The directories of the base as `perpctl lint` reads them, and how they relate to each other.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::fd::AsFd;
use std::path::Path;
use std::rc::Rc;

use crate::base;
use crate::collections::Map;
use crate::definition::Layout;
use crate::definition::cycles::{self, Cycle};
use crate::definition::load::{SettingsError, read_settings};
use crate::definition::settings::Settings;
use crate::error::OsError;
use crate::proto::ServiceKey;
use crate::sys::descriptors::open_dir_path;

/// A directory in the base, which may or may not be a service.
pub(super) struct BaseEntry {
    pub(super) name: OsString,
    pub(super) key: ServiceKey,
    pub(super) is_active: bool,
    pub(super) layout: Layout,
    /// The settings, or the message that says why they cannot be read.
    pub(super) settings: Result<Rc<Settings>, String>,
}

impl BaseEntry {
    pub(super) fn read(name: &OsStr, directory: &fs::Metadata, defaults: &Rc<Settings>) -> Self {
        let layout = Layout::intended_for(Path::new(name));
        let settings = match open_dir_path(name) {
            Ok(fd) => read_settings(fd.as_fd(), layout, defaults).map_err(describe_error),
            Err(errno) => Err(format!("cannot open it: {}", OsError(errno))),
        };
        Self {
            name: name.to_owned(),
            key: directory.into(),
            is_active: base::is_active(directory),
            layout,
            settings,
        }
    }

    pub(super) fn dependencies(&self) -> &[Rc<OsStr>] {
        match &self.settings {
            Ok(settings) => &settings.needs,
            Err(_) => &[],
        }
    }
}

pub(super) fn describe_error(error: SettingsError) -> String {
    match error {
        SettingsError::Malformed(error) => error.to_string(),
        SettingsError::Transient(errno) => format!("cannot read its settings: {}", OsError(errno)),
    }
}

/// How the entries of the base are related: by dependencies, and by being the same directory.
pub(super) struct Relations<'a> {
    /// Every entry, sorted by name.
    entries: &'a [BaseEntry],
    /// A cycle for each service that depends on itself.
    cycles: Map<ServiceKey, Cycle>,
    /// Every name that the base has for each directory.
    names: Map<ServiceKey, Vec<&'a OsStr>>,
}

impl<'a> Relations<'a> {
    /// `entries` must be sorted by name.
    pub(super) fn new(entries: &'a [BaseEntry]) -> Self {
        let mut relations = Self {
            entries,
            cycles: Map::default(),
            names: Map::default(),
        };
        let mut edges = Vec::new();
        for entry in entries {
            let dependencies = entry.dependencies().iter();
            edges.push(
                dependencies
                    .filter_map(|name| relations.index_of(name))
                    .collect(),
            );
        }
        let component = cycles::components(&edges);
        let cycles = cycles::cycle_of_each(&edges, &component, |index| &entries[index].name);
        for (entry, cycle) in entries.iter().zip(cycles) {
            if let Some(cycle) = cycle {
                relations.cycles.insert(entry.key, cycle);
            }
            let names = relations.names.entry(entry.key).or_default();
            names.push(&entry.name);
        }
        relations
    }

    pub(super) fn find(&self, name: &OsStr) -> Option<&BaseEntry> {
        self.entries.get(self.index_of(name)?)
    }

    pub(super) fn cycle_of(&self, entry: &BaseEntry) -> Option<&Cycle> {
        self.cycles.get(&entry.key)
    }

    /// Returns another name for the entry's directory, if the base has several.
    pub(super) fn alias_of(&self, entry: &BaseEntry) -> Option<&OsStr> {
        let names = self.names.get(&entry.key)?;
        // An operand such as `./web` differs from the base's only name for it, but is not an alias.
        if names.len() < 2 {
            return None;
        }
        names
            .iter()
            .copied()
            .find(|&name| Path::new(&entry.name).file_name() != Some(name))
    }

    fn index_of(&self, name: &OsStr) -> Option<usize> {
        self.entries
            .binary_search_by(|entry| (*entry.name).cmp(name))
            .ok()
    }
}
