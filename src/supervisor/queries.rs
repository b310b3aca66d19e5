//! The read-only methods of [`Supervisor`].

use std::ffi::OsStr;
use std::rc::Rc;

use super::policy::Policy;
use super::service::Service;
use super::{
    BaseEntry, BlockReason, CommandError, DaemonIdentity, MonoTime, ProcessReport, Role, ServiceId,
    StampKind, Supervisor,
};
use crate::definition::Definition;
use crate::definition::settings::{Address, Settings};
use crate::lasagna::tain::Tain;
use crate::proto::{Command, ServiceKey, State, Status};
use crate::sys::process::{Exit, Pid};

/// The information that the daemon needs to run a service's scripts and to report on it.
#[derive(Clone, Copy)]
pub(crate) struct ServiceView<'a> {
    pub name: &'a OsStr,
    pub key: ServiceKey,
    pub definition: Definition,
    pub is_deactivating: bool,
    /// Another service with the same name is still being deactivated.
    pub awaits_name: bool,
    /// The latest valid settings. `None` stands for the defaults.
    pub settings: Option<&'a Settings>,
    /// The service has a dependent, so the daemon must report when the main script has been
    /// executed.
    pub is_needed: bool,
    /// The settings that the running main process was started with, or else those for the next
    /// start.
    pub start_settings: Option<&'a Settings>,
    pub starts: u32,
    pub last_exit: Option<Exit>,
    /// The last `STATUS=` that the main process sent.
    pub status: Option<&'a OsStr>,
    /// The last error that the main process reported.
    pub error: Option<&'a OsStr>,
}

/// The starts and failures of a service's logger.
#[derive(Clone, Copy, Default)]
pub(crate) struct LoggerStats {
    pub starts: u32,
    /// The number of consecutive failed runs, up to now.
    pub failures: u8,
    pub last_exit: Option<Exit>,
}

impl<'a> ServiceView<'a> {
    /// The addresses of the `listen` key.
    pub fn addresses(&self) -> &'a [Address] {
        self.settings.map_or(&[], |settings| &settings.listen)
    }
}

impl Supervisor {
    /// When `tick` next has work to do.
    pub fn next_deadline(&self) -> Option<MonoTime> {
        if self.graph_is_stale || self.failed.needs_review() {
            return Some(MonoTime::ORIGIN);
        }
        self.deadlines.first().map(|&(at, _)| at)
    }

    /// The service with the earliest deadline, if that deadline has come. `tick` updates it next.
    pub fn most_overdue(&self, now: MonoTime) -> Option<ServiceId> {
        let &(deadline, id) = self.deadlines.first()?;
        if deadline <= now { Some(id) } else { None }
    }

    /// The status for perpd to exit with, if an essential service caused the shutdown.
    pub fn essential_exit(&self) -> Option<Exit> {
        self.essential_exit
    }

    pub fn ids(&self) -> impl Iterator<Item = ServiceId> {
        self.services
            .iter()
            .map(|(index, _)| ServiceId::from_index(index))
    }

    /// The services that are not being deactivated.
    pub fn active(&self) -> impl Iterator<Item = ServiceId> {
        let active = self
            .services
            .iter()
            .filter(|(_, service)| !service.is_deactivating());
        active.map(|(index, _)| ServiceId::from_index(index))
    }

