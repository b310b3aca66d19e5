//! The rules of supervision, as a pure state machine.
//!
//! The host tells [`Supervisor`] what happened and when, then takes [`Action`]s from it until
//! there are none. Nothing here holds a descriptor, reads a clock or makes a system call, so any
//! ordering of events can be simulated. Only a scan and a shutdown visit every service.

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

/// A service's place in the table: a small number, reused once the service has been released.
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

/// An active directory, and its name in the base.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct BaseEntry {
    pub key: ServiceKey,
    pub name: Box<OsStr>,
}

/// Why a command was not carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Unknown,
    Deactivating,
}

#[derive(Debug, Default)]
pub(crate) struct Supervisor {
    services: Slab<Service>,
    by_key: Map<ServiceKey, ServiceId>,
    by_pid: Map<Pid, (ServiceId, Role)>,
    /// Exactly the services' `deadline`s.
    deadlines: BTreeSet<(MonoTime, ServiceId)>,
    actions: VecDeque<Action>,
    touched: BTreeSet<ServiceId>,
    graph: Graph,
    /// Names or needs have changed since the graph was built, and the next `tick` builds it anew.
    graph_is_stale: bool,
    /// The other names of directories that have several.
    aliases: Vec<BaseEntry>,
    leaving_names: LeavingNames,
    stop_followers: StopFollowers,
    failed: FailedServices,
    shutting_down: bool,
    /// How the essential service ended that brought the shutdown about.
    essential_exit: Option<Exit>,
    pub overrides: WantOverrides,
}

/// Events.
impl Supervisor {
    /// Adds a service. Its first start comes with `tick`, so that the host can pace a mass start.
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

    /// Gives a service what its files now say. What follows from that comes with `tick` too.
    pub fn configured(&mut self, id: ServiceId, configuration: Configuration, now: MonoTime) {
        let has_new_dependencies = self.update_deferred(id, |service, actions| {
            let before = service.policy().map(|policy| Rc::clone(&policy.settings));
            service.configure(configuration, now, actions);
            // Of one that is flagged down, nothing else would tell that it has been activated.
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

    pub fn spawned(&mut self, id: ServiceId, role: Role, outcome: nix::Result<Pid>, now: MonoTime) {
        if let Ok(pid) = outcome {
            self.by_pid.insert(pid, (id, role));
        }
        self.update(id, now, |service, actions| {
            service.handle(role, Event::Spawned(outcome), now, actions)
        });
    }

    /// The service has no script for a reset.
    pub fn skipped(&mut self, id: ServiceId, role: Role, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.handle(role, Event::Skipped, now, actions)
        });
    }

    /// Main cannot be given what its settings ask for, and so has not been started.
    pub fn refused(&mut self, id: ServiceId, why: Rc<str>, cause: Errno, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.with_policy(|policy, _| {
                policy.start_conditions.resource_error = Some(why);
                policy.start_conditions.resource_errno = Some(cause);
            });
            service.handle(Role::Main, Event::Skipped, now, actions)
        });
    }

    /// What it was refused may now be had.
    pub fn retry_if_refused(&mut self, id: ServiceId, now: MonoTime) {
        self.update_deferred(id, |service, _| service.retry_if_refused(now));
    }

    pub fn notified(&mut self, id: ServiceId, notification: Notification, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.with_policy(|policy, main| policy.notified(main, notification, now, actions));
        });
    }

    pub fn leftovers_found(&mut self, id: ServiceId, leftovers: Leftovers, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.with_policy(|policy, _| policy.leftovers_found(leftovers, now, actions));
        });
    }

    /// A process that is no service's, such as an inherited orphan, is ignored.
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

    pub fn command(
        &mut self,
        key: ServiceKey,
        command: Command,
        target: Target,
        now: MonoTime,
    ) -> Result<(), Refusal> {
        let id = self.admit(key, Some(command))?;
        self.update(id, now, |service, actions| {
            service.command(command, target, now, actions)
        });
        Ok(())
    }

    pub fn stall_measured(&mut self, id: ServiceId, unread: u32, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.stall_measured(unread, now, actions)
        });
    }

    pub fn log_measured(&mut self, id: ServiceId, unread: u32, now: MonoTime) {
        self.update(id, now, |service, actions| {
            service.log_measured(unread, now, actions)
        });
    }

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
            // A mass start or stop should not keep its memory.
            self.actions.shrink_to(16);
        }
        action
    }

    /// Attends to the one thing that is most overdue. `false` if nothing is.
    pub fn tick(&mut self, now: MonoTime) -> bool {
        if self.relink_if_stale(now) {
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

    pub fn shut_down(&mut self, now: MonoTime) {
        self.relink_if_stale(now);
        self.shutting_down = true;
        let services = self.services.iter().map(|(_, service)| service);
        self.overrides
            .capture(services.filter(|service| !service.is_deactivating()));
        self.deactivate_where(now, |_| true);
    }

    /// Ends a shutdown soon: every main is killed, and resets and loggers get a short time.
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

    /// Changes a service, and does what follows from that at once. Its dependents follow with `tick`.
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

    /// The one way in which a service changes, so that its deadline follows.
    fn update_deferred<T>(
        &mut self,
        id: ServiceId,
        change: impl FnOnce(&mut Service, &mut ActionQueue) -> T,
    ) -> Option<T> {
        let service = self.services.get_mut(id.index())?;
        if let Some(deadline) = service.deadline() {
            self.deadlines.remove(&(deadline, id));
        }
        self.touched.insert(id);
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
