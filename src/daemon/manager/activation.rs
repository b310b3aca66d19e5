//! Activating services: opening a service's directory and reading its files. An activation that
//! meets a transient error is postponed and retried.

use std::mem;
use std::os::fd::AsFd;

use nix::errno::Errno;

use super::config::SettingsLoader;
use crate::daemon::clock;
use crate::daemon::clock::RETRY_DELAY;
use crate::daemon::log::{DedupWarning, Log, error, info, warn};
use crate::daemon::resources::service::ServiceResources;
use crate::definition::{Definition, is_not_found};
use crate::error::OsError;
use crate::supervisor::{BaseEntry, Configuration, MonoTime};
use crate::sys::is_transient;
use crate::text::escaped;

pub(crate) struct Activated {
    pub entry: BaseEntry,
    pub definition: Definition,
    pub configuration: Configuration,
    pub resources: ServiceResources,
}

#[derive(Default)]
pub(crate) struct Activator {
    postponed: Vec<(BaseEntry, Errno)>,
    retry_at: Option<MonoTime>,
    warning: DedupWarning,
}

impl Activator {
    /// Tries to activate a service. Returns `None` if the activation has failed or is postponed.
    pub fn attempt(
        &mut self,
        entry: BaseEntry,
        settings_loader: &SettingsLoader,
        log: &mut Log,
    ) -> Option<Activated> {
        let mut not_executable = Vec::new();
        let mut load = || {
            let (definition, resources) =
                ServiceResources::open(&entry, |script| not_executable.push(script))?;
            let configuration =
                settings_loader.read(resources.directory.as_fd(), definition.layout)?;
            Ok((definition, configuration, resources))
        };
        match load() {
            Ok((definition, configuration, resources)) => {
                let name = escaped(&entry.name);
                info!(log, "{name}: activated");
                let outcome = if definition.has_logger() {
                    "it is not the logger"
                } else {
                    "there is no logger"
                };
                for script in not_executable {
                    warn!(log, "{name}: {script} is not executable, so {outcome}");
                }
                return Some(Activated {
                    entry,
                    definition,
                    configuration,
                    resources,
                });
            }
            // The entry has changed since the scan. The next scan will find out how.
            Err(errno) if is_not_found(errno) => {}
            Err(errno) if is_transient(errno) => {
                self.postponed.push((entry, errno));
                self.retry_at
                    .get_or_insert_with(|| clock::now() + RETRY_DELAY);
            }
            Err(errno) => {
                error!(
                    log,
                    "{}: cannot activate: {}",
                    escaped(&entry.name),
                    OsError(errno)
                );
            }
        }
        None
    }

    /// Removes the postponed services, either to retry them or because a new scan supersedes them.
    pub fn take_postponed(&mut self) -> impl Iterator<Item = BaseEntry> + use<> {
        self.retry_at = None;
        mem::take(&mut self.postponed)
            .into_iter()
            .map(|(entry, _)| entry)
    }

    /// Logs one line for all postponed services, however many there are and however often they are
    /// retried.
    pub fn report_postponed(&mut self, log: &mut Log) {
        let Some(((entry, errno), others)) = self.postponed.split_first() else {
            self.warning.clear();
            return;
        };
        let others = if others.is_empty() {
            String::new()
        } else {
            format!(" and {} more", others.len())
        };
        let problem = format!(
            "{}{others}: cannot activate yet, will keep trying: {}",
            escaped(&entry.name),
            OsError(*errno)
        );
        self.warning.update(Some(problem), log);
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        self.retry_at
    }

    pub fn is_short_of_descriptors(&self) -> bool {
        self.postponed
            .first()
            .is_some_and(|&(_, errno)| errno == Errno::EMFILE)
    }
}
