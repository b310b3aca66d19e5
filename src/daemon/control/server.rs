//! The control server: accepting clients, limiting their number, and dropping idle ones.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use mio::net::UnixListener;
use mio::{Interest, Registry, Token};
use nix::poll::PollFlags;
use slab::Slab;

use super::connection::{ClientConnection, ReadOutcome, SavedConnection};
use super::requests::{ClientSession, LongLivedSlots, Recipient, RequestContext};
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

/// The idle timeout while another client waits to be accepted, so that idle connections cannot lock
/// an operator out.
const IDLE_TIMEOUT_WHEN_FULL: Duration = Duration::from_secs(1);

/// The idle timeout while perpd lacks descriptors. Few clients can be connected then, so each must
/// leave quickly to let the waiting ones in.
const IDLE_TIMEOUT_WHEN_OUT_OF_FDS: Duration = Duration::from_millis(200);

/// Whether the services have the descriptors that they need.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FdSupply {
    Sufficient,
    Exhausted,
}

pub(crate) struct ControlServer {
    pub listener: UnixListener,
    clients: Slab<ClientConnection>,
    usual_limit: usize,
    /// The maximum number of clients at present: `usual_limit`, or fewer while services lack
    /// descriptors.
    limit: usize,
    /// When to accept next. Set while the listener's queue may hold a client.
    accept_at: Option<MonoTime>,
    idle_timeout: Duration,
    warning: DedupWarning,
}

