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
pub(crate) struct Session {
    client: ClientId,
    has_shaken_hands: bool,
    /// Where its list goes on. Until that has ended, no other request is looked at.
    pub listing: Option<ServiceId>,
    pub is_subscribed: bool,
    /// The outcomes that it is owed.
    pub waits: usize,
}

stored!(struct Session { client, has_shaken_hands, listing, is_subscribed, waits });

impl Session {
    pub fn new(client: ClientId) -> Self {
        Self {
            client,
            has_shaken_hands: false,
            listing: None,
            is_subscribed: false,
            waits: 0,
        }
    }

    /// Whether it has a reason to be silent.
    pub fn is_attending(&self) -> bool {
        self.is_subscribed || self.waits > 0
    }
}

/// What statuses say of perpd and of the time.
pub(crate) struct DaemonInfo {
    host: DaemonIdentity,
    /// When perpd started, on the boot clock.
    pub birth: StartTime,
    pub wall: WallClock,
}

impl DaemonInfo {
    pub fn new() -> Self {
        Self::since(clock::now(), StartTime::now(), WallClock::measure())
    }

    pub fn since(started: MonoTime, birth: StartTime, wall: WallClock) -> Self {
        Self {
            host: DaemonIdentity {
                pid: Some(Pid::own()),
                started,
            },
            birth,
            wall,
        }
    }

    pub fn started(&self) -> MonoTime {
        self.host.started
    }
}

/// All that it takes to answer.
pub(crate) struct RequestContext<'a> {
    pub responder: &'a mut DaemonInfo,
    pub services: &'a mut ServiceManager,
    pub log: &'a mut Log,
}

impl RequestContext<'_> {
    /// Answers the requests that `input` begins with, up to one for a list, and returns the rest of it.
    /// `may_attend` says that there is room for one more client that stays.
    pub fn answer_some<'i>(
        &mut self,
        mut input: &'i [u8],
        session: &mut Session,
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
        self.services.reread(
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
        session: &mut Session,
        may_attend: bool,
        out: &mut Vec<u8>,
    ) {
        let code = match request {
            Ok(Request::Query(service)) => {
                self.responder.wall.follow_step();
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
                    self.services.reread(&[id], self.log);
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
                session.has_shaken_hands |= level > 0;
                return Reply::Hello(level.min(LEVEL)).encode(out);
            }
            Ok(_) if !session.has_shaken_hands => ErrorCode::EPROTO,
            Ok(Request::Inspect(service)) => {
                self.responder.wall.follow_step();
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
                if !may_attend && !self.has_place(session) =>
            {
                ErrorCode::EAGAIN
            }
            Ok(Request::Reexec) => {
                let waiters = &mut self.services.waiters;
                waiters.wants_upgrade = true;
                if !waiters.upgraders.contains(&session.client) {
                    waiters.upgraders.push(session.client);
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
                session.waits +=
                    usize::from(
                        self.services
                            .request(service, aim, session.client, self.log),
                    );
                ErrorCode::SUCCESS
            }
        };
        Reply::Code(code).encode(out);
    }

    /// One that only awaits an upgrade is let stay without a place.
    fn has_place(&self, session: &Session) -> bool {
        let upgrades = self.services.waiters.upgraders.contains(&session.client);
        session.is_subscribed || session.waits > usize::from(upgrades)
    }

    /// Writes the next part of the session's list.
    pub fn go_on_listing(&mut self, session: &mut Session, out: &mut Vec<u8>) {
        self.responder.wall.follow_step();
        while let Some(from) = session.listing.filter(|_| out.len() < LIST_BATCH) {
            let next = self.services.supervisor.first_from(from);
            session.listing = next.map(|id| ServiceId::from_index(id.index() + 1));
            next.and_then(|id| self.details(id))
                .unwrap_or(Reply::Code(ErrorCode::SUCCESS))
                .encode(out);
        }
    }

    pub fn forget(&mut self, session: &Session) {
        self.services.waiters.subscribers -= usize::from(session.is_subscribed);
        if session.waits > 0 {
            self.services.waiters.forget(session.client);
        }
    }

    /// Each with the client that it is for, or with none if it is for every subscriber.
    pub fn take_posts(&mut self) -> impl Iterator<Item = (Option<ClientId>, Reply)> {
        let posts = std::mem::take(&mut self.services.waiters.posts);
        if !posts.is_empty() {
            self.responder.wall.follow_step();
        }
        posts.into_iter().map(|post| match post {
            Outgoing::To(client, outcome) => (Some(client), Reply::Outcome(outcome)),
            Outgoing::ToSubscribers(moment, mut event) => {
                event.time = self.responder.wall.stamp(moment);
                (None, Reply::Event(event))
            }
        })
    }

    fn status(&self, service: ServiceKey) -> Option<Status> {
        let DaemonInfo { host, birth, wall } = &*self.responder;
        let resources = self
            .services
            .resources
            .get(self.services.supervisor.id_of(service)?)?;
        let stamp = |moment, event| {
            let birth = match event {
                StampKind::DaemonStart => *birth,
                StampKind::Activation => resources.activated,
                StampKind::Script(role) => resources.birth(role),
            };
            wall.stamp_event(moment, birth)
        };
        self.services.supervisor.status(service, host, stamp)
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
