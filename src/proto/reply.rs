//! Packets from the daemon to a client.

use super::{DecodeError, ErrorCode, Status, encode, expect_end, payload};
use crate::lasagna::pkt::Packet;

const STATUS: u8 = b'S';
const CODE: u8 = b'E';

/// What the daemon answers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reply {
    /// The answer to a query.
    Status(Status),
    /// [`ErrorCode::SUCCESS`] for a command that was carried out; otherwise why a request failed.
    Code(ErrorCode),
}

impl Reply {
    /// Appends the packet to `out`.
    pub fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Status(status) => encode(out, STATUS, |fields| status.pack(fields)),
            Self::Code(code) => encode(out, CODE, |fields| {
                fields.u32(code.0);
            }),
        }
    }

    /// Reads a packet as a reply.
    pub fn decode(packet: Packet) -> Result<Self, DecodeError> {
        let fields = &mut payload(packet)?;
        let reply = match packet.kind() {
            STATUS => Self::Status(Status::unpack(fields)?),
            CODE => Self::Code(ErrorCode(fields.u32()?)),
            other => return Err(DecodeError::Kind(other)),
        };
        expect_end(fields)?;
        Ok(reply)
    }
}
