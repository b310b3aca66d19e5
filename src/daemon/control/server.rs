//! The control socket: who is let in, how many, and for how long.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use mio::net::UnixListener;
use mio::{Interest, Registry, Token};
use nix::poll::PollFlags;
use slab::Slab;

use super::connection::{Connection, Input, SavedConnection};
use super::requests::{RequestContext, Session};
use crate::daemon::clock::RETRY;
use crate::daemon::fd_limits::FEWEST_CLIENTS;
use crate::daemon::log::{DedupWarning, Log};
use crate::daemon::manager::waiters::{ClientId, Waiters};
use crate::daemon::tokens::{FIRST_CLIENT, LISTENER};
use crate::error::{Context, SystemError};
use crate::supervisor::{MonoTime, earliest};
use crate::sys::descriptors::{FileLimit, is_ready};
use crate::sys::inherited_fds::{FdsToKeep, InheritedFds};

const MOST_CLIENTS: usize = 512;

/// How long a client may go without completing a request.
const PATIENCE: Duration = Duration::from_secs(8);

/// The same while another waits for a place, so that idle connections cannot keep an operator out.
const PATIENCE_WHEN_FULL: Duration = Duration::from_secs(1);

/// The same while descriptors are short, when there are few places for the queue to pass through.
const PATIENCE_WHEN_SHORT: Duration = Duration::from_millis(200);

/// Whether any client had to go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shed {
    None,
    Some,
}

pub(crate) struct Server {
    pub listener: UnixListener,
    clients: Slab<Connection>,
    usual_limit: usize,
    limit: usize,
    /// When to accept, if the listener's queue may hold someone.
    accept_at: Option<MonoTime>,
    patience: Duration,
    complaint: DedupWarning,
}

impl Server {
    pub fn new(mut listener: UnixListener, registry: &Registry) -> Result<Self, SystemError> {
        watch(&mut listener, registry)?;
        let share = usize::try_from(FileLimit::ceiling() / 4).unwrap_or(0);
        let limit = share.clamp(FEWEST_CLIENTS, MOST_CLIENTS);
        let (clients, complaint) = (Slab::new(), DedupWarning::default());
        Ok(Self {
            listener,
            clients,
            usual_limit: limit,
            limit,
            accept_at: None,
            patience: PATIENCE,
            complaint,
        })
    }

    pub fn replace_listener(
        &mut self,
        mut listener: UnixListener,
        registry: &Registry,
    ) -> Result<(), SystemError> {
        watch(&mut listener, registry)?;
        let _ = registry.deregister(&mut self.listener);
        self.listener = listener;
        Ok(())
    }

    /// The clients, in the places of their ids.
    pub fn park(&self, to_keep: &mut FdsToKeep) -> Vec<Option<SavedConnection>> {
        (0..self.clients.capacity())
            .map(|index| Some(self.clients.get(index)?.park(to_keep)))
            .collect()
    }

    pub fn unpark(
        &mut self,
        clients: Vec<Option<SavedConnection>>,
        inherited: &mut InheritedFds,
        registry: &Registry,
        waiters: &mut Waiters,
    ) {
        let unpark = |(index, parked): (usize, Option<SavedConnection>)| {
            let client =
                Connection::unpark(parked?, inherited, Token(FIRST_CLIENT + index), registry);
            let client = client
                .inspect_err(|_| waiters.forget(ClientId(index)))
                .ok()?;
            waiters.subscribers += usize::from(client.session.is_subscribed);
            Some((index, client))
        };
        self.clients = clients.into_iter().enumerate().filter_map(unpark).collect();
    }

    pub fn wake(&mut self, token: Token) {
        match token.0.checked_sub(FIRST_CLIENT) {
            None => self.accept_at = self.accept_at.or(Some(MonoTime::ORIGIN)),
            Some(index) => self
                .clients
                .get_mut(index)
                .into_iter()
                .for_each(|client| client.ready = true),
        }
    }

    /// While services are short of descriptors, all but a few clients give theirs up.
    pub fn yield_descriptors(
        &mut self,
        short: bool,
        registry: &Registry,
        desk: &mut RequestContext,
    ) -> Shed {
        self.limit = if short {
            FEWEST_CLIENTS
        } else {
            self.usual_limit
        };
        let shed = if self.clients.len() > self.limit {
            Shed::Some
        } else {
            Shed::None
        };
        while self.clients.len() > self.limit {
            let Some((index, client)) = self
                .clients
                .iter_mut()
                .min_by_key(|(_, client)| client.heard)
            else {
                break;
            };
            client.finish(registry, desk);
            self.close(ClientId(index), registry, desk);
        }
        shed
    }

