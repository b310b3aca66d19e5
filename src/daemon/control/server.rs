//! The control socket: who is let in, how many, and for how long.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use mio::net::UnixListener;
use mio::{Interest, Registry, Token};
use nix::poll::PollFlags;
use slab::Slab;

use super::connection::{ClientConnection, ReadOutcome, SavedConnection};
use super::requests::{ClientSession, RequestContext};
use crate::daemon::clock::RETRY_DELAY;
use crate::daemon::fd_limits::MIN_CLIENTS;
use crate::daemon::log::{DedupWarning, Log};
use crate::daemon::manager::waiters::{ClientId, Waiters};
use crate::daemon::tokens::{FIRST_CLIENT, LISTENER};
use crate::error::{Context, SystemError};
use crate::supervisor::{MonoTime, earliest};
use crate::sys::descriptors::{FileLimit, is_ready};
use crate::sys::inherited_fds::{FdsToKeep, InheritedFds};

const MAX_CLIENTS: usize = 512;

/// How long a client may go without completing a request.
const IDLE_TIMEOUT: Duration = Duration::from_secs(8);

/// The same while another waits for a place, so that idle connections cannot keep an operator out.
const IDLE_TIMEOUT_WHEN_FULL: Duration = Duration::from_secs(1);

/// The same while descriptors are short, when there are few places for the queue to pass through.
const IDLE_TIMEOUT_WHEN_OUT_OF_FDS: Duration = Duration::from_millis(200);

/// Whether any client had to go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shed {
    None,
    Some,
}

pub(crate) struct ControlServer {
    pub listener: UnixListener,
    clients: Slab<ClientConnection>,
    usual_limit: usize,
    limit: usize,
    /// When to accept, if the listener's queue may hold someone.
    accept_at: Option<MonoTime>,
    idle_timeout: Duration,
    warning: DedupWarning,
}

