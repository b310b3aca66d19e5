//! The directories of the base as `perpctl lint` reads them, and how they relate to each other.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::fd::AsFd;
use std::path::Path;
use std::rc::Rc;

use crate::base;
use crate::collections::Map;
use crate::definition::load::{SettingsError, read_settings};
use crate::definition::settings::Settings;
use crate::definition::{Layout, cycles};
use crate::error::OsError;
use crate::proto::ServiceKey;
use crate::sys::descriptors::open_dir_path;

/// A directory of the base.
pub(super) struct BaseEntry {
    pub(super) name: OsString,
    pub(super) key: ServiceKey,
    pub(super) is_active: bool,
    pub(super) layout: Layout,
    pub(super) settings: Result<Rc<Settings>, String>,
}

impl BaseEntry {
    pub(super) fn read(name: &OsStr, directory: &fs::Metadata, defaults: &Rc<Settings>) -> Self {
        let has = |file| Path::new(name).join(file).symlink_metadata().is_ok();
        // A `run` that is not executable shows what was meant.
        let layout = if !has("rc.main") && has("run") {
            Layout::Foreign
        } else {
            Layout::Perp
        };
        let held =
            open_dir_path(name).map_err(|errno| format!("cannot open it: {}", OsError(errno)));
        let settings =
            held.and_then(|held| read_settings(held.as_fd(), layout, defaults).map_err(describe_error));
        Self {
            name: name.to_owned(),
            key: directory.into(),
            is_active: base::is_active(directory),
            layout,
            settings,
        }
    }

    pub(super) fn needs(&self) -> &[Rc<OsStr>] {
        self.settings
            .as_ref()
            .map_or(&[], |settings| &settings.needs)
    }
}

pub(super) fn describe_error(error: SettingsError) -> String {
    match error {
        SettingsError::Malformed(error) => error.to_string(),
        SettingsError::Transient(errno) => format!("cannot read its settings: {}", OsError(errno)),
    }
}

/// How the entries of the base are related: by their needs, and by being one directory.
pub(super) struct Relations<'a> {
    /// In the order of their names.
    pub(super) all: &'a [BaseEntry],
    /// Spelt out, for each service whose needs lead back to it.
    pub(super) cycles: Map<ServiceKey, Rc<str>>,
    /// Every name that the base has for each directory.
    names: Map<ServiceKey, Vec<&'a OsStr>>,
}

impl<'a> Relations<'a> {
    pub(super) fn new(all: &'a [BaseEntry]) -> Self {
        let mut relations = Self {
            all,
            cycles: Map::default(),
            names: Map::default(),
        };
        let edges: Vec<Vec<_>> = all
            .iter()
            .map(|entry| {
                entry
                    .needs()
                    .iter()
                    .filter_map(|need| relations.index_of(need))
                    .collect()
            })
            .collect();
        let (component, mut spelt) = (cycles::components(&edges), Map::default());
        for (index_of, entry) in all.iter().enumerate() {
            let cycle = spelt.entry(component[index_of]).or_insert_with(|| {
                let names: Vec<_> = cycles::cycle_near(index_of, &edges, &component)?
                    .iter()
                    .map(|&member| &all[member].name)
                    .collect();
                Some(Rc::<str>::from(cycles::spell(&names)))
            });
            relations
                .cycles
                .extend(cycle.clone().map(|cycle| (entry.key, cycle)));
            relations
                .names
                .entry(entry.key)
                .or_default()
                .push(&entry.name);
        }
        relations
    }

    /// Another name for the entry's directory, if the base has several.
    pub(super) fn alias_of(&self, entry: &BaseEntry) -> Option<&OsStr> {
        let names = self.names.get(&entry.key)?;
        // An operand such as `./web` differs from the base's only name for it, and is no alias.
        if names.len() < 2 {
            return None;
        }
        names
            .iter()
            .copied()
            .find(|&name| Path::new(&entry.name).file_name() != Some(name))
    }

    pub(super) fn index_of(&self, name: &OsStr) -> Option<usize> {
        self.all
            .binary_search_by(|entry| (*entry.name).cmp(name))
            .ok()
    }
}
