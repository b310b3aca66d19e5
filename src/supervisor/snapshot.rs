//! Leaving the services to another supervisor, and taking them over from one.

use std::collections::{BTreeSet, VecDeque};
use std::mem;
use std::rc::Rc;
use std::time::Duration;

use super::action::{Action, Task, Tasks};
use super::overrides::StandingOrders;
use super::process::Event;
use super::service::Service;
use super::{Channel, Entry, Moment, Role, ServiceId, Supervisor};
use crate::definition::settings::{Reach, Settings};
use crate::proto::ServiceKey;
use crate::serialize::stored;
use crate::sys::process::{Exit, Pid, SignalNumber};

/// A logger that has not ended by then has not noticed the end of its input.
const LOGGERS_END: Duration = Duration::from_secs(1);

/// One service at one moment.
#[derive(Clone, Debug)]
pub(crate) struct Snapshot(Service);

/// The parts of a [`Task::Signal`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dispatch(pub Pid, pub SignalNumber, pub Reach);

impl Dispatch {
    fn of(action: &Action) -> Option<(ServiceId, Self)> {
        let &Action::For(id, Task::Signal(pid, signal, reach)) = action else {
            return None;
        };
        Some((id, Self(pid, signal, reach)))
    }
}

/// What a supervisor knows beyond its services.
#[derive(Debug, Default)]
pub(crate) struct Outlook {
    aliases: Vec<Entry>,
    shutting_down: bool,
    last_word: Option<Exit>,
    standing_orders: StandingOrders,
}

impl Outlook {
    pub fn after_crash(standing_orders: StandingOrders) -> Self {
        Self {
            standing_orders,
            ..Self::default()
        }
    }
}

stored!(struct Dispatch { 0, 1, 2 });
stored!(struct Snapshot { 0 });
stored!(struct Outlook { aliases, shutting_down, last_word, standing_orders });
stored!(struct Entry { key, name });
stored!(struct ServiceId { 0 });

impl Snapshot {
    /// Without what changes while a service merely runs on, which a successor can do without.
    pub fn essence(mut self) -> Self {
        self.0.with_policy(|policy, _| policy.forget_routine());
        self
    }

    pub fn entry(&self) -> &Entry {
        &self.0.entry
    }

    pub fn pid(&self, role: Role) -> Option<Pid> {
        self.0.pid(role)
    }

    /// For one whose directory is lost, so that no other is taken for it.
    pub fn set_key(&mut self, key: ServiceKey) {
        self.0.entry.key = key;
    }

    /// The script that it had asked for was started.
    pub fn spawned(&mut self, role: Role, pid: Pid, at: Moment) {
        self.0.handle(
            role,
            Event::Spawned(Ok(pid)),
            at,
            &mut Tasks {
                service: ServiceId(0),
                queue: &mut VecDeque::new(),
            },
        );
    }

    pub fn share_settings(&mut self, defaults: &Rc<Settings>) {
        self.0.with_policy(|policy, _| {
            if policy.settings == *defaults {
                policy.settings = Rc::clone(defaults);
            }
        });
    }

    /// For one whose main can no longer be heard, and must not be blamed for its silence.
    pub fn excuse(&mut self, lost: Channel) {
        self.0.with_policy(|policy, _| policy.excuse(lost));
    }

    /// For one whose log pipe had no writer left, so that its logger has ended or is about to. Were main
    /// to write before another runs, one more crash would lose those lines.
    pub fn expect_loggers_end(&mut self, now: Moment) {
        if let Some(logger) = self
            .0
            .logger
            .as_mut()
            .filter(|logger| logger.is_wanted_up())
        {
            logger.set_next_start(now);
            self.0.revise_policy(now).awaits_logger = Some(now + LOGGERS_END);
        }
    }
}

impl Supervisor {
    pub fn snapshot(&self, id: ServiceId) -> Option<Snapshot> {
        self.services.get(id.index()).cloned().map(Snapshot)
    }

    pub fn outlook(&self) -> Outlook {
        Outlook {
            aliases: self.aliases.clone(),
            shutting_down: self.shutting_down,
            last_word: self.last_word,
            standing_orders: self.standing_orders.clone(),
        }
    }

    /// The services that may have changed since this was last called.
    pub fn take_touched(&mut self) -> BTreeSet<ServiceId> {
        mem::take(&mut self.touched)
    }

    /// Every signal that is queued.
    pub fn queued_signals(&self) -> impl Iterator<Item = (ServiceId, Dispatch)> {
        self.actions.iter().filter_map(Dispatch::of)
    }

    /// Those that come before any other service's actions.
    pub fn next_signals(&self, id: ServiceId) -> impl Iterator<Item = Dispatch> {
        let own = self
            .actions
            .iter()
            .take_while(move |action| matches!(action, Action::For(other, _) if *other == id));
        own.filter_map(Dispatch::of).map(|(_, signal)| signal)
    }

    /// Either `resumed` or `adopted` is to follow.
    pub fn succeed(snapshots: Vec<(ServiceId, Snapshot)>, outlook: Outlook, now: Moment) -> Self {
        let Outlook {
            aliases,
            shutting_down,
            last_word,
            standing_orders,
        } = outlook;
        let services = snapshots
            .into_iter()
            .map(|(id, Snapshot(service))| (id.index(), service))
            .collect();
        let mut rules = Self {
            services,
            aliases,
            shutting_down,
            last_word,
            standing_orders,
            graph_is_stale: true,
            ..Self::default()
        };
        for (index, service) in &mut rules.services {
            let id = ServiceId::from_index(index);
            service.main.revive(Role::Main);
            service
                .logger
                .iter_mut()
                .for_each(|logger| logger.revive(Role::Logger));
            service
                .policy
                .iter_mut()
                .for_each(|policy| policy.revive(now));
            service
                .deactivation
                .iter_mut()
                .for_each(|deactivation| deactivation.revive());
            rules.by_key.insert(service.entry.key, id);
            for role in [Role::Main, Role::Logger, Role::Check] {
                rules
                    .by_pid
                    .extend(service.pid(role).map(|pid| (pid, (id, role))));
            }
            rules
                .deadlines
                .extend(service.deadline().map(|deadline| (deadline, id)));
        }
        rules.assign_names(now);
        rules.revive_stop_order(now);
        rules
    }

    /// After an upgrade, of which nothing is to show.
    pub fn resumed(&mut self, now: Moment) {
        self.relink_if_stale(now);
        for (_, service) in &mut self.services {
            // An obstacle that it has been in is no news.
            if let Some(main) = service
                .present(Role::Main)
                .filter(|main| main.state == service.main.reported)
            {
                service.with_policy(|policy, _| _ = policy.is_news(&main.reason));
            }
        }
    }

    /// After a crash. A shutdown has ended with its supervisor, so nothing waits for its turn to stop.
    pub fn adopted(&mut self, now: Moment) {
        self.deactivate_where(now, Service::is_deactivating);
        let (services, by_key) = (&self.services, &self.by_key);
        self.standing_orders.retain(|key| {
            by_key
                .get(key)
                .is_none_or(|id| services[id.index()].is_deactivating())
        });
    }

    /// For those that the crashed host may not have sent. One for a check is dropped, as that is not adopted.
    pub fn repeat_signals(&mut self, id: ServiceId, signals: &[Dispatch]) {
        let known = signals.iter().filter(|it| self.by_pid.contains_key(&it.0));
        self.actions
            .extend(known.map(|&Dispatch(pid, signal, reach)| {
                Action::For(id, Task::Signal(pid, signal, reach))
            }));
    }
}