    pub fn view(&self, id: ServiceId) -> Option<ServiceView<'_>> {
        let service = self.services.get(id.index())?;
        let policy = service.policy();
        Some(ServiceView {
            name: &service.entry.name,
            key: service.entry.key,
            definition: service.definition,
            is_deactivating: service.is_deactivating(),
            awaits_name: service.awaits_name,
            settings: policy.map(|policy| &*policy.settings),
            is_needed: policy.is_some_and(Policy::is_needed),
            start_settings: policy.map(Policy::start_settings),
            starts: service.main.starts,
            last_exit: service.main.last_exit,
            status: policy.and_then(|policy| policy.status.as_deref()),
            error: policy.and_then(|policy| policy.error.as_deref()),
        })
    }

    pub fn process_report(&self, id: ServiceId, role: Role) -> Option<ProcessReport> {
        self.services.get(id.index())?.process_report(role)
    }

    pub fn logger_stats(&self, id: ServiceId, now: MonoTime) -> Option<LoggerStats> {
        let logger = self.services.get(id.index())?.logger.as_deref()?;
        Some(LoggerStats {
            starts: logger.starts,
            failures: logger.failures(now),
            last_exit: logger.last_exit,
        })
    }

    /// The error that was found when the service's files were last read.
    pub fn settings_error(&self, id: ServiceId) -> Option<Rc<str>> {
        let policy = self.services.get(id.index())?.policy()?;
        policy.start_conditions.settings_error.clone()
    }

    /// The reason, if any, why the main process could not start again until the configuration is
    /// fixed.
    pub fn permanent_block_reason(&self, id: ServiceId) -> Option<BlockReason> {
        let policy = self.services.get(id.index())?.policy()?;
        let reason = policy.start_conditions.block_reason_for_fresh_start()?;
        match reason {
            BlockReason::InvalidSettings(_)
            | BlockReason::Cycle(_)
            | BlockReason::MissingDependency(_) => Some(reason),
            _ => None,
        }
    }

    /// Whether leftovers would get time to exit, if the main process exited now.
    pub fn would_wait_for_leftovers(&self, id: ServiceId) -> bool {
        self.services
            .get(id.index())
            .and_then(Service::policy)
            .is_some_and(Policy::would_wait_for_leftovers)
    }

    /// A number that is higher for a service than for all its dependencies, so that a client can
    /// stop dependents first. `None` if the service has nothing to stop.
    pub fn stop_rank(&self, key: ServiceKey) -> Option<usize> {
        let (id, service) = self.find(key)?;
        if service.is_running_or_done() {
            Some(self.graph.rank(id))
        } else {
            None
        }
    }

    pub fn runs_once(&self, id: ServiceId) -> bool {
        self.services
            .get(id.index())
            .is_some_and(|service| service.main.runs_once())
    }

    pub fn dependents(&self, id: ServiceId) -> impl Iterator<Item = ServiceId> {
        self.graph.dependents(id)
    }

    pub fn id_of(&self, key: ServiceKey) -> Option<ServiceId> {
        self.by_key.get(&key).copied()
    }

    /// The lowest id in use that is not below `id`. This lets a caller list the services in
    /// batches.
    pub fn first_id_from(&self, id: ServiceId) -> Option<ServiceId> {
        (id.index()..self.services.capacity())
            .find(|&index| self.services.contains(index))
            .map(ServiceId::from_index)
    }

    pub fn is_shutting_down(&self) -> bool {
        self.shutting_down
    }

    /// Whether a shutdown is complete.
    pub fn is_finished(&self) -> bool {
        self.shutting_down && self.services.is_empty()
    }

    pub fn name(&self, id: ServiceId) -> &OsStr {
        self.services
            .get(id.index())
            .map_or(OsStr::new(""), |service| &service.entry.name)
    }

    /// The other names of the directories that have several.
    pub fn aliases(&self) -> &[BaseEntry] {
        &self.aliases
    }

    /// The number of running scripts.
    pub fn children(&self) -> usize {
        self.by_pid.len()
    }

    /// Returns the service and role that a child belongs to, and whether the child is a reset
    /// script.
    pub fn owner(&self, pid: Pid) -> Option<(ServiceId, Role, bool)> {
        let &(id, role) = self.by_pid.get(&pid)?;
        let report = self.process_report(id, role);
        let is_reset = report.is_some_and(|report| report.state == State::Resetting);
        Some((id, role, is_reset))
    }

    /// Checks that the service would accept `command`, where `None` stands for an unknown command.
    /// A service that is being deactivated accepts only a kill.
    pub fn admit(
        &self,
        key: ServiceKey,
        command: Option<Command>,
    ) -> Result<ServiceId, CommandError> {
        let (id, service) = self.find(key).ok_or(CommandError::Unknown)?;
        if service.is_deactivating() && command != Some(Command::Kill) {
            return Err(CommandError::Deactivating);
        }
        Ok(id)
    }

    pub fn status(
        &self,
        key: ServiceKey,
        daemon: &DaemonIdentity,
        stamp: impl Fn(MonoTime, StampKind) -> Tain,
    ) -> Option<Status> {
        let (_, service) = self.find(key)?;
        Some(service.status(daemon, self.shutting_down, stamp))
    }
}
