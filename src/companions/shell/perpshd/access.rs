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

/// How senders on this machine are told apart.
#[derive(Clone, Copy)]
pub(super) enum LocalAccess {
    /// perpshd installs a firewall rule that marks its owner's datagrams, if it may.
    OwnRule,
    /// The administrator's rule gives them this mark.
    GivenMark(Mark),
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
