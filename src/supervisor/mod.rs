//! The rules of supervision, as a pure state machine.
//!
//! The daemon calls a method of [`Supervisor`] to report what happened and when. It then takes
//! [`Action`]s from `next_action` and performs them, until there are none. When the time from
//! `next_deadline` comes, it calls `tick`. Nothing here holds a descriptor, reads a clock or makes
//! a system call, so tests can simulate any ordering of events. Only a scan and a shutdown visit
//! every service.
//!
//! Terms used in this module:
//!
//! - A service has a *main process* (`main` in code), and may have a *logger* and a *check*.
//! - A *run* lasts from a start of a process to its exit. The *reset script* follows each run of
//!   the main process or the logger.
//! - A process is *wanted up* or *wanted down*. Only a process that is wanted up is started.
//! - A *one-shot* is a service with `ready = exit`. It is *done* once it has exited with 0.
//! - A service is *activated* when a scan finds its directory, and *deactivated* when a scan no
//!   longer does or perpd shuts down. Once all its processes have exited it is *released*, which
//!   removes it from the table.
//! - A *dependency* is a service named by the `needs` key of another, which is its *dependent*.
//! - *Leftovers* are the processes that remain in the main process's group or cgroup after it has
//!   exited.
//!
//! Read `process.rs` first, for the cycle of start and reset. `service/` combines the processes of
//! one service, and `policy/` adds the rules that `service.conf` can ask for.

mod action;
mod deactivation;
mod dependencies;
mod essential;
mod failures;
mod names;
mod overrides;
mod policy;
mod process;
mod queries;
mod role;
mod scan;
mod service;
mod snapshot;
mod start_conditions;
mod state;
mod stop_order;
#[cfg(test)]
mod tests;
mod time;
mod wait;

use std::collections::{BTreeSet, VecDeque};
use std::ffi::OsStr;
use std::rc::Rc;

use nix::errno::Errno;
use slab::Slab;

pub(crate) use action::{Action, ExitInfo, LogEvent, Script, ServiceAction};
pub(crate) use overrides::WantOverrides;
pub(crate) use policy::readiness::{Notification, NotifyChannel};
pub(crate) use policy::stopping::Leftovers;
pub(crate) use queries::ServiceView;
pub(crate) use role::Role;
pub(crate) use scan::Scan;
pub(crate) use service::Configuration;
pub(crate) use service::status::{DaemonIdentity, StampKind};
pub(crate) use snapshot::{PendingSignal, ServiceSnapshot, SupervisorSnapshot};
pub(crate) use start_conditions::BlockReason;
pub(crate) use state::{HealthFailure, ProcessReport, Reason, Trigger};
pub(crate) use time::{MonoTime, earliest};
pub(crate) use wait::Wait;

use crate::collections::Map;
use crate::definition::Definition;
use crate::proto::{Command, ServiceKey, Target};
use crate::sys::process::{Exit, Pid};
use action::ActionQueue;
use dependencies::graph::Graph;
use essential::FailedServices;
use names::LeavingNames;
use process::Event;
use service::Service;
use stop_order::StopFollowers;

/// A service's index in the table: a small number, reused once the service has been released.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ServiceId(u32);

impl ServiceId {
    pub fn from_index(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// An active service directory: its device and inode, and its name in the base directory.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct BaseEntry {
    pub key: ServiceKey,
    pub name: Box<OsStr>,
}

/// Why a command was not carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CommandError {
    Unknown,
    Deactivating,
}

/// Every activated service, with indexes into them and the actions that the daemon has yet to take.
#[derive(Debug, Default)]
pub(crate) struct Supervisor {
    services: Slab<Service>,
    by_key: Map<ServiceKey, ServiceId>,
    by_pid: Map<Pid, (ServiceId, Role)>,
    /// The `deadline()` of each service that has one. `update_deferred` keeps this set exact.
    deadlines: BTreeSet<(MonoTime, ServiceId)>,
    actions: VecDeque<Action>,
    /// The services that may have changed since the daemon last saved them to the state file.
    changed_services: BTreeSet<ServiceId>,
    graph: Graph,
    /// Names or dependencies have changed since the graph was built, so the next `tick` rebuilds
    /// it.
    graph_is_stale: bool,
    /// The other names of directories that have several.
    aliases: Vec<BaseEntry>,
    leaving_names: LeavingNames,
    stop_followers: StopFollowers,
    failed: FailedServices,
    shutting_down: bool,
    /// The status for perpd to exit with, if an essential service caused the shutdown.
    essential_exit: Option<Exit>,
    pub overrides: WantOverrides,
}

