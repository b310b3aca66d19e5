//! The reply to each packet.

use crate::collections::{Set, sort_by};
use crate::daemon::clock;
use crate::daemon::clock::WallClock;
use crate::daemon::log::Log;
use crate::daemon::manager::core::ServiceManager;
use crate::daemon::manager::waiters::{ClientId, Outgoing};
use crate::lasagna::pkt::Packet;
use crate::proto::{
    Aim, Command, DecodeError, ErrorCode, LEVEL, Pid, Reply, Request, ServiceKey, Status,
};
use crate::serialize::stored;
use crate::supervisor::{DaemonIdentity, MonoTime, Refusal, ServiceId, StampKind};
use crate::sys::start_time::StartTime;

/// How much of a list is written ahead of its reader.
const LIST_BATCH: usize = 32 << 10;

/// What perpd remembers of a client from one request to the next.
#[derive(Clone)]
pub(crate) struct ClientSession {
    client: ClientId,
    has_sent_hello: bool,
    /// Where its list goes on. Until that has ended, no other request is looked at.
    pub listing: Option<ServiceId>,
    pub is_subscribed: bool,
    /// The outcomes that it is owed.
    pub waits: usize,
}

stored!(struct ClientSession { client, has_sent_hello, listing, is_subscribed, waits });

impl ClientSession {
    pub fn new(client: ClientId) -> Self {
        Self {
            client,
            has_sent_hello: false,
            listing: None,
            is_subscribed: false,
            waits: 0,
        }
    }

    /// Whether it has a reason to be silent.
    pub fn is_long_lived(&self) -> bool {
        self.is_subscribed || self.waits > 0
    }
}

/// What statuses say of perpd and of the time.
pub(crate) struct DaemonInfo {
    identity: DaemonIdentity,
    /// When perpd started, on the boot clock.
    pub start_time: StartTime,
    pub wall: WallClock,
}

impl DaemonInfo {
    pub fn new() -> Self {
        Self::since(clock::now(), StartTime::now(), WallClock::measure())
    }

    pub fn since(started: MonoTime, start_time: StartTime, wall: WallClock) -> Self {
        Self {
            identity: DaemonIdentity {
                pid: Some(Pid::own()),
                started,
            },
            start_time,
            wall,
        }
    }

    pub fn started(&self) -> MonoTime {
        self.identity.started
    }
}

/// All that it takes to answer.
pub(crate) struct RequestContext<'a> {
    pub daemon_info: &'a mut DaemonInfo,
    pub services: &'a mut ServiceManager,
    pub log: &'a mut Log,
}

