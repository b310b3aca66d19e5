//! Where perpshd listens and whom it serves, as its command line says.

use std::net::SocketAddr;

use super::network::Network;
use crate::companions::shell::users::{TrustedUsers, own_user_and_root};
use crate::sys::firewall::Mark;

pub(super) struct AccessPolicy {
    pub address: SocketAddr,
    /// The networks of the other machines that are served.
    pub allowed: Vec<Network>,
    pub local: LocalAccess,
}

/// How perpshd finds out whether a UDP datagram from this machine comes from a trusted user.
#[derive(Clone, Copy)]
pub(super) enum LocalAccess {
    /// perpshd installs a firewall rule that marks the datagrams of root and its own user, if it
    /// has the privilege to do so.
    OwnRule,
    /// A rule that the administrator has installed gives trusted datagrams this mark (`--mark`).
    GivenMark(Mark),
    /// Every local user is trusted (`--trust-local-users`).
    EveryUser,
}

impl AccessPolicy {
    pub fn users(&self) -> TrustedUsers {
        match self.local {
            LocalAccess::OwnRule | LocalAccess::GivenMark(_) => {
                TrustedUsers::Only(own_user_and_root())
            }
            LocalAccess::EveryUser => TrustedUsers::All,
        }
    }
}