impl ControlServer {
    pub fn new(mut listener: UnixListener, registry: &Registry) -> Result<Self, SystemError> {
        watch(&mut listener, registry)?;
        let share = usize::try_from(FileLimit::ceiling() / 4).unwrap_or(0);
        let limit = share.clamp(MIN_CLIENTS, MAX_CLIENTS);
        Ok(Self {
            listener,
            clients: Slab::new(),
            usual_limit: limit,
            limit,
            accept_at: None,
            idle_timeout: IDLE_TIMEOUT,
            warning: DedupWarning::default(),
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

    /// Saves the connections for an upgrade, indexed by client id.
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
        let mut restored = Vec::new();
        for (index, saved) in clients.into_iter().enumerate() {
            let Some(saved) = saved else { continue };
            match ClientConnection::restore(saved, inherited, Token(FIRST_CLIENT + index), registry)
            {
                Ok(client) => {
                    if client.session.is_subscribed {
                        waiters.subscribers += 1;
                    }
                    restored.push((index, client));
                }
                Err(_) => waiters.forget(ClientId(index)),
            }
        }
        self.clients = restored.into_iter().collect();
    }

    pub fn wake(&mut self, token: Token) {
        match token.0.checked_sub(FIRST_CLIENT) {
            // The listener's token is below those of the clients. `ORIGIN` means "due now".
            None => self.accept_at = self.accept_at.or(Some(MonoTime::ORIGIN)),
            Some(index) => {
                if let Some(client) = self.clients.get_mut(index) {
                    client.ready = true;
                }
            }
        }
    }

    /// Sets the client limit, and disconnects the least recently active clients above it. While
    /// services lack descriptors, only a few clients may stay. Returns true if any client was
    /// disconnected.
    pub fn evict_excess_clients(
        &mut self,
        supply: FdSupply,
        registry: &Registry,
        context: &mut RequestContext,
    ) -> bool {
        self.limit = match supply {
            FdSupply::Sufficient => self.usual_limit,
            FdSupply::Exhausted => MIN_CLIENTS,
        };
        let has_excess = self.clients.len() > self.limit;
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
        has_excess
    }

    /// Accepts waiting clients. A client for which there is no room or no descriptor stays in the
    /// listener's queue.
    pub fn accept(&mut self, registry: &Registry, now: MonoTime, log: &mut Log) {
        while self.accept_at.is_some_and(|at| at <= now) {
            // Poll first: without a free descriptor, `accept` fails even if the queue is empty.
            if is_ready(self.listener.as_fd(), PollFlags::POLLIN, Duration::ZERO) == Ok(false) {
                self.accept_at = None;
                self.idle_timeout = IDLE_TIMEOUT;
                self.warning.clear();
                return;
            }
            if !self.has_room() {
                let lacks_descriptors = self.limit < self.usual_limit;
                self.idle_timeout = if lacks_descriptors {
                    IDLE_TIMEOUT_WHEN_OUT_OF_FDS
                } else {
                    IDLE_TIMEOUT_WHEN_FULL
                };
                return;
            }
            if let Err(error) = self.admit(registry, now).context("cannot accept a client") {
                self.accept_at = Some(now + RETRY_DELAY);
                self.idle_timeout = IDLE_TIMEOUT_WHEN_OUT_OF_FDS;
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

    /// Reads once from each ready client, and returns the clients that have a request to answer.
    pub fn receive(
        &mut self,
        registry: &Registry,
        now: MonoTime,
        context: &mut RequestContext,
    ) -> Vec<ClientId> {
        let mut with_requests = Vec::new();
        let mut leaving = Vec::new();
        for (index, client) in &mut self.clients {
            // A client that has timed out is read once more, because it may be perpd that stalled.
            let overdue = idle_deadline(client, self.idle_timeout).is_some_and(|at| at <= now);
            if !client.ready && !overdue {
                continue;
            }
            match client.receive(registry, now) {
                ReadOutcome::Request => with_requests.push(ClientId(index)),
                ReadOutcome::Ended => leaving.push(ClientId(index)),
                ReadOutcome::Nothing if overdue => leaving.push(ClientId(index)),
                ReadOutcome::Nothing => {}
            }
        }
        for id in leaving {
            self.close(id, registry, context);
        }
        with_requests
    }

    /// Answers these clients. Clients that wait or subscribe stay connected, so they may use only
    /// half of the connections.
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
            let slots = if long_lived < self.usual_limit / 2 {
                LongLivedSlots::Available
            } else {
                LongLivedSlots::Full
            };
            client.reply(registry, context, slots);
            long_lived += usize::from(client.session.is_long_lived());
        }
    }

    /// Sends the results of waits to the clients that wait, and events to the subscribers.
    pub fn send_outgoing(
        &mut self,
        registry: &Registry,
        now: MonoTime,
        context: &mut RequestContext,
    ) {
        let mut packets = Vec::new();
        let mut has_queued_any = false;
        for (recipient, reply) in context.take_outgoing() {
            has_queued_any = true;
            packets.clear();
            reply.encode(&mut packets);
            match recipient {
                Recipient::Client(id) => {
                    if let Some(client) = self.clients.get_mut(id.0) {
                        client.queue_outcome(&packets, now);
                    }
                }
                Recipient::AllSubscribers => {
                    for (_, client) in &mut self.clients {
                        if client.session.is_subscribed {
                            client.queue_event(&packets, registry);
                        }
                    }
                }
            }
        }
        if has_queued_any {
            for (_, client) in &mut self.clients {
                client.send_queued(registry);
            }
        }
    }

    fn close(&mut self, id: ClientId, registry: &Registry, context: &mut RequestContext) {
        if let Some(client) = self.clients.try_remove(id.0) {
            context.forget(&client.session);
            client.close(registry);
            // A postponed `accept` may succeed now that a descriptor is free.
            if self.accept_at.is_some() {
                self.accept_at = Some(MonoTime::ORIGIN);
            }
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
        let accept = if self.has_room() {
            self.accept_at
        } else {
            None
        };
        earliest([clients, accept])
    }

    fn has_room(&self) -> bool {
        self.clients.len() < self.limit
    }
}

/// When the client is dropped for being idle. A long-lived client has no deadline, unless perpd
/// is short of descriptors and another client is waiting to be accepted.
fn idle_deadline(client: &ClientConnection, idle_timeout: Duration) -> Option<MonoTime> {
    if client.session.is_long_lived() && idle_timeout != IDLE_TIMEOUT_WHEN_OUT_OF_FDS {
        return None;
    }
    Some(client.last_active + idle_timeout)
}

fn watch(listener: &mut UnixListener, registry: &Registry) -> Result<(), SystemError> {
    registry
        .register(listener, LISTENER, Interest::READABLE)
        .context("cannot watch the control socket")
}
