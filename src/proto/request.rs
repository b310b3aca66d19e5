//! Packets from a client to the daemon.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;

use super::{Command, DecodeError, Target, encode, expect_end, payload};
use crate::lasagna::pkt::Packet;
use crate::lasagna::upak::{Packer, TooShort, Unpacker};

const QUERY: u8 = b'Q';
const COMMAND: u8 = b'C';
const RESERVED: u8 = b'Y';

/// A service's identity: the device and inode of its directory, after following links.
///
/// ```
/// use perp::proto::ServiceKey;
///
/// let key = ServiceKey::from(&std::fs::metadata(".")?);
/// assert_eq!(key, ServiceKey::from(&std::fs::metadata("./.")?));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServiceKey {
    /// `st_dev`.
    pub device: u64,
    /// `st_ino`.
    pub inode: u64,
}

impl ServiceKey {
    fn pack<'a, 'b>(self, fields: &'a mut Packer<'b>) -> &'a mut Packer<'b> {
        fields.u64(self.device).u64(self.inode)
    }

    fn unpack(fields: &mut Unpacker) -> Result<Self, TooShort> {
        Ok(Self { device: fields.u64()?, inode: fields.u64()? })
    }
}

impl From<&Metadata> for ServiceKey {
    fn from(directory: &Metadata) -> Self {
        Self { device: directory.dev(), inode: directory.ino() }
    }
}

/// What a client asks. Each request gets one [`Reply`](super::Reply), in order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Asks for a service's status.
    Query(ServiceKey),
    /// Gives an order.
    Command {
        /// The service that it is for.
        service: ServiceKey,
        /// What to do.
        command: Command,
        /// To which process.
        target: Target,
    },
}

impl Request {
    /// Appends the packet to `out`.
    pub fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Query(service) => encode(out, QUERY, |fields| {
                service.pack(fields);
            }),
            Self::Command { service, command, target } => encode(out, COMMAND, |fields| {
                service.pack(fields).u8(command.letter()).u8(target.to_byte());
            }),
        }
    }

    /// Reads a packet as a request.
    pub fn decode(packet: Packet) -> Result<Self, DecodeError> {
        let fields = &mut payload(packet)?;
        match packet.kind() {
            QUERY => {
                let service = ServiceKey::unpack(fields)?;
                expect_end(fields)?;
                Ok(Self::Query(service))
            }
            COMMAND => {
                let (service, letter, flags) = (ServiceKey::unpack(fields)?, fields.u8()?, fields.u8()?);
                expect_end(fields)?;
                let command = Command::from_letter(letter).ok_or(DecodeError::Letter { service, letter })?;
                Ok(Self::Command { service, command, target: Target::from_byte(flags) })
            }
            RESERVED => Err(DecodeError::Reserved),
            other => Err(DecodeError::Kind(other)),
        }
    }
}
