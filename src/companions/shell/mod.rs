//! The Kubos shell protocol: its messages, its server (perpshd) and its client (perpsh).
//!
//! A client runs processes on the server's machine by sending CBOR messages in UDP datagrams. On
//! the same machine, perpsh sends the same messages over a Unix socket instead.
//!
//! A *channel* is one process together with its input and output. The client chooses the channel's
//! number, and every message carries one. perpshd(8) describes the protocol.

mod cbor;
mod chunks;
pub(crate) mod message;
pub(crate) mod perpsh;
pub(crate) mod perpshd;
mod socket_name;
mod users;

use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};

use crate::cli::Failure;
use crate::text::escaped;

const DEFAULT_ADDRESS: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 8050));

/// The size of a receive buffer that holds any UDP datagram.
const MAX_DATAGRAM_LEN: usize = 1 << 16;

/// Parses the value of `--listen` or `--to`, or returns the default if the option was not given.
fn parse_address(word: Option<&OsString>) -> Result<SocketAddr, Failure> {
    let Some(word) = word else {
        return Ok(DEFAULT_ADDRESS);
    };
    if let Some(text) = word.to_str()
        && let Ok(address) = text.parse()
    {
        return Ok(address);
    }
    Err(Failure::usage(format_args!(
        "'{}' is not a numeric address with a port, such as 127.0.0.1:8050 or [::1]:8050",
        escaped(word)
    )))
}
