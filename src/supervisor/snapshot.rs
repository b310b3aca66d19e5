//! Saves the supervisor's state and restores it, for an upgrade or for recovery after a crash. A
//! *snapshot* is a copy that can be encoded into the state file or the handover.

use std::collections::{BTreeSet, VecDeque};
use std::mem;
use std::rc::Rc;
use std::time::Duration;

use super::action::{Action, ActionQueue, ServiceAction};
use super::overrides::WantOverrides;
use super::process::Event;
use super::service::Service;
use super::{BaseEntry, MonoTime, NotifyChannel, Role, ServiceId, Supervisor};
use crate::definition::settings::{KillScope, Settings};
use crate::proto::ServiceKey;
use crate::serialize::stored;
use crate::sys::process::{Exit, Pid, SignalNumber};

/// A logger that has not exited after this long has not noticed the end of its input.
const LOGGER_EXIT_TIMEOUT: Duration = Duration::from_secs(1);

/// A copy of one service's state.
#[derive(Clone, Debug)]
pub(crate) struct ServiceSnapshot(Service);

/// The fields of a [`ServiceAction::Signal`] that may not have been performed yet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PendingSignal(pub Pid, pub SignalNumber, pub KillScope);

impl PendingSignal {
    fn of(action: &Action) -> Option<(ServiceId, Self)> {
        let &Action::For(id, ServiceAction::Signal(pid, signal, scope)) = action else {
            return None;
        };
        Some((id, Self(pid, signal, scope)))
    }
}

/// The supervisor's state, apart from its services.
#[derive(Debug, Default)]
pub(crate) struct SupervisorSnapshot {
    aliases: Vec<BaseEntry>,
    shutting_down: bool,
    essential_exit: Option<Exit>,
    overrides: WantOverrides,
}

impl SupervisorSnapshot {
    /// The snapshot to restore after a crash, which only the overrides survive.
    pub fn after_crash(overrides: WantOverrides) -> Self {
        Self {
            overrides,
            ..Self::default()
        }
    }
}

stored!(struct PendingSignal { 0, 1, 2 });
stored!(struct ServiceSnapshot { 0 });
stored!(struct SupervisorSnapshot { aliases, shutting_down, essential_exit, overrides });
stored!(struct BaseEntry { key, name });
stored!(struct ServiceId { 0 });

impl ServiceSnapshot {
    /// Clears the fields that change while a service simply keeps running. Crash recovery does not
    /// need them, so their changes need not cause a write to the state file.
    pub fn without_volatile(mut self) -> Self {
        self.0.with_policy(|policy, _| policy.clear_volatile());
        self
    }

    pub fn entry(&self) -> &BaseEntry {
        &self.0.entry
    }

    pub fn pid(&self, role: Role) -> Option<Pid> {
        self.0.pid(role)
    }

    /// Gives a new key to a service whose directory is lost, so that no other directory is mistaken
    /// for it.
    pub fn set_key(&mut self, key: ServiceKey) {
        self.0.entry.key = key;
    }

    /// Records that the previous perpd did spawn the script that the service had asked for.
    pub fn spawned(&mut self, role: Role, pid: Pid, at: MonoTime) {
        // A snapshot has no daemon to act for it, so the actions are discarded.
        let mut discarded = ActionQueue {
            service: ServiceId(0),
            queue: &mut VecDeque::new(),
        };
        self.0
            .handle(role, Event::Spawned(Ok(pid)), at, &mut discarded);
    }

    /// Saves memory by sharing `defaults`, if the service's settings are equal to them.
    pub fn share_settings(&mut self, defaults: &Rc<Settings>) {
        self.0.with_policy(|policy, _| {
            if policy.settings == *defaults {
                policy.settings = Rc::clone(defaults);
            }
        });
    }

    /// Records that a notify channel did not survive, so that the main process is not failed for
    /// sending nothing on it.
    pub fn mark_channel_lost(&mut self, lost: NotifyChannel) {
        self.0
            .with_policy(|policy, _| policy.mark_channel_lost(lost));
    }

    /// Makes the main process wait for a new logger. Call it if the log pipe had no writer left, so
    /// that the logger has exited or is about to. If the main process wrote before the next logger
    /// runs, a second crash would lose those lines.
    pub fn expect_logger_exit(&mut self, now: MonoTime) {
        if let Some(logger) = &mut self.0.logger
            && logger.is_wanted_up()
        {
            logger.set_next_start(now);
            self.0.edit_policy(now).awaits_logger = Some(now + LOGGER_EXIT_TIMEOUT);
        }
    }
}