/// The events that the daemon reports. `scanned` is in `scan.rs`, and `request` in `stop_order.rs`.
impl Supervisor {
    /// Adds a service. Its first start waits for `tick`, so that the daemon can pace a mass start.
    pub fn activated(
        &mut self,
        entry: BaseEntry,
        definition: Definition,
        now: MonoTime,
    ) -> ServiceId {
        let mut service = Service::new(entry, definition, now);
        self.overrides.apply(&mut service);
        let id = ServiceId::from_index(self.services.vacant_key());
        service.awaits_name = self.leaving_names.claim(&service.entry.name, id);
        self.by_key.insert(service.entry.key, id);
        if let Some(deadline) = service.deadline() {
            self.deadlines.insert((deadline, id));
        }
        self.services.insert(service);
        if !self.graph.is_empty() {
            self.graph_is_stale = true;
        }
        id
    }

    /// Gives a service the settings just read from its files. They take effect at the next `tick`.
    pub fn configured(&mut self, id: ServiceId, configuration: Configuration, now: MonoTime) {
        let has_new_dependencies = self.update_deferred(id, |service, actions| {
            let before = service.policy().map(|policy| Rc::clone(&policy.settings));
            service.configure(configuration, now, actions);
            // Without a policy, a service with `flag.down` has no deadline. No `tick` would visit
            // it, so its activation must be reported here.
            if service.policy().is_none() {
                service.report_changes(now, actions);
            }
            match (before, service.policy()) {
                (_, None) => false,
                (None, Some(policy)) => !policy.settings.needs.is_empty(),
                (Some(before), Some(policy)) => policy.settings.needs != before.needs,
            }
        });
        if has_new_dependencies == Some(true) {
            self.graph_is_stale = true;
        }
    }

    /// Reports the result of a [`ServiceAction::Spawn`]. After an error, the spawn is retried.
    pub fn spawned(&mut self, id: ServiceId, role: Role, outcome: nix::Result<Pid>, now: MonoTime) {
        if let Ok(pid) = outcome {
            self.by_pid.insert(pid, (id, role));
        }
        self.update(id, now, |service, actions| {
            service.handle(role, Event::Spawned(outcome), now, actions)
        });
    }

    /// Reports that nothing was spawned because the service has no reset script.
    pub fn skipped(&mut self, id: ServiceId, role: Role, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.handle(role, Event::Skipped, now, actions)
        });
    }

    /// Reports that the main process was not started, because a resource that its settings ask for
    /// (such as a listening socket) could not be set up.
    pub fn refused(&mut self, id: ServiceId, why: Rc<str>, cause: Errno, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.with_policy(|policy, _| {
                policy.start_conditions.resource_error = Some(why);
                policy.start_conditions.resource_errno = Some(cause);
            });
            service.handle(Role::Main, Event::Skipped, now, actions)
        });
    }

    /// Allows another start after [`Self::refused`], because the resource may now be available.
    pub fn retry_if_refused(&mut self, id: ServiceId, now: MonoTime) {
        self.update_deferred(id, |service, _| service.retry_if_refused(now));
    }

    /// Reports a notification from the main process.
    pub fn notified(&mut self, id: ServiceId, notification: Notification, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.with_policy(|policy, main| policy.notified(main, notification, now, actions));
        });
    }

    /// Reports the result of a poll for leftovers.
    pub fn leftovers_found(&mut self, id: ServiceId, leftovers: Leftovers, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.with_policy(|policy, _| policy.leftovers_found(leftovers, now, actions));
        });
    }

    /// Reports the exit of a child. A pid that belongs to no service, such as that of an inherited
    /// orphan, is ignored.
    pub fn exited(&mut self, pid: Pid, exit: Exit, now: MonoTime) {
        let Some((id, role)) = self.by_pid.remove(&pid) else {
            return;
        };
        let essential_exit = self.update(id, now, |service, actions| {
            service.handle(role, Event::Exited(exit), now, actions)
        });
        if let Some(exit) = essential_exit.flatten() {
            self.actions.push_back(Action::For(
                id,
                ServiceAction::Report(LogEvent::EssentialEnded),
            ));
            self.essential_exit = Some(exit);
            self.shut_down(now);
        }
    }

    /// Carries out a command from a client, such as up, down or a signal.
    pub fn command(
        &mut self,
        key: ServiceKey,
        command: Command,
        target: Target,
        now: MonoTime,
    ) -> Result<(), CommandError> {
        let id = self.admit(key, Some(command))?;
        self.update(id, now, |service, actions| {
            service.command(command, target, now, actions)
        });
        Ok(())
    }

    /// Reports the bytes in the log pipe, in reply to [`ServiceAction::MeasureStall`].
    pub fn stall_measured(&mut self, id: ServiceId, unread: u32, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.stall_measured(unread, now, actions)
        });
    }

    /// Reports the bytes in the log pipe, in reply to [`ServiceAction::MeasureLog`].
    pub fn log_measured(&mut self, id: ServiceId, unread: u32, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.log_measured(unread, now, actions)
        });
    }

    /// Removes a service, in reply to [`ServiceAction::Release`]. If its directory became active
    /// again during the deactivation, the service is activated afresh.
    pub fn released(&mut self, id: ServiceId, now: MonoTime) {
        let Some(service) = self.services.try_remove(id.index()) else {
            return;
        };
        self.by_key.remove(&service.entry.key);
        if let Some(deadline) = service.deadline() {
            self.deadlines.remove(&(deadline, id));
        }
        self.failed.note_release(id);
        self.release_name(&service.entry.name, now);
        self.advance_stop_order(service.entry.key, now);
        let free_to_stop = self.graph.remove(id);
        if self.shutting_down {
            for dependency in free_to_stop {
                self.deactivate(dependency, now);
            }
        } else if service.found_by_scan {
            self.actions.push_back(Action::Activate(service.entry));
        }
    }

    pub fn next_action(&mut self) -> Option<Action> {
        let action = self.actions.pop_front();
        if action.is_none() {
            // Free the memory that the queue took during a mass start or stop.
            self.actions.shrink_to(16);
        }
        action
    }

    /// Does one piece of work that is due, so that the daemon can serve clients in between. Returns
    /// `false` if nothing is due.
    pub fn tick(&mut self, now: MonoTime) -> bool {
        if self.rebuild_graph_if_stale(now) {
            return true;
        }
        if self.review_failures(now) {
            return true;
        }
        let Some(id) = self.most_overdue(now) else {
            return false;
        };
        // There is no change to make: `update` itself runs the steps that are due.
        self.update(id, now, |_, _| {}).is_some()
    }

    /// Begins to deactivate every service. A service is stopped only after its dependents are
    /// released.
    pub fn shut_down(&mut self, now: MonoTime) {
        self.rebuild_graph_if_stale(now);
        self.shutting_down = true;
        let services = self.services.iter().map(|(_, service)| service);
        self.overrides
            .capture(services.filter(|service| !service.is_deactivating()));
        self.deactivate_where(now, |_| true);
    }

    /// Hurries a shutdown: every main process is killed, and reset scripts and loggers get only a
    /// short time.
    pub fn force_shutdown(&mut self, now: MonoTime) {
        for id in self.ids().collect::<Vec<_>>() {
            self.update_deferred(id, |service, _| service.edit_policy(now).force_stop());
        }
    }
}

