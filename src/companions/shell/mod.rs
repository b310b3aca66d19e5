//! The Kubos shell protocol, CBOR over UDP: its codec, its server and its client.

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

/// No UDP datagram is longer.
const MAX_DATAGRAM_LEN: usize = 1 << 16;

/// The value of `--listen` or `--to`.
fn address(word: Option<&OsString>) -> Result<SocketAddr, Failure> {
    let Some(word) = word else {
        return Ok(DEFAULT_ADDRESS);
    };
    word.to_str()
        .and_then(|text| text.parse().ok())
        .ok_or_else(|| {
            Failure::usage(format_args!(
                "'{}' is not a numeric address with a port, such as 127.0.0.1:8050 or [::1]:8050",
                escaped(word)
            ))
        })
}
