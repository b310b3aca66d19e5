//! Packets from the daemon to a client.

use super::{
    CONTINUED, DecodeError, Details, ErrorCode, Event, Outcome, Status, encode, expect_end, payload,
};
use crate::lasagna::pkt::Packet;
use crate::lasagna::upak::Unpacker;

const STATUS: u8 = b'S';
const CODE: u8 = b'E';
const HELLO: u8 = b'H';
const DETAILS: u8 = b'D';
const OUTCOME: u8 = b'O';
const EVENT: u8 = b'V';
const MISSED: u8 = b'M';

/// The limit on a reply that spans several packets. Real replies are far shorter.
const MAX_REPLY_LEN: usize = 1 << 20;

/// A message from the daemon. Every variant but `Status` and `Code` comes only after a handshake.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "Response")]
pub enum Reply {
    /// The answer to a query.
    Status(Status),
    /// [`ErrorCode::SUCCESS`] for a command that was carried out; otherwise why a request failed.
    Code(ErrorCode),
    /// The answer to a handshake: the highest [`LEVEL`](super::LEVEL) that both sides know.
    Hello(u8),
    /// The details of one service.
    Details(Box<Details>),
    /// The result of a wait. An outcome may come between any two other replies.
    Outcome(Outcome),
    /// An event, for a subscriber. An event may come between any two other replies.
    Event(Event),
    /// The number of events that were dropped at this point because the subscriber was not reading.
    Missed(u64),
}

impl Reply {
    /// Appends the packet to `out`, or the packets, if it is too long for one.
    pub fn encode(&self, out: &mut Vec<u8>) {
        encode(out, self.kind(), |fields| match self {
            Self::Status(status) => status.pack(fields),
            Self::Code(code) => _ = fields.u32(code.0),
            Self::Hello(level) => _ = fields.u8(*level),
            Self::Details(details) => details.pack(fields),
            Self::Outcome(outcome) => outcome.pack(fields),
            Self::Event(event) => event.pack(fields),
            Self::Missed(count) => _ = fields.u64(*count),
        });
    }

    pub(crate) fn kind(&self) -> u8 {
        match self {
            Self::Status(_) => STATUS,
            Self::Code(_) => CODE,
            Self::Hello(_) => HELLO,
            Self::Details(_) => DETAILS,
            Self::Outcome(_) => OUTCOME,
            Self::Event(_) => EVENT,
            Self::Missed(_) => MISSED,
        }
    }

    /// Reads a packet as a reply. After a handshake, use an [`Assembler`].
    pub fn decode(packet: Packet) -> Result<Self, DecodeError> {
        Self::unpack(packet.kind(), &mut payload(packet)?)
    }

    fn unpack(kind: u8, fields: &mut Unpacker) -> Result<Self, DecodeError> {
        let reply = match kind {
            STATUS => Self::Status(Status::unpack(fields)?),
            CODE => Self::Code(ErrorCode(fields.u32()?)),
            HELLO => Self::Hello(fields.u8()?),
            MISSED => Self::Missed(fields.u64()?),
            // These three skip the check for trailing bytes, since a later release may add fields.
            DETAILS => return Ok(Self::Details(Box::new(Details::unpack(fields)?))),
            OUTCOME => return Outcome::unpack(fields).map(Self::Outcome),
            EVENT => return Event::unpack(fields).map(Self::Event),
            other => return Err(DecodeError::Kind(other)),
        };
        expect_end(fields)?;
        Ok(reply)
    }
}

/// Reassembles replies that span several packets.
#[derive(Debug, Default)]
#[doc(alias = "Reassembler")]
pub struct Assembler(Vec<u8>);

impl Assembler {
    /// Adds the next packet of a connection. Returns `None` if the reply continues in another
    /// packet.
    pub fn push(&mut self, packet: Packet) -> Result<Option<Reply>, DecodeError> {
        // This call only checks the packet's version.
        payload(packet)?;
        self.0.extend_from_slice(packet.payload());
        let reply = match packet.kind() {
            CONTINUED if self.0.len() < MAX_REPLY_LEN => return Ok(None),
            CONTINUED => Err(DecodeError::Length),
            kind => Reply::unpack(kind, &mut Unpacker::new(&self.0)),
        };
        self.0.clear();
        reply.map(Some)
    }
}