impl Supervisor {
    pub fn snapshot(&self, id: ServiceId) -> Option<ServiceSnapshot> {
        self.services.get(id.index()).cloned().map(ServiceSnapshot)
    }

    pub fn supervisor_snapshot(&self) -> SupervisorSnapshot {
        SupervisorSnapshot {
            aliases: self.aliases.clone(),
            shutting_down: self.shutting_down,
            essential_exit: self.essential_exit,
            overrides: self.overrides.clone(),
        }
    }

    /// Returns the services that may have changed since the last call.
    pub fn take_changed_services(&mut self) -> BTreeSet<ServiceId> {
        mem::take(&mut self.changed_services)
    }

    /// Every signal that is queued.
    pub fn queued_signals(&self) -> impl Iterator<Item = (ServiceId, PendingSignal)> {
        self.actions.iter().filter_map(PendingSignal::of)
    }

    /// The service's queued signals that come before any action for another service.
    pub fn next_signals(&self, id: ServiceId) -> impl Iterator<Item = PendingSignal> {
        let own = self
            .actions
            .iter()
            .take_while(move |action| matches!(action, Action::For(other, _) if *other == id));
        own.filter_map(PendingSignal::of).map(|(_, signal)| signal)
    }

    /// Builds a supervisor from snapshots. The caller must then call `resumed` or `adopted`.
    pub fn restore(
        snapshots: Vec<(ServiceId, ServiceSnapshot)>,
        supervisor_snapshot: SupervisorSnapshot,
        now: MonoTime,
    ) -> Self {
        let SupervisorSnapshot {
            aliases,
            shutting_down,
            essential_exit,
            overrides,
        } = supervisor_snapshot;
        let services = snapshots
            .into_iter()
            .map(|(id, ServiceSnapshot(service))| (id.index(), service))
            .collect();
        let mut supervisor = Self {
            services,
            aliases,
            shutting_down,
            essential_exit,
            overrides,
            graph_is_stale: true,
            ..Self::default()
        };
        for (index, service) in &mut supervisor.services {
            let id = ServiceId::from_index(index);
            service.main.after_restore(Role::Main);
            if let Some(logger) = &mut service.logger {
                logger.after_restore(Role::Logger);
            }
            if let Some(policy) = &mut service.policy {
                policy.after_restore(now);
            }
            if let Some(deactivation) = &mut service.deactivation {
                deactivation.after_restore();
            }
            supervisor.by_key.insert(service.entry.key, id);
            for role in [Role::Main, Role::Logger, Role::Check] {
                if let Some(pid) = service.pid(role) {
                    supervisor.by_pid.insert(pid, (id, role));
                }
            }
            if let Some(deadline) = service.deadline() {
                supervisor.deadlines.insert((deadline, id));
            }
        }
        supervisor.assign_names(now);
        supervisor.rebuild_stop_followers(now);
        supervisor
    }

    /// Completes a restore after an upgrade, without repeating anything that was already reported.
    pub fn resumed(&mut self, now: MonoTime) {
        self.rebuild_graph_if_stale(now);
        for (_, service) in &mut self.services {
            // The previous perpd has reported this block reason, so mark it as reported.
            if let Some(main) = service.process_report(Role::Main)
                && main.state == service.main.reported
                && let Some(policy) = &mut service.policy
            {
                policy.note_block_reason(&main.reason);
            }
        }
    }

    /// Completes a restore after a crash. A crash ends any shutdown, so the services that were
    /// waiting for their dependents to stop are stopped now.
    pub fn adopted(&mut self, now: MonoTime) {
        self.deactivate_where(now, Service::is_deactivating);
        // An override is kept only for a directory that is yet to be activated, or activated again.
        self.overrides.retain(|key| match self.by_key.get(key) {
            Some(id) => self.services[id.index()].is_deactivating(),
            None => true,
        });
    }

    /// Queues again the signals that the previous perpd may not have sent before it crashed. A
    /// signal for a check is dropped, because checks are not adopted.
    pub fn repeat_signals(&mut self, id: ServiceId, signals: &[PendingSignal]) {
        for &PendingSignal(pid, signal, scope) in signals {
            if self.by_pid.contains_key(&pid) {
                let action = ServiceAction::Signal(pid, signal, scope);
                self.actions.push_back(Action::For(id, action));
            }
        }
    }
}
