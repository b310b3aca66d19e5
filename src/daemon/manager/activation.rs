//! Activating services, and trying again when what they need cannot be had.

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
    /// `None` if the service is not to be activated now.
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
            // It has changed since the scan, and the next scan will say how.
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

    /// Gives up the postponed services, to be tried again or because a scan supersedes them.
    pub fn take_postponed(&mut self) -> impl Iterator<Item = BaseEntry> + use<> {
        self.retry_at = None;
        mem::take(&mut self.postponed)
            .into_iter()
            .map(|(entry, _)| entry)
    }

    /// One line for all of them, however many they are and however often they are tried.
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
