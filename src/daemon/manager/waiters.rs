//! The clients that wait for a service or have subscribed to events, and what they are yet to be sent.

use std::collections::{BTreeMap, BTreeSet};

use crate::collections::Set;
use crate::proto::{Event, Outcome, ReasonCode, ServiceKey, State};
use crate::serialize::stored;
use crate::supervisor::{MonoTime, ProcessReport, ServiceId, Wait};

/// A connection's place in the table.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ClientId(pub usize);

stored!(struct ClientId { 0 });

impl ClientId {
    pub const FIRST: Self = Self(0);
}

/// In the order in which it happened.
pub(crate) enum Outgoing {
    To(ClientId, Outcome),
    /// Its time is yet to be filled in.
    ToSubscribers(MonoTime, Event),
}

#[derive(Default)]
pub(crate) struct Waiters {
    pub subscribers: usize,
    pub outgoing: Vec<Outgoing>,
    pub wants_upgrade: bool,
    /// Those that are waiting to hear how that went.
    pub upgrade_clients: Vec<ClientId>,
    pub waits: BTreeMap<(ServiceId, ClientId), Wait>,
    /// The unscanned directories that have replaced services which were then told to stop.
    pub replacements: Set<ServiceKey>,
    /// A wait that has ended or changed may leave one behind, which then does nothing.
    deadlines: BTreeSet<(MonoTime, ServiceId)>,
}

impl Waiters {
    /// `false` if it takes the place of one that this client had for the service.
    pub fn add(&mut self, id: ServiceId, client: ClientId, wait: Wait) -> bool {
        self.waits.insert((id, client), wait).is_none()
    }

    /// `outcome` is asked only if a wait ends, and is told whether that has reached its aim.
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
            match wait.hear(main, now) {
                Some(reached) => ended.push((key, reached)),
                None => self.deadlines.extend(wait.deadline().map(|at| (at, id))),
            }
        }
        for (key @ (_, client), reached) in ended {
            self.waits.remove(&key);
            self.outgoing.push(Outgoing::To(client, outcome(reached)));
        }
    }

    /// Ends the waits for a start that is yet to come, and returns whose they were.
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

    /// Queues the result of an upgrade for the clients that requested it. Either variant holds the text that they show.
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

    /// Takes over those of the last program.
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

    /// For a client that has gone, whose id another may get.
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
