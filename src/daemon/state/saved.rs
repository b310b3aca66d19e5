//! One service as it is saved, in the state file and in a handover.

use super::fds::Inventory;
use crate::serialize::stored;
use crate::supervisor::{Dispatch, Moment, Role, Snapshot};
use crate::sys::process::Pid;

/// The processes that a successor keeps an eye on. A check is left to end by itself.
pub(crate) const ROLES: [Role; 2] = [Role::Main, Role::Logger];

/// All that is kept of one service.
pub(crate) struct Dossier {
    pub snapshot: Snapshot,
    pub inventory: Inventory,
    pub defects: [Option<Box<str>>; 2],
    /// Only in the record.
    pub intent: Option<Intent>,
}

/// What perpd was about to do. A crash may have come before it or after.
pub(crate) enum Intent {
    /// To open the gate of this child, which it forked at this time for the script that was asked for.
    Release(Role, Pid, Moment),
    /// To send these, which the service's state takes to have been sent.
    Signals(Vec<Dispatch>),
}

stored!(struct Dossier { snapshot, inventory, defects, intent });
stored!(enum Intent { 0 => Release(role, pid, at), 1 => Signals(signals) });
