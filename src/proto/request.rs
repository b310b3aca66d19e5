//! Packets from a client to the daemon.

use super::{Aim, Command, DecodeError, ServiceKey, Target, encode, expect_end, payload};
use crate::lasagna::pkt::Packet;
use crate::lasagna::upak::Packer;

const QUERY: u8 = b'Q';
const COMMAND: u8 = b'C';
const RESERVED: u8 = b'Y';
const HELLO: u8 = b'H';
const LIST: u8 = b'L';
const INSPECT: u8 = b'I';
const WAIT: u8 = b'W';
const SUBSCRIBE: u8 = b'U';
const REEXEC: u8 = b'X';

/// The bytes that begin a handshake, so that an unrelated packet is not mistaken for one.
const HELLO_MAGIC: [u8; 4] = *b"perp";

/// A message from a client. Each request gets its [`Reply`](super::Reply) in the order of the
/// requests.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Asks for a service's status.
    Query(ServiceKey),
    /// Sends a command.
    Command {
        /// The service that the command applies to.
        service: ServiceKey,
        /// The command to carry out.
        command: Command,
        /// The process that the command applies to.
        target: Target,
    },
    /// The handshake, with the highest [`LEVEL`](super::LEVEL) that the client knows. The requests
    /// below are refused until it has been made.
    Hello(u8),
    /// Asks for the details of every service. The daemon sends one reply for each service, and then
    /// a code of success.
    List,
    /// Asks for a service's details.
    Inspect(ServiceKey),
    /// Sends a command and waits for its result. The daemon replies at once with a code, and sends
    /// a [`Reply::Outcome`](super::Reply::Outcome) when the wait ends.
    Wait {
        /// The service to command and wait for.
        service: ServiceKey,
        /// The command, and the state to wait for.
        aim: Aim,
    },
    /// Asks for every event from now on.
    Subscribe,
    /// Asks the daemon to re-execute the program that is now at its path. The daemon replies at
    /// once with a code. An outcome follows, whose service key is all zeros.
    #[doc(alias = "Upgrade")]
    Reexec,
}

impl Request {
    /// Appends the packet to `out`.
    pub fn encode(&self, out: &mut Vec<u8>) {
        encode(out, self.kind(), |fields| self.pack(fields));
    }

    /// The packet's type letter.
    fn kind(&self) -> u8 {
        match self {
            Self::Query(_) => QUERY,
            Self::Command { .. } => COMMAND,
            Self::Hello(_) => HELLO,
            Self::List => LIST,
            Self::Inspect(_) => INSPECT,
            Self::Wait { .. } => WAIT,
            Self::Subscribe => SUBSCRIBE,
            Self::Reexec => REEXEC,
        }
    }

    fn pack(&self, fields: &mut Packer) {
        match *self {
            Self::Query(service) | Self::Inspect(service) => service.pack(fields),
            Self::Command {
                service,
                command,
                target,
            } => {
                service.pack(fields);
                fields.u8(command.letter());
                fields.u8(target.to_byte());
            }
            Self::Hello(level) => {
                fields.bytes(&HELLO_MAGIC);
                fields.u8(level);
            }
            Self::Wait { service, aim } => {
                service.pack(fields);
                fields.u8(aim as u8);
            }
            Self::List | Self::Subscribe | Self::Reexec => {}
        }
    }

    /// Reads a packet as a request.
    pub fn decode(packet: Packet) -> Result<Self, DecodeError> {
        let fields = &mut payload(packet)?;
        let request = match packet.kind() {
            QUERY => Self::Query(ServiceKey::unpack(fields)?),
            COMMAND => {
                let service = ServiceKey::unpack(fields)?;
                let letter = fields.u8()?;
                let flags = fields.u8()?;
                expect_end(fields)?;
                let command =
                    Command::from_letter(letter).ok_or(DecodeError::Letter { service, letter })?;
                Self::Command {
                    service,
                    command,
                    target: Target::from_byte(flags),
                }
            }
            HELLO if fields.bytes() == Ok(HELLO_MAGIC) => Self::Hello(fields.u8()?),
            LIST => Self::List,
            INSPECT => Self::Inspect(ServiceKey::unpack(fields)?),
            WAIT => {
                let service = ServiceKey::unpack(fields)?;
                let letter = fields.u8()?;
                Self::Wait {
                    service,
                    aim: Aim::from_letter(letter).ok_or(DecodeError::Value(letter))?,
                }
            }
            SUBSCRIBE => Self::Subscribe,
            REEXEC => Self::Reexec,
            RESERVED => return Err(DecodeError::Reserved),
            other => return Err(DecodeError::Kind(other)),
        };
        expect_end(fields)?;
        Ok(request)
    }
}
