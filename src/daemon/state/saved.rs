//! One service as it is saved, in the state file and in a handover.

use super::fds::SavedResources;
use crate::serialize::stored;
use crate::supervisor::{MonoTime, PendingSignal, Role, ServiceSnapshot};
use crate::sys::process::Pid;

/// The roles whose processes a later perpd takes over. A check is left to finish by itself.
pub(crate) const SAVED_ROLES: [Role; 2] = [Role::Main, Role::Logger];

/// Everything that is saved of one service.
pub(crate) struct SavedService {
    pub snapshot: ServiceSnapshot,
    pub saved_resources: SavedResources,
    /// Why the last start script could not be executed, for each of `SAVED_ROLES`.
    pub exec_errors: [Option<Box<str>>; 2],
    /// Set only in the state file, never in a handover.
    pub pending_action: Option<PendingAction>,
}

/// An action that is saved just before perpd performs it. After a crash, it may or may not have
/// happened.
pub(crate) enum PendingAction {
    /// Letting a child, forked at the given time, run the script that the supervisor asked for.
    OpenGate(Role, Pid, MonoTime),
    /// Sending signals that the saved state already counts as sent.
    Signals(Vec<PendingSignal>),
}

stored!(struct SavedService { snapshot, saved_resources, exec_errors, pending_action });
stored!(enum PendingAction { 0 => OpenGate(role, pid, at), 1 => Signals(signals) });