impl RequestContext<'_> {
    /// Answers the requests that `input` begins with, up to one for a list, and returns the rest of it.
    /// `may_attend` says that there is room for one more client that stays.
    pub fn answer_some<'i>(
        &mut self,
        mut input: &'i [u8],
        session: &mut ClientSession,
        may_attend: bool,
        out: &mut Vec<u8>,
    ) -> &'i [u8] {
        let mut requests = Vec::new();
        while let Some((packet, rest)) =
            Packet::split(input).filter(|_| requests.last() != Some(&Ok(Request::List)))
        {
            requests.push(Request::decode(packet));
            input = rest;
        }
        // Together, since new needs mean a new graph.
        let to_run = |request: &Result<Request, _>| match request {
            Ok(Request::Wait { service, aim }) if aim.is_to_run() => {
                self.services.supervisor.id_of(*service)
            }
            _ => None,
        };
        self.services.reload_settings(
            &requests.iter().filter_map(to_run).collect::<Vec<_>>(),
            self.log,
        );
        self.sort_stops(&mut requests);
        requests
            .into_iter()
            .for_each(|request| self.answer(request, session, may_attend, out));
        input
    }

    /// Puts a batch of waits in the order of a shutdown. Only perpd knows the needs that are in force.
    /// Waits all get the same reply, so the client sees no change of order.
    fn sort_stops(&self, requests: &mut Vec<Result<Request, DecodeError>>) {
        let mut services = Set::default();
        for request in requests.iter() {
            match request {
                Ok(Request::Wait { service, .. }) if services.insert(*service) => {}
                _ => return,
            }
        }
        let rank = |request: &Result<Request, DecodeError>| match request {
            Ok(Request::Wait {
                service,
                aim: Aim::Stop | Aim::Restart,
            }) => self.services.supervisor.stop_rank(*service),
            _ => None,
        };
        sort_by(requests, |a, b| rank(b).cmp(&rank(a)));
    }

    fn answer(
        &mut self,
        request: Result<Request, DecodeError>,
        session: &mut ClientSession,
        may_attend: bool,
        out: &mut Vec<u8>,
    ) {
        let code = match request {
            Ok(Request::Query(service)) => {
                self.daemon_info.wall.follow_step();
                return self
                    .status(service)
                    .map_or(Reply::Code(ErrorCode::ENOTDIR), Reply::Status)
                    .encode(out);
            }
            Ok(Request::Command {
                service,
                command,
                target,
            }) => {
                let is_up = matches!(command, Command::Up | Command::Once | Command::UpBoth);
                // Whoever orders up a service whose files were bad has probably just mended them.
                let supervisor = &self.services.supervisor;
                if let Some(id) = supervisor
                    .id_of(service)
                    .filter(|&id| is_up && supervisor.settings_error(id).is_some())
                {
                    self.services.reload_settings(&[id], self.log);
                }
                let verdict = self.services.dispatch(self.log, |supervisor, now| {
                    supervisor.command(service, command, target, now)
                });
                verdict.map_or_else(code_of, |()| ErrorCode::SUCCESS)
            }
            // As in perp 2.07, the service is looked at before the letter.
            Err(DecodeError::Letter { service, .. }) => self
                .services
                .supervisor
                .admit(service, None)
                .map_or_else(code_of, |_| ErrorCode::EPROTO),
            Err(DecodeError::Reserved) => ErrorCode::ENOTSUP,
            Err(_) => ErrorCode::EPROTO,

            Ok(Request::Hello(level)) => {
                session.has_sent_hello |= level > 0;
                return Reply::Hello(level.min(LEVEL)).encode(out);
            }
            Ok(_) if !session.has_sent_hello => ErrorCode::EPROTO,
            Ok(Request::Inspect(service)) => {
                self.daemon_info.wall.follow_step();
                let details = self
                    .services
                    .supervisor
                    .id_of(service)
                    .and_then(|id| self.details(id));
                return details
                    .unwrap_or(Reply::Code(ErrorCode::ENOTDIR))
                    .encode(out);
            }
            Ok(Request::List) => return session.listing = Some(ServiceId::from_index(0)),
            Ok(Request::Subscribe | Request::Wait { .. })
                if !may_attend && !self.holds_long_lived_slot(session) =>
            {
                ErrorCode::EAGAIN
            }
            Ok(Request::Reexec) => {
                let waiters = &mut self.services.waiters;
                waiters.wants_upgrade = true;
                if !waiters.upgrade_clients.contains(&session.client) {
                    waiters.upgrade_clients.push(session.client);
                    session.waits += 1;
                }
                ErrorCode::SUCCESS
            }
            Ok(Request::Subscribe) => {
                self.services.waiters.subscribers += usize::from(!session.is_subscribed);
                session.is_subscribed = true;
                ErrorCode::SUCCESS
            }
            Ok(Request::Wait { service, aim }) => {
                session.waits += usize::from(self.services.request_and_wait(
                    service,
                    aim,
                    session.client,
                    self.log,
                ));
                ErrorCode::SUCCESS
            }
        };
        Reply::Code(code).encode(out);
    }

    /// One that only awaits an upgrade is let stay without a place.
    fn holds_long_lived_slot(&self, session: &ClientSession) -> bool {
        let upgrades = self
            .services
            .waiters
            .upgrade_clients
            .contains(&session.client);
        session.is_subscribed || session.waits > usize::from(upgrades)
    }

    /// Writes the next part of the session's list.
    pub fn continue_listing(&mut self, session: &mut ClientSession, out: &mut Vec<u8>) {
        self.daemon_info.wall.follow_step();
        while let Some(from) = session.listing.filter(|_| out.len() < LIST_BATCH) {
            let next = self.services.supervisor.first_from(from);
            session.listing = next.map(|id| ServiceId::from_index(id.index() + 1));
            next.and_then(|id| self.details(id))
                .unwrap_or(Reply::Code(ErrorCode::SUCCESS))
                .encode(out);
        }
    }

    pub fn forget(&mut self, session: &ClientSession) {
        self.services.waiters.subscribers -= usize::from(session.is_subscribed);
        if session.waits > 0 {
            self.services.waiters.forget(session.client);
        }
    }

    /// Each with the client that it is for, or with none if it is for every subscriber.
    pub fn take_outgoing(&mut self) -> impl Iterator<Item = (Option<ClientId>, Reply)> {
        let outgoing = std::mem::take(&mut self.services.waiters.outgoing);
        if !outgoing.is_empty() {
            self.daemon_info.wall.follow_step();
        }
        outgoing.into_iter().map(|post| match post {
            Outgoing::To(client, outcome) => (Some(client), Reply::Outcome(outcome)),
            Outgoing::ToSubscribers(moment, mut event) => {
                event.time = self.daemon_info.wall.stamp(moment);
                (None, Reply::Event(event))
            }
        })
    }

    fn status(&self, service: ServiceKey) -> Option<Status> {
        let DaemonInfo {
            identity,
            start_time,
            wall,
        } = &*self.daemon_info;
        let resources = self
            .services
            .resources
            .get(self.services.supervisor.id_of(service)?)?;
        let stamp = |moment, event| {
            let start_time = match event {
                StampKind::DaemonStart => *start_time,
                StampKind::Activation => resources.activated,
                StampKind::Script(role) => resources.start_time(role),
            };
            wall.stamp_event(moment, start_time)
        };
        self.services.supervisor.status(service, identity, stamp)
    }

    fn details(&self, id: ServiceId) -> Option<Reply> {
        let status = self.status(self.services.supervisor.view(id)?.key)?;
        self.services
            .details(id, status)
            .map(|details| Reply::Details(Box::new(details)))
    }
}

fn code_of(refusal: Refusal) -> ErrorCode {
    match refusal {
        Refusal::Unknown => ErrorCode::ENOENT,
        Refusal::Deactivating => ErrorCode::EBUSY,
    }
}