impl ControlServer {
    pub fn new(mut listener: UnixListener, registry: &Registry) -> Result<Self, SystemError> {
        watch(&mut listener, registry)?;
        let share = usize::try_from(FileLimit::ceiling() / 4).unwrap_or(0);
        let limit = share.clamp(MIN_CLIENTS, MAX_CLIENTS);
        let (clients, warning) = (Slab::new(), DedupWarning::default());
        Ok(Self {
            listener,
            clients,
            usual_limit: limit,
            limit,
            accept_at: None,
            idle_timeout: IDLE_TIMEOUT,
            warning,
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
    pub fn save(&self, to_keep: &mut FdsToKeep) -> Vec<Option<SavedConnection>> {
        (0..self.clients.capacity())
            .map(|index| Some(self.clients.get(index)?.save(to_keep)))
            .collect()
    }

    pub fn restore(
        &mut self,
        clients: Vec<Option<SavedConnection>>,
        inherited: &mut InheritedFds,
        registry: &Registry,
        waiters: &mut Waiters,
    ) {
        let restore = |(index, saved): (usize, Option<SavedConnection>)| {
            let client =
                ClientConnection::restore(saved?, inherited, Token(FIRST_CLIENT + index), registry);
            let client = client
                .inspect_err(|_| waiters.forget(ClientId(index)))
                .ok()?;
            waiters.subscribers += usize::from(client.session.is_subscribed);
            Some((index, client))
        };
        self.clients = clients
            .into_iter()
            .enumerate()
            .filter_map(restore)
            .collect();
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
        context: &mut RequestContext,
    ) -> Shed {
        self.limit = if short { MIN_CLIENTS } else { self.usual_limit };
        let shed = if self.clients.len() > self.limit {
            Shed::Some
        } else {
            Shed::None
        };
        while self.clients.len() > self.limit {
            let Some((index, client)) = self
                .clients
                .iter_mut()
                .min_by_key(|(_, client)| client.last_active)
            else {
                break;
            };
            client.finish(registry, context);
            self.close(ClientId(index), registry, context);
        }
        shed
    }

    /// Those for whom there is no place or no descriptor wait in the listener's queue.
    pub fn accept(&mut self, registry: &Registry, now: MonoTime, log: &mut Log) {
        while self.accept_at.is_some_and(|at| at <= now) {
            // `accept` itself would not say: it fails for want of a descriptor before it looks.
            if is_ready(self.listener.as_fd(), PollFlags::POLLIN, Duration::ZERO) == Ok(false) {
                (self.accept_at, self.idle_timeout) = (None, IDLE_TIMEOUT);
                return self.warning.update(None::<SystemError>, log);
            }
            if !self.has_room() {
                let short = self.limit < self.usual_limit;
                self.idle_timeout = if short {
                    IDLE_TIMEOUT_WHEN_OUT_OF_FDS
                } else {
                    IDLE_TIMEOUT_WHEN_FULL
                };
                return;
            }
            if let Err(error) = self.admit(registry, now).context("cannot accept a client") {
                (self.accept_at, self.idle_timeout) =
                    (Some(now + RETRY_DELAY), IDLE_TIMEOUT_WHEN_OUT_OF_FDS);
                self.warning.update(Some(error), log);
            }
        }
    }

    fn admit(&mut self, registry: &Registry, now: MonoTime) -> io::Result<()> {
        let (stream, _) = self.listener.accept()?;
        let entry = self.clients.vacant_entry();
        let token = Token(FIRST_CLIENT + entry.key());
        let session = ClientSession::new(ClientId(entry.key()));
        entry.insert(ClientConnection::open(
            stream, session, token, registry, now,
        )?);
        Ok(())
    }

    /// Gives each client a turn to be read, and returns those with a request to answer.
    pub fn receive(
        &mut self,
        registry: &Registry,
        now: MonoTime,
        context: &mut RequestContext,
    ) -> Vec<ClientId> {
        let (mut with_requests, mut leaving) = (Vec::new(), Vec::new());
        for (index, client) in &mut self.clients {
            // One that seems stalled gets a last turn: it may be perpd that was.
            let overdue = idle_deadline(client, self.idle_timeout).is_some_and(|at| at <= now);
            match (client.ready || overdue).then(|| client.receive(registry, now)) {
                Some(ReadOutcome::Request) => with_requests.push(ClientId(index)),
                Some(ReadOutcome::Ended) => leaving.push(ClientId(index)),
                Some(ReadOutcome::Nothing) if overdue => leaving.push(ClientId(index)),
                Some(ReadOutcome::Nothing) | None => {}
            }
        }
        leaving
            .into_iter()
            .for_each(|id| self.close(id, registry, context));
        with_requests
    }

    /// Clients that wait or subscribe stay, so they get only half of the places.
    pub fn reply(
        &mut self,
        with_requests: Vec<ClientId>,
        registry: &Registry,
        context: &mut RequestContext,
    ) {
        let mut long_lived = self
            .clients
            .iter()
            .filter(|(_, client)| client.session.is_long_lived())
            .count();
        for id in with_requests {
            let Some(client) = self.clients.get_mut(id.0) else {
                continue;
            };
            long_lived -= usize::from(client.session.is_long_lived());
            client.reply(registry, context, long_lived < self.usual_limit / 2);
            long_lived += usize::from(client.session.is_long_lived());
        }
    }

    /// Sends the outcomes and events that have come about.
    pub fn send_outgoing(
        &mut self,
        registry: &Registry,
        now: MonoTime,
        context: &mut RequestContext,
    ) {
        let mut packets = Vec::new();
        for (addressee, reply) in context.take_outgoing() {
            packets.clear();
            reply.encode(&mut packets);
            match addressee {
                Some(id) => self
                    .clients
                    .get_mut(id.0)
                    .into_iter()
                    .for_each(|it| it.queue_outcome(&packets, now)),
                None => (self
                    .clients
                    .iter_mut()
                    .filter(|(_, client)| client.session.is_subscribed))
                .for_each(|(_, client)| client.queue_event(&packets, registry)),
            }
        }
        if !packets.is_empty() {
            self.clients
                .iter_mut()
                .for_each(|(_, client)| client.send_queued(registry));
        }
    }

    fn close(&mut self, id: ClientId, registry: &Registry, context: &mut RequestContext) {
        if let Some(client) = self.clients.try_remove(id.0) {
            context.forget(&client.session);
            client.close(registry);
            // Its descriptor may be the one that `accept` lacked.
            self.accept_at = self.accept_at.and(Some(MonoTime::ORIGIN));
        }
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        let next_turn = |client: &ClientConnection| {
            if client.ready {
                Some(MonoTime::ORIGIN)
            } else {
                idle_deadline(client, self.idle_timeout)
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
fn idle_deadline(client: &ClientConnection, idle_timeout: Duration) -> Option<MonoTime> {
    (!client.session.is_long_lived() || idle_timeout == IDLE_TIMEOUT_WHEN_OUT_OF_FDS)
        .then(|| client.last_active + idle_timeout)
}

fn watch(listener: &mut UnixListener, registry: &Registry) -> Result<(), SystemError> {
    registry
        .register(listener, LISTENER, Interest::READABLE)
        .context("cannot watch the control socket")
}
