//! The control protocol, version 2: requests, replies and a service's status as types.
//!
//! The daemon and the clients share this codec. `perp-proto(7)` describes the bytes.
//!
//! perp 2.07 has two requests, [`Request::Query`] and [`Request::Command`]. The others are
//! *extensions*, which a connection may use only after a *handshake* ([`Request::Hello`]) has
//! agreed on a [`LEVEL`].
//!
//! ```
//! use perp::lasagna::pkt::Packet;
//! use perp::proto::{Command, Request, ServiceKey, Target};
//!
//! let service = ServiceKey { device: 0x801, inode: 42 };
//! let request = Request::Command { service, command: Command::Hangup, target: Target::LOGGER };
//!
//! let mut bytes = Vec::new();
//! request.encode(&mut bytes);
//! assert_eq!(bytes[..3], [2, b'C', 18]);
//!
//! let (packet, _) = Packet::split(&bytes).unwrap();
//! assert_eq!(Request::decode(packet), Ok(request));
//! ```

mod command;
mod error;
mod key;
mod reason;
mod reply;
mod report;
mod request;
mod state;
mod status;

pub use command::{Aim, Command, Target};
pub use error::{DecodeError, ErrorCode};
pub use key::ServiceKey;
pub use reason::ReasonCode;
pub use reply::{Assembler, Reply};
pub use report::{Details, Event, Outcome};
pub use request::Request;
pub use state::{End, State};
pub use status::{ProcessFlags, ProcessStatus, ServiceFlags, Status};

pub use crate::sys::process::Pid;

use crate::lasagna::pkt::{MAX_PAYLOAD_LEN, Packet};
use crate::lasagna::upak::{Packer, Unpacker};

/// The first byte of every packet.
pub const VERSION: u8 = 2;

/// The highest version of the protocol's extensions that this library knows. perp 2.07 has no
/// extensions.
#[doc(alias = "EXTENSION_VERSION")]
pub const LEVEL: u8 = 1;

/// The type of a packet whose payload continues in the next packet.
const CONTINUED: u8 = b'+';

/// Appends a message of type `kind`, whose payload `pack` writes. A payload that is too long for
/// one packet is split, and only the last packet has the type `kind`.
fn encode(out: &mut Vec<u8>, kind: u8, pack: impl FnOnce(&mut Packer)) {
    let mut payload = Vec::with_capacity(MAX_PAYLOAD_LEN);
    pack(&mut Packer::new(&mut payload));
    let (full, last) = payload.as_chunks::<MAX_PAYLOAD_LEN>();
    for part in full {
        write_packet(out, CONTINUED, part);
    }
    write_packet(out, kind, last);
}

/// Appends one packet. `payload` must be no longer than [`MAX_PAYLOAD_LEN`].
fn write_packet(out: &mut Vec<u8>, kind: u8, payload: &[u8]) {
    if let Some(packet) = Packet::new(VERSION, kind, payload) {
        packet.write_to(out);
    }
}

/// Checks the packet's version, and returns a reader of its payload.
fn payload(packet: Packet<'_>) -> Result<Unpacker<'_>, DecodeError> {
    match packet.version() {
        VERSION => Ok(Unpacker::new(packet.payload())),
        other => Err(DecodeError::Version(other)),
    }
}

fn expect_end(fields: &Unpacker) -> Result<(), DecodeError> {
    if fields.is_empty() {
        Ok(())
    } else {
        Err(DecodeError::Length)
    }
}
