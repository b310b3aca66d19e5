//! The reply to each packet.

use std::process;

use super::clock::{self, WallClock};
use super::journal::Journal;
use super::services::Services;
use crate::lasagna::pkt::Packet;
use crate::proto::{Command, DecodeError, ErrorCode, Pid, Reply, Request};
use crate::supervisor::{Host, Refusal};

pub(super) struct Responder {
    host: Host,
    wall: WallClock,
}

impl Responder {
    pub fn new() -> Self {
        Self {
            host: Host { pid: Pid::new(process::id()), started: clock::now() },
            wall: WallClock::measure(),
        }
    }

    pub fn answer(&mut self, packet: Packet, services: &mut Services, journal: &mut Journal) -> Reply {
        let verdict = match Request::decode(packet) {
            Ok(Request::Query(service)) => {
                self.wall.follow_step();
                match services.rules.status(service, &self.host, |moment| self.wall.stamp(moment)) {
                    Some(status) => return Reply::Status(status),
                    None => Ok(ErrorCode::ENOTDIR),
                }
            }
            Ok(Request::Command { service, command, target }) => {
                if let (Command::Up | Command::Once | Command::UpBoth, Ok(id)) =
                    (command, services.rules.admit(service, None))
                {
                    services.reread_if_flawed(id, journal);
                }
                let verdict =
                    services.tell(journal, |rules, now| rules.command(service, command, target, now));
                verdict.map(|()| ErrorCode::SUCCESS)
            }
            // As in perp 2.07, the service is looked at before the letter.
            Err(DecodeError::Letter { service, .. }) => {
                services.rules.admit(service, None).map(|_| ErrorCode::EPROTO)
            }
            Err(DecodeError::Reserved) => Ok(ErrorCode::ENOTSUP),
            Err(_) => Ok(ErrorCode::EPROTO),
        };
        Reply::Code(match verdict {
            Ok(code) => code,
            Err(Refusal::Unknown) => ErrorCode::ENOENT,
            Err(Refusal::Deactivating) => ErrorCode::EBUSY,
        })
    }
}