    /// Those for whom there is no place or no descriptor wait in the listener's queue.
    pub fn accept(&mut self, registry: &Registry, now: MonoTime, log: &mut Log) {
        while self.accept_at.is_some_and(|at| at <= now) {
            // `accept` itself would not say: it fails for want of a descriptor before it looks.
            if is_ready(self.listener.as_fd(), PollFlags::POLLIN, Duration::ZERO) == Ok(false) {
                (self.accept_at, self.patience) = (None, PATIENCE);
                return self.complaint.update(None::<SystemError>, log);
            }
            if !self.has_room() {
                let short = self.limit < self.usual_limit;
                self.patience = if short {
                    PATIENCE_WHEN_SHORT
                } else {
                    PATIENCE_WHEN_FULL
                };
                return;
            }
            if let Err(error) = self.admit(registry, now).context("cannot accept a client") {
                (self.accept_at, self.patience) = (Some(now + RETRY), PATIENCE_WHEN_SHORT);
                self.complaint.update(Some(error), log);
            }
        }
    }

    fn admit(&mut self, registry: &Registry, now: MonoTime) -> io::Result<()> {
        let (stream, _) = self.listener.accept()?;
        let place = self.clients.vacant_entry();
        let token = Token(FIRST_CLIENT + place.key());
        let session = Session::new(ClientId(place.key()));
        place.insert(Connection::open(stream, session, token, registry, now)?);
        Ok(())
    }

    /// Gives each client a turn to be read, and returns those with a request to answer.
    pub fn receive(
        &mut self,
        registry: &Registry,
        now: MonoTime,
        desk: &mut RequestContext,
    ) -> Vec<ClientId> {
        let (mut asking, mut leaving) = (Vec::new(), Vec::new());
        for (index, client) in &mut self.clients {
            // One that seems stalled gets a last turn: it may be perpd that was.
            let overdue = patience_ends(client, self.patience).is_some_and(|at| at <= now);
            match (client.ready || overdue).then(|| client.receive(registry, now)) {
                Some(Input::Request) => asking.push(ClientId(index)),
                Some(Input::Ended) => leaving.push(ClientId(index)),
                Some(Input::Nothing) if overdue => leaving.push(ClientId(index)),
                Some(Input::Nothing) | None => {}
            }
        }
        leaving
            .into_iter()
            .for_each(|id| self.close(id, registry, desk));
        asking
    }

    /// Clients that wait or subscribe stay, so they get only half of the places.
    pub fn reply(&mut self, asking: Vec<ClientId>, registry: &Registry, desk: &mut RequestContext) {
        let mut attending = self
            .clients
            .iter()
            .filter(|(_, client)| client.session.is_attending())
            .count();
        for id in asking {
            let Some(client) = self.clients.get_mut(id.0) else {
                continue;
            };
            attending -= usize::from(client.session.is_attending());
            client.reply(registry, desk, attending < self.usual_limit / 2);
            attending += usize::from(client.session.is_attending());
        }
    }

    /// Sends the outcomes and events that have come about.
    pub fn post(&mut self, registry: &Registry, now: MonoTime, desk: &mut RequestContext) {
        let mut packets = Vec::new();
        for (addressee, reply) in desk.take_posts() {
            packets.clear();
            reply.encode(&mut packets);
            match addressee {
                Some(id) => self
                    .clients
                    .get_mut(id.0)
                    .into_iter()
                    .for_each(|it| it.post_outcome(&packets, now)),
                None => (self
                    .clients
                    .iter_mut()
                    .filter(|(_, client)| client.session.is_subscribed))
                .for_each(|(_, client)| client.post_event(&packets, registry)),
            }
        }
        if !packets.is_empty() {
            self.clients
                .iter_mut()
                .for_each(|(_, client)| client.send_posts(registry));
        }
    }

    fn close(&mut self, id: ClientId, registry: &Registry, desk: &mut RequestContext) {
        if let Some(client) = self.clients.try_remove(id.0) {
            desk.forget(&client.session);
            client.close(registry);
            // Its descriptor may be the one that `accept` lacked.
            self.accept_at = self.accept_at.and(Some(MonoTime::ORIGIN));
        }
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        let next_turn = |client: &Connection| {
            if client.ready {
                Some(MonoTime::ORIGIN)
            } else {
                patience_ends(client, self.patience)
            }
        };
        let clients = self
            .clients
            .iter()
            .filter_map(|(_, client)| next_turn(client))
            .min();
        earliest([clients, self.accept_at.filter(|_| self.has_room())])
    }

    fn has_room(&self) -> bool {
        self.clients.len() < self.limit
    }
}

/// One that waits or has subscribed may stay, unless it has a descriptor that an operator lacks.
fn patience_ends(client: &Connection, patience: Duration) -> Option<MonoTime> {
    (!client.session.is_attending() || patience == PATIENCE_WHEN_SHORT)
        .then(|| client.heard + patience)
}

fn watch(listener: &mut UnixListener, registry: &Registry) -> Result<(), SystemError> {
    registry
        .register(listener, LISTENER, Interest::READABLE)
        .context("cannot watch the control socket")
}
