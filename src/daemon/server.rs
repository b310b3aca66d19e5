//! The control socket: who is let in, how many, and for how long.

use std::io::{self, ErrorKind};
use std::time::Duration;

use mio::net::UnixListener;
use mio::{Interest, Registry, Token};
use slab::Slab;

use super::RETRY;
use super::connection::Connection;
use super::journal::{Complaint, Journal};
use crate::supervisor::{Moment, earliest};
use crate::sys::descriptors::FileLimit;
use crate::text::{Context, SystemError};

const MOST_CLIENTS: usize = 512;

/// The clients that are served even while services are short of descriptors.
pub(super) const FEWEST_CLIENTS: usize = 4;

/// How long a client may go without completing a request.
const PATIENCE: Duration = Duration::from_secs(8);

/// The same while every place is taken, so that idle connections cannot keep an operator out.
const PATIENCE_WHEN_FULL: Duration = Duration::from_secs(1);

/// Every token from this one up is the server's.
pub(super) const LISTENER: Token = Token(16);
const FIRST_CLIENT: usize = LISTENER.0 + 1;

/// A connection's place in the table.
#[derive(Clone, Copy)]
pub(super) struct ClientId(usize);

pub(super) struct Server {
    listener: UnixListener,
    clients: Slab<Connection>,
    usual_limit: usize,
    limit: usize,
    /// When to accept, if the listener's queue may hold someone.
    accept_at: Option<Moment>,
    complaint: Complaint,
}

impl Server {
    pub fn new(mut listener: UnixListener, registry: &Registry) -> Result<Self, SystemError> {
        watch(&mut listener, registry)?;
        let share = usize::try_from(FileLimit::ceiling() / 4).unwrap_or(0);
        let limit = share.clamp(FEWEST_CLIENTS, MOST_CLIENTS);
        let (clients, complaint) = (Slab::new(), Complaint::default());
        Ok(Self { listener, clients, usual_limit: limit, limit, accept_at: None, complaint })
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

    pub fn wake(&mut self, token: Token) {
        match token.0.checked_sub(FIRST_CLIENT) {
            None => self.accept_at = self.accept_at.or(Some(Moment::ORIGIN)),
            Some(index) => self.clients.get_mut(index).into_iter().for_each(|client| client.ready = true),
        }
    }

    /// While services are short of descriptors, all but a few clients give theirs up.
    pub fn yield_descriptors(&mut self, short: bool, registry: &Registry) {
        self.limit = if short { FEWEST_CLIENTS } else { self.usual_limit };
        while self.clients.len() > self.limit {
            let Some((index, _)) = self.clients.iter().min_by_key(|(_, client)| client.heard) else { break };
            self.close(ClientId(index), registry);
        }
    }

    /// Those beyond the limit wait in the listener's queue.
    pub fn accept(&mut self, registry: &Registry, now: Moment, journal: &mut Journal) {
        while self.has_room() && self.accept_at.is_some_and(|at| at <= now) {
            let accepted = self.listener.accept().and_then(|(stream, _)| {
                let place = self.clients.vacant_entry();
                let token = Token(FIRST_CLIENT + place.key());
                place.insert(Connection::open(stream, token, registry, now)?);
                Ok(())
            });
            let failure = match accepted.as_ref().map_err(io::Error::kind) {
                Err(ErrorKind::WouldBlock) => {
                    self.accept_at = None;
                    None
                }
                Ok(()) | Err(ErrorKind::Interrupted) => continue,
                Err(_) => {
                    self.accept_at = Some(now + RETRY);
                    accepted.context("cannot accept a client").err()
                }
            };
            self.complaint.update(failure, journal);
        }
    }

    /// The clients to give a turn. One that seems stalled gets a last one: it may be perpd that was.
    pub fn turns(&self, now: Moment) -> Vec<ClientId> {
        let due = self.clients.iter().filter(|(_, client)| client.ready || self.expiry(client) <= now);
        due.map(|(index, _)| ClientId(index)).collect()
    }

    pub fn client(&mut self, id: ClientId) -> Option<&mut Connection> {
        self.clients.get_mut(id.0)
    }

    pub fn is_stalled(&self, id: ClientId, now: Moment) -> bool {
        self.clients.get(id.0).is_some_and(|client| self.expiry(client) <= now)
    }

    pub fn close(&mut self, id: ClientId, registry: &Registry) {
        if let Some(client) = self.clients.try_remove(id.0) {
            client.close(registry);
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        let next_turn = |client: &Connection| if client.ready { Moment::ORIGIN } else { self.expiry(client) };
        let clients = self.clients.iter().map(|(_, client)| next_turn(client)).min();
        earliest([clients, self.accept_at.filter(|_| self.has_room())])
    }

    fn has_room(&self) -> bool {
        self.clients.len() < self.limit
    }

    fn expiry(&self, client: &Connection) -> Moment {
        client.heard + if self.has_room() { PATIENCE } else { PATIENCE_WHEN_FULL }
    }
}

fn watch(listener: &mut UnixListener, registry: &Registry) -> Result<(), SystemError> {
    registry.register(listener, LISTENER, Interest::READABLE).context("cannot watch the control socket")
}
