//! The reply to each packet.

use crate::collections::{Set, sort_by};
use crate::daemon::clock;
use crate::daemon::clock::WallClock;
use crate::daemon::log::Journal;
use crate::daemon::manager::core::Services;
use crate::daemon::manager::waiters::{ClientId, Post};
use crate::lasagna::pkt::Packet;
use crate::proto::{
    Aim, Command, DecodeError, ErrorCode, LEVEL, Pid, Reply, Request, ServiceKey, Status,
};
use crate::serialize::stored;
use crate::supervisor::{Host, Moment, Refusal, ServiceId, Stamped};
use crate::sys::start_time::Birth;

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
pub(crate) struct Responder {
    host: Host,
    /// When perpd started, on the boot clock.
    pub birth: Birth,
    pub wall: WallClock,
}

impl Responder {
    pub fn new() -> Self {
        Self::since(clock::now(), Birth::now(), WallClock::measure())
    }

    pub fn since(started: Moment, birth: Birth, wall: WallClock) -> Self {
        Self {
            host: Host {
                pid: Some(Pid::own()),
                started,
            },
            birth,
            wall,
        }
    }

    pub fn started(&self) -> Moment {
        self.host.started
    }
}

/// All that it takes to answer.
pub(crate) struct Desk<'a> {
    pub responder: &'a mut Responder,
    pub services: &'a mut Services,
    pub journal: &'a mut Journal,
}

impl Desk<'_> {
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
                self.services.rules.id_of(*service)
            }
            _ => None,
        };
        self.services.reread(
            &requests.iter().filter_map(to_run).collect::<Vec<_>>(),
            self.journal,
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
            }) => self.services.rules.stop_rank(*service),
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
                let rules = &self.services.rules;
                if let Some(id) = rules
                    .id_of(service)
                    .filter(|&id| is_up && rules.flaw(id).is_some())
                {
                    self.services.reread(&[id], self.journal);
                }
                let verdict = self.services.tell(self.journal, |rules, now| {
                    rules.command(service, command, target, now)
                });
                verdict.map_or_else(code_of, |()| ErrorCode::SUCCESS)
            }
            // As in perp 2.07, the service is looked at before the letter.
            Err(DecodeError::Letter { service, .. }) => self
                .services
                .rules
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
                    .rules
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
                let audience = &mut self.services.audience;
                audience.wants_upgrade = true;
                if !audience.upgraders.contains(&session.client) {
                    audience.upgraders.push(session.client);
                    session.waits += 1;
                }
                ErrorCode::SUCCESS
            }
            Ok(Request::Subscribe) => {
                self.services.audience.subscribers += usize::from(!session.is_subscribed);
                session.is_subscribed = true;
                ErrorCode::SUCCESS
            }
            Ok(Request::Wait { service, aim }) => {
                session.waits +=
                    usize::from(
                        self.services
                            .pursue(service, aim, session.client, self.journal),
                    );
                ErrorCode::SUCCESS
            }
        };
        Reply::Code(code).encode(out);
    }

    /// One that only awaits an upgrade is let stay without a place.
    fn has_place(&self, session: &Session) -> bool {
        let upgrades = self.services.audience.upgraders.contains(&session.client);
        session.is_subscribed || session.waits > usize::from(upgrades)
    }

    /// Writes the next part of the session's list.
    pub fn go_on_listing(&mut self, session: &mut Session, out: &mut Vec<u8>) {
        self.responder.wall.follow_step();
        while let Some(from) = session.listing.filter(|_| out.len() < LIST_BATCH) {
            let next = self.services.rules.first_from(from);
            session.listing = next.map(|id| ServiceId::from_index(id.index() + 1));
            next.and_then(|id| self.details(id))
                .unwrap_or(Reply::Code(ErrorCode::SUCCESS))
                .encode(out);
        }
    }

    pub fn forget(&mut self, session: &Session) {
        self.services.audience.subscribers -= usize::from(session.is_subscribed);
        if session.waits > 0 {
            self.services.audience.forget(session.client);
        }
    }

    /// Each with the client that it is for, or with none if it is for every subscriber.
    pub fn take_posts(&mut self) -> impl Iterator<Item = (Option<ClientId>, Reply)> {
        let posts = std::mem::take(&mut self.services.audience.posts);
        if !posts.is_empty() {
            self.responder.wall.follow_step();
        }
        posts.into_iter().map(|post| match post {
            Post::To(client, outcome) => (Some(client), Reply::Outcome(outcome)),
            Post::ToSubscribers(moment, mut event) => {
                event.time = self.responder.wall.stamp(moment);
                (None, Reply::Event(event))
            }
        })
    }

    fn status(&self, service: ServiceKey) -> Option<Status> {
        let Responder { host, birth, wall } = &*self.responder;
        let holdings = self
            .services
            .holdings
            .get(self.services.rules.id_of(service)?)?;
        let stamp = |moment, event| {
            let birth = match event {
                Stamped::DaemonStart => *birth,
                Stamped::Activation => holdings.activated,
                Stamped::Script(role) => holdings.birth(role),
            };
            wall.stamp_event(moment, birth)
        };
        self.services.rules.status(service, host, stamp)
    }

    fn details(&self, id: ServiceId) -> Option<Reply> {
        let status = self.status(self.services.rules.profile(id)?.key)?;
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
