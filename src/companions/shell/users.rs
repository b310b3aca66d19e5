//! The local users whom perpshd trusts as clients, or perpsh as the owner of a server.

use nix::unistd::{ROOT, Uid, geteuid};

use crate::sys::udp;

#[derive(Clone, Debug)]
pub(super) enum TrustedUsers {
    All,
    Only(Vec<Uid>),
}

impl TrustedUsers {
    pub fn contains(&self, user: Uid) -> bool {
        match self {
            Self::All => true,
            Self::Only(users) => users.contains(&user),
        }
    }
}

/// Returns root and the effective uid of this process.
///
/// The effective uid is left out if a user namespace shows all unmapped users under that number,
/// because any of those users would then be trusted.
pub(super) fn own_user_and_root() -> Vec<Uid> {
    let own = geteuid();
    if own.is_root() || udp::is_overflow_uid(own) {
        vec![ROOT]
    } else {
        vec![ROOT, own]
    }
}
