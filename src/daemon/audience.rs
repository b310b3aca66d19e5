//! The clients that wait for a service or have subscribed to events, and what they are yet to be sent.

use std::collections::{BTreeMap, BTreeSet};

use super::server::ClientId;
use crate::proto::{Event, Outcome};
use crate::supervisor::{Change, Moment, ServiceId, Wait};

/// In the order in which it happened.
pub(super) enum Post {
    To(ClientId, Outcome),
    /// Its time is yet to be filled in.
    ToSubscribers(Moment, Event),
}

#[derive(Default)]
pub(super) struct Audience {
    pub subscribers: usize,
    pub posts: Vec<Post>,
    waits: BTreeMap<(ServiceId, ClientId), Wait>,
    /// A wait that has ended or changed may leave one behind, which then does nothing.
    deadlines: BTreeSet<(Moment, ServiceId)>,
}

impl Audience {
    /// `false` if it takes the place of one that this client had for the service.
    pub fn add(&mut self, id: ServiceId, client: ClientId, wait: Wait) -> bool {
        self.waits.insert((id, client), wait).is_none()
    }

    /// `outcome` is asked only if a wait ends, and is told whether that has reached its aim.
    pub fn hear(&mut self, id: ServiceId, main: &Change, now: Moment, outcome: impl Fn(bool) -> Outcome) {
        let mut ended = Vec::new();
        for (&key, wait) in self.waits.range_mut((id, ClientId::FIRST)..).take_while(|(key, _)| key.0 == id) {
            match wait.hear(main, now) {
                Some(reached) => ended.push((key, reached)),
                None => self.deadlines.extend(wait.deadline().map(|at| (at, id))),
            }
        }
        for (key @ (_, client), reached) in ended {
            self.waits.remove(&key);
            self.posts.push(Post::To(client, outcome(reached)));
        }
    }

    /// Ends the waits for a start that is yet to come, and returns whose they were.
    pub fn take_awaiting_start(&mut self, id: ServiceId) -> Vec<ClientId> {
        let waits = self.waits.range((id, ClientId::FIRST)..).take_while(|(key, _)| key.0 == id);
        let clients: Vec<_> = waits.filter(|(_, wait)| **wait == Wait::Start).map(|(key, _)| key.1).collect();
        clients.iter().for_each(|&client| _ = self.waits.remove(&(id, client)));
        clients
    }

    /// For a client that has gone, whose id another may get.
    pub fn forget(&mut self, client: ClientId) {
        self.waits.retain(|&(_, waiter), _| waiter != client);
        self.posts.retain(|post| !matches!(post, Post::To(to, _) if *to == client));
    }

    pub fn take_due(&mut self, now: Moment) -> Option<ServiceId> {
        self.deadline().filter(|&at| at <= now)?;
        self.deadlines.pop_first().map(|(_, id)| id)
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.deadlines.first().map(|&(at, _)| at)
    }
}
