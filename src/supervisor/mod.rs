//! The rules of supervision, as a pure state machine.
//!
//! The host tells [`Supervisor`] what happened and when, then takes [`Action`]s from it until
//! there are none. Nothing here holds a descriptor, reads a clock or makes a system call, so any
//! ordering of events can be simulated. Only a scan and a shutdown visit every service.

mod action;
mod deactivation;
mod moment;
mod process;
mod service;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::ffi::OsStr;
use std::hash::{BuildHasherDefault, DefaultHasher};

use slab::Slab;

pub(crate) use action::{Action, Ending, Notice, Reach, Role, Script, Task};
pub(crate) use moment::{Moment, earliest};
pub(crate) use service::Host;

use crate::definition::Definition;
use crate::lasagna::tain::Tain;
use crate::proto::{Command, ServiceKey, Status, Target};
use crate::sys::process::{Exit, Pid};
use action::Tasks;
use process::Event;
use service::Service;

/// The usual hasher would ask the kernel for a seed. These keys are the kernel's own choice.
type Map<K, V> = HashMap<K, V, BuildHasherDefault<DefaultHasher>>;

/// A service's place in the table: a small number, reused once the service has been released.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ServiceId(u32);

impl ServiceId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// An active directory, and its name in the base.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub key: ServiceKey,
    pub name: Box<OsStr>,
}

/// What a scan of the base found.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scan {
    /// In the order in which new services are to start. A directory may appear under several names.
    pub active: Vec<Entry>,
    /// Names that could not be examined. A service of such a name stays as it is.
    pub unreadable: BTreeSet<Box<OsStr>>,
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
    deadlines: BTreeSet<(Moment, ServiceId)>,
    actions: VecDeque<Action>,
    shutting_down: bool,
}

/// Events.
impl Supervisor {
    pub fn scanned(&mut self, scan: Scan, now: Moment) {
        if self.shutting_down {
            return;
        }
        for (_, service) in &mut self.services {
            service.seen &= scan.unreadable.contains(&service.entry.name);
        }
        // A service keeps its name while that still leads to it, whatever other names do too.
        for entry in &scan.active {
            if let Some(service) = self.find_mut(entry.key) {
                service.seen |= service.entry.name == entry.name;
            }
        }
        let mut new = BTreeSet::new();
        for entry in scan.active {
            match self.find_mut(entry.key) {
                Some(service) if service.seen => {}
                Some(service) => (service.entry, service.seen) = (entry, true),
                None if new.insert(entry.key) => self.actions.push_back(Action::Activate(entry)),
                None => {}
            }
        }
        // Growing step by step would leave a trail of freed tables.
        self.services.reserve(new.len());
        self.by_key.reserve(new.len());
        self.by_pid.reserve(new.len());
        self.deactivate_where(now, |service| !service.seen);
    }

    /// Adds a service. Its first start comes with `tick`, so that the host can pace a mass start.
    pub fn activated(&mut self, entry: Entry, definition: Definition, now: Moment) -> ServiceId {
        let service = Service::new(entry, definition, now);
        let id = ServiceId(self.services.vacant_key() as u32);
        self.by_key.insert(service.entry.key, id);
        self.deadlines.extend(service.deadline().map(|deadline| (deadline, id)));
        self.services.insert(service);
        id
    }

    pub fn spawned(&mut self, id: ServiceId, role: Role, outcome: nix::Result<Pid>, now: Moment) {
        if let Ok(pid) = outcome {
            self.by_pid.insert(pid, (id, role));
        }
        self.update(id, now, |service, tasks| service.handle(role, Event::Spawned(outcome), now, tasks));
    }

    /// A process that is no service's, such as an inherited orphan, is ignored.
    pub fn exited(&mut self, pid: Pid, exit: Exit, now: Moment) {
        if let Some((id, role)) = self.by_pid.remove(&pid) {
            self.update(id, now, |service, tasks| service.handle(role, Event::Exited(exit), now, tasks));
        }
    }

