//! The abstract name of perpshd's Unix socket, which is derived from its UDP address.

use std::net::SocketAddr;

/// Returns the name that perpshd tries first, for example `perpshd/127.0.0.1:8050`.
pub(super) fn usual(address: SocketAddr) -> String {
    format!(
        "perpshd/{}",
        SocketAddr::new(address.ip().to_canonical(), address.port())
    )
}

/// Returns a name to use if another process has the usual one, for example
/// `perpshd/127.0.0.1:8050/1`.
pub(super) fn alternative(address: SocketAddr, number: u32) -> String {
    format!("{}/{number}", usual(address))
}

pub(super) fn is_alternative(name: &str, address: SocketAddr) -> bool {
    name.rsplit_once('/')
        .is_some_and(|(stem, _)| stem == usual(address))
}