impl Supervisor {
    fn find(&self, key: ServiceKey) -> Option<(ServiceId, &Service)> {
        let id = *self.by_key.get(&key)?;
        Some((id, self.services.get(id.index())?))
    }

    fn find_mut(&mut self, key: ServiceKey) -> Option<&mut Service> {
        self.services.get_mut(self.by_key.get(&key)?.index())
    }

    fn deactivate_where(&mut self, now: MonoTime, is_unwanted: impl Fn(&Service) -> bool) {
        let mut unwanted = Vec::new();
        for (index, service) in &self.services {
            if is_unwanted(service) {
                unwanted.push(ServiceId::from_index(index));
            }
        }
        for id in unwanted {
            self.deactivate(id, now);
        }
    }

    fn deactivate(&mut self, id: ServiceId, now: MonoTime) {
        let awaits_dependents = self.shutting_down && self.graph.awaits_dependents(id);
        self.update(id, now, |service, actions| {
            service.deactivate(awaits_dependents, now, actions)
        });
    }

    /// Applies `change` to a service, and then runs the service's steps that are due. Its
    /// dependents react at a later `tick`. Returns `None` if there is no such service.
    fn update<T>(
        &mut self,
        id: ServiceId,
        now: MonoTime,
        change: impl FnOnce(&mut Service, &mut ActionQueue) -> T,
    ) -> Option<T> {
        let was_ready = self.is_ready(id);
        let result = self.update_deferred(id, |service, actions| {
            let result = change(service, actions);
            service.advance(now, actions);
            result
        });
        if self.is_ready(id) != was_ready {
            self.propagate_readiness(id, now);
        }
        if let Some(service) = self.services.get(id.index()) {
            self.failed.note(id, service);
            self.advance_stop_order(service.entry.key, now);
        }
        result
    }

    /// Applies `change` to a service, and leaves the steps that are due to a later `tick`. Every
    /// change that can move a service's deadline must go through here, to keep `deadlines` exact.
    fn update_deferred<T>(
        &mut self,
        id: ServiceId,
        change: impl FnOnce(&mut Service, &mut ActionQueue) -> T,
    ) -> Option<T> {
        let service = self.services.get_mut(id.index())?;
        if let Some(deadline) = service.deadline() {
            self.deadlines.remove(&(deadline, id));
        }
        self.changed_services.insert(id);
        let mut actions = ActionQueue {
            service: id,
            queue: &mut self.actions,
        };
        let result = change(service, &mut actions);
        if let Some(deadline) = service.deadline() {
            self.deadlines.insert((deadline, id));
        }
        Some(result)
    }
}