    pub fn command(
        &mut self,
        key: ServiceKey,
        command: Command,
        target: Target,
        now: Moment,
    ) -> Result<(), Refusal> {
        let id = self.admit(key, Some(command))?;
        self.update(id, now, |service, tasks| service.command(command, target, now, tasks));
        Ok(())
    }

    pub fn log_measured(&mut self, id: ServiceId, unread: u32, now: Moment) {
        self.update(id, now, |service, tasks| service.log_measured(unread, now, tasks));
    }

    pub fn released(&mut self, id: ServiceId) {
        let Some(service) = self.services.try_remove(id.index()) else { return };
        self.by_key.remove(&service.entry.key);
        if service.seen && !self.shutting_down {
            self.actions.push_back(Action::Activate(service.entry));
        }
    }

    /// Attends to the one service that is most overdue. `false` if none is.
    pub fn tick(&mut self, now: Moment) -> bool {
        let due = self.deadlines.first().copied().filter(|&(deadline, _)| deadline <= now);
        due.map(|(_, id)| self.update(id, now, |_, _| {})).is_some()
    }

    pub fn shut_down(&mut self, now: Moment) {
        self.shutting_down = true;
        self.deactivate_where(now, |_| true);
    }
}

/// Questions.
impl Supervisor {
    pub fn next_action(&mut self) -> Option<Action> {
        let action = self.actions.pop_front();
        if action.is_none() {
            // A mass start or stop should not keep its memory.
            self.actions.shrink_to(16);
        }
        action
    }

    pub fn next_deadline(&self) -> Option<Moment> {
        self.deadlines.first().map(|&(deadline, _)| deadline)
    }

    pub fn is_shutting_down(&self) -> bool {
        self.shutting_down
    }

    pub fn is_finished(&self) -> bool {
        self.shutting_down && self.services.is_empty()
    }

    pub fn name(&self, id: ServiceId) -> &OsStr {
        self.services.get(id.index()).map_or(OsStr::new(""), |service| &service.entry.name)
    }

    pub fn children(&self) -> usize {
        self.by_pid.len()
    }

    pub fn owner(&self, pid: Pid) -> Option<(ServiceId, Role)> {
        self.by_pid.get(&pid).copied()
    }

    /// Whether the service would take `command`; `None` stands for an unknown one.
    pub fn admit(&self, key: ServiceKey, command: Option<Command>) -> Result<ServiceId, Refusal> {
        let (id, service) = self.find(key).ok_or(Refusal::Unknown)?;
        if service.is_deactivating() && command != Some(Command::Kill) {
            return Err(Refusal::Deactivating);
        }
        Ok(id)
    }

    pub fn status(&self, key: ServiceKey, host: &Host, stamp: impl Fn(Moment) -> Tain) -> Option<Status> {
        self.find(key).map(|(_, service)| service.status(host, self.shutting_down, stamp))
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

    fn deactivate_where(&mut self, now: Moment, unwanted: impl Fn(&Service) -> bool) {
        let leaving = self.services.iter().filter(|(_, service)| unwanted(service));
        for id in leaving.map(|(index, _)| ServiceId(index as u32)).collect::<Vec<_>>() {
            self.update(id, now, |service, tasks| service.deactivate(now, tasks));
        }
    }

    /// The one way in which a service changes, so that its consequences and its deadline follow.
    fn update(&mut self, id: ServiceId, now: Moment, change: impl FnOnce(&mut Service, &mut Tasks)) {
        let Some(service) = self.services.get_mut(id.index()) else { return };
        if let Some(deadline) = service.deadline() {
            self.deadlines.remove(&(deadline, id));
        }
        let tasks = &mut Tasks { service: id, queue: &mut self.actions };
        change(service, tasks);
        service.settle(now, tasks);
        self.deadlines.extend(service.deadline().map(|deadline| (deadline, id)));
    }
}
