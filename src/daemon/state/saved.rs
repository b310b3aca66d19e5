//! One service as it is saved, in the state file and in a handover.

use super::fds::SavedResources;
use crate::serialize::stored;
use crate::supervisor::{MonoTime, PendingSignal, Role, ServiceSnapshot};
use crate::sys::process::Pid;

/// The processes that a successor keeps an eye on. A check is left to end by itself.
pub(crate) const SAVED_ROLES: [Role; 2] = [Role::Main, Role::Logger];

/// All that is kept of one service.
pub(crate) struct SavedService {
    pub snapshot: ServiceSnapshot,
    pub saved_resources: SavedResources,
    pub exec_errors: [Option<Box<str>>; 2],
    /// Only in the record.
    pub pending_action: Option<PendingAction>,
}

/// What perpd was about to do. A crash may have come before it or after.
pub(crate) enum PendingAction {
    /// To open the gate of this child, which it forked at this time for the script that was asked for.
    OpenGate(Role, Pid, MonoTime),
    /// To send these, which the service's state takes to have been sent.
    Signals(Vec<PendingSignal>),
}

stored!(struct SavedService { snapshot, saved_resources, exec_errors, pending_action });
stored!(enum PendingAction { 0 => OpenGate(role, pid, at), 1 => Signals(signals) });
