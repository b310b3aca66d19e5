//! The clients that wait for a service or have subscribed to events, and the messages queued for
//! them.

use std::collections::{BTreeMap, BTreeSet};

use crate::collections::Set;
use crate::proto::{Event, Outcome, ReasonCode, ServiceKey, State};
use crate::serialize::stored;
use crate::supervisor::{MonoTime, ProcessReport, ServiceId, Wait};

/// The index of a connection in the control server's table.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ClientId(pub usize);

stored!(struct ClientId { 0 });

impl ClientId {
    pub const FIRST: Self = Self(0);
}

/// A message that is queued for sending.
pub(crate) enum Outgoing {
    To(ClientId, Outcome),
    /// An event, whose `time` is computed from the monotonic time when it is sent.
    ToSubscribers(MonoTime, Event),
}

#[derive(Default)]
pub(crate) struct Waiters {
    pub subscribers: usize,
    /// The queued messages, oldest first.
    pub outgoing: Vec<Outgoing>,
    pub wants_upgrade: bool,
    /// The clients that wait for the outcome of the upgrade.
    pub upgrade_clients: Vec<ClientId>,
    pub waits: BTreeMap<(ServiceId, ClientId), Wait>,
    /// Directories, not yet scanned, that have replaced a service which a client then stopped.
    pub replacements: Set<ServiceKey>,
    /// When to check each service's waits again. A wait that has ended or changed may leave a stale
    /// entry, which is harmless.
    deadlines: BTreeSet<(MonoTime, ServiceId)>,
}

impl Waiters {
    /// Adds a wait. Returns false if it replaces this client's earlier wait for the service.
    pub fn add(&mut self, id: ServiceId, client: ClientId, wait: Wait) -> bool {
        self.waits.insert((id, client), wait).is_none()
    }

    /// Updates the waits for a service from the state of its main process. `outcome` is called for
    /// each wait that ends, with whether the wait has reached its aim.
    pub fn update_waits(
        &mut self,
        id: ServiceId,
        main: &ProcessReport,
        now: MonoTime,
        outcome: impl Fn(bool) -> Outcome,
    ) {
        let mut ended = Vec::new();
        for (&key, wait) in self
            .waits
            .range_mut((id, ClientId::FIRST)..)
            .take_while(|(key, _)| key.0 == id)
        {
            match wait.observe(main, now) {
                Some(reached) => ended.push((key, reached)),
                None => self.deadlines.extend(wait.deadline().map(|at| (at, id))),
            }
        }
        for (key @ (_, client), reached) in ended {
            self.waits.remove(&key);
            self.outgoing.push(Outgoing::To(client, outcome(reached)));
        }
    }

    /// Removes the waits for a start that has not happened yet, and returns their clients.
    pub fn take_awaiting_start(&mut self, id: ServiceId) -> Vec<ClientId> {
        let waits = self
            .waits
            .range((id, ClientId::FIRST)..)
            .take_while(|(key, _)| key.0 == id);
        let clients: Vec<_> = waits
            .filter(|(_, wait)| **wait == Wait::Start)
            .map(|(key, _)| key.1)
            .collect();
        for &client in &clients {
            self.waits.remove(&(id, client));
        }
        clients
    }

    /// Queues the result of an upgrade for the clients that requested it. Either variant holds the
    /// text that they show.
    pub fn finish_upgrade(&mut self, result: Result<&str, &str>) {
        let (Ok(reason) | Err(reason)) = result;
        let outcome = Outcome {
            service: ServiceKey {
                device: 0,
                inode: 0,
            },
            reached: result.is_ok(),
            state: State::Inactive,
            end: None,
            reason: Some(reason.to_owned()),
            reason_code: ReasonCode::Unknown,
        };
        self.outgoing.extend(
            self.upgrade_clients
                .drain(..)
                .map(|client| Outgoing::To(client, outcome.clone())),
        );
        self.wants_upgrade = false;
    }

    /// Takes over the waits of the previous perpd after an upgrade.
    pub fn resume(
        &mut self,
        waits: Vec<((ServiceId, ClientId), Wait)>,
        upgrade_clients: Vec<ClientId>,
    ) {
        for &((id, _), wait) in &waits {
            if let Some(at) = wait.deadline() {
                self.deadlines.insert((at, id));
            }
        }
        self.waits.extend(waits);
        self.upgrade_clients = upgrade_clients;
    }

    /// Removes everything about a client that has disconnected, because a new client may get its
    /// id.
    pub fn forget(&mut self, client: ClientId) {
        self.waits.retain(|&(_, waiter), _| waiter != client);
        self.upgrade_clients
            .retain(|&upgrade_client| upgrade_client != client);
        self.outgoing
            .retain(|message| !matches!(message, Outgoing::To(to, _) if *to == client));
    }

    pub fn take_due(&mut self, now: MonoTime) -> Option<ServiceId> {
        if now < self.deadline()? {
            return None;
        }
        self.deadlines.pop_first().map(|(_, id)| id)
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        self.deadlines.first().map(|&(at, _)| at)
    }
}
