//! Carrying out each request of the control protocol, and encoding its reply.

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
use crate::supervisor::{CommandError, DaemonIdentity, MonoTime, ServiceId, StampKind};
use crate::sys::start_time::StartTime;

/// How many bytes of a list are queued ahead of the client's reading.
const LIST_BATCH: usize = 32 << 10;

/// Whether the server has room for one more long-lived client: one that subscribes or waits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LongLivedSlots {
    Available,
    Full,
}

/// Who is to receive a queued message.
pub(crate) enum Recipient {
    Client(ClientId),
    AllSubscribers,
}

/// The state that perpd keeps for a client from one request to the next.
#[derive(Clone)]
pub(crate) struct ClientSession {
    client: ClientId,
    has_sent_hello: bool,
    /// The service at which an unfinished list continues. No other request is handled until the
    /// list has ended.
    pub listing: Option<ServiceId>,
    pub is_subscribed: bool,
    /// How many outcomes the client is owed.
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

    /// True if the client is subscribed or waiting, and so exempt from the usual idle timeout.
    pub fn is_long_lived(&self) -> bool {
        self.is_subscribed || self.waits > 0
    }
}

/// The facts about perpd itself, and about the time, that a status reply needs.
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

/// The parts of the daemon that are needed to answer a request.
pub(crate) struct RequestContext<'a> {
    pub daemon_info: &'a mut DaemonInfo,
    pub services: &'a mut ServiceManager,
    pub log: &'a mut Log,
}

impl RequestContext<'_> {
    /// Answers the complete requests at the start of `input`, up to and including the first request
    /// for a list. Returns the rest of `input`.
    pub fn answer_some<'i>(
        &mut self,
        mut input: &'i [u8],
        session: &mut ClientSession,
        long_lived_slots: LongLivedSlots,
        out: &mut Vec<u8>,
    ) -> &'i [u8] {
        let mut requests = Vec::new();
        while let Some((packet, rest)) = Packet::split(input) {
            requests.push(Request::decode(packet));
            input = rest;
            if requests.last() == Some(&Ok(Request::List)) {
                break;
            }
        }
        // The settings of all services to be started are reloaded together, because each change of
        // dependencies rebuilds the graph.
        let mut to_run = Vec::new();
        for request in &requests {
            if let Ok(Request::Wait { service, aim }) = request
                && aim.wants_running()
                && let Some(id) = self.services.supervisor.id_of(*service)
            {
                to_run.push(id);
            }
        }
        self.services.reload_settings(&to_run, self.log);
        self.sort_stops(&mut requests);
        for request in requests {
            self.answer(request, session, long_lived_slots, out);
        }
        input
    }

    /// Sorts a batch of waits for distinct services into shutdown order, because only perpd knows
    /// the dependencies in force. Every wait gets the same reply, so the client cannot see the
    /// reordering.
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
        long_lived_slots: LongLivedSlots,
        out: &mut Vec<u8>,
    ) {
        let code = match request {
            Ok(Request::Query(service)) => {
                self.daemon_info.wall.follow_step();
                let reply = match self.status(service) {
                    Some(status) => Reply::Status(status),
                    None => Reply::Code(ErrorCode::ENOTDIR),
                };
                reply.encode(out);
                return;
            }
            Ok(Request::Command {
                service,
                command,
                target,
            }) => {
                let is_up = matches!(command, Command::Up | Command::Once | Command::UpBoth);
                // Whoever starts a service with invalid settings has probably just fixed them.
                let supervisor = &self.services.supervisor;
                if is_up
                    && let Some(id) = supervisor.id_of(service)
                    && supervisor.settings_error(id).is_some()
                {
                    self.services.reload_settings(&[id], self.log);
                }
                let result = self.services.dispatch(self.log, |supervisor, now| {
                    supervisor.command(service, command, target, now)
                });
                match result {
                    Ok(()) => ErrorCode::SUCCESS,
                    Err(refusal) => code_of(refusal),
                }
            }
            // As in perp 2.07, an error about the service takes precedence over an invalid command
            // letter.
            Err(DecodeError::Letter { service, .. }) => {
                match self.services.supervisor.admit(service, None) {
                    Ok(_) => ErrorCode::EPROTO,
                    Err(refusal) => code_of(refusal),
                }
            }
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
            Ok(Request::List) => {
                session.listing = Some(ServiceId::from_index(0));
                return;
            }
            Ok(Request::Subscribe | Request::Wait { .. })
                if long_lived_slots == LongLivedSlots::Full
                    && !self.holds_long_lived_slot(session) =>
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
                if !session.is_subscribed {
                    self.services.waiters.subscribers += 1;
                }
                session.is_subscribed = true;
                ErrorCode::SUCCESS
            }
            Ok(Request::Wait { service, aim }) => {
                let is_new_wait =
                    self.services
                        .request_and_wait(service, aim, session.client, self.log);
                if is_new_wait {
                    session.waits += 1;
                }
                ErrorCode::SUCCESS
            }
        };
        Reply::Code(code).encode(out);
    }

    /// True if the client already occupies a long-lived slot. Waiting only for an upgrade is
    /// allowed without one.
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
        while out.len() < LIST_BATCH
            && let Some(from) = session.listing
        {
            let next = self.services.supervisor.first_id_from(from);
            session.listing = next.map(|id| ServiceId::from_index(id.index() + 1));
            let reply = match next.and_then(|id| self.details(id)) {
                Some(details) => details,
                // A success code ends the list.
                None => Reply::Code(ErrorCode::SUCCESS),
            };
            reply.encode(out);
        }
    }

    pub fn forget(&mut self, session: &ClientSession) {
        if session.is_subscribed {
            self.services.waiters.subscribers -= 1;
        }
        if session.waits > 0 {
            self.services.waiters.forget(session.client);
        }
    }

    /// Takes the queued outcomes and events, oldest first.
    pub fn take_outgoing(&mut self) -> impl Iterator<Item = (Recipient, Reply)> {
        let outgoing = std::mem::take(&mut self.services.waiters.outgoing);
        if !outgoing.is_empty() {
            self.daemon_info.wall.follow_step();
        }
        outgoing.into_iter().map(|message| match message {
            Outgoing::To(client, outcome) => (Recipient::Client(client), Reply::Outcome(outcome)),
            Outgoing::ToSubscribers(moment, mut event) => {
                event.time = self.daemon_info.wall.stamp(moment);
                (Recipient::AllSubscribers, Reply::Event(event))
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

fn code_of(refusal: CommandError) -> ErrorCode {
    match refusal {
        CommandError::Unknown => ErrorCode::ENOENT,
        CommandError::Deactivating => ErrorCode::EBUSY,
    }
}
