//! The conditions that can *block* a main process: keep it from starting though it is wanted up.

use std::ffi::OsStr;
use std::rc::Rc;

use nix::errno::Errno;

use crate::proto::State;
use crate::serialize::stored;

/// Why a process cannot start.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum BlockReason {
    /// The service's files have this error.
    InvalidSettings(Rc<str>),
    /// The daemon could not set up a resource that the settings ask for.
    ResourceError(Rc<str>, Option<Errno>),
    /// The service's dependencies lead back to it. Each of these names depends on the next.
    Cycle(Rc<[Rc<OsStr>]>),
    /// No active service has the name of this dependency.
    MissingDependency(Rc<OsStr>),
    /// This dependency is not ready.
    UnreadyDependency(Rc<OsStr>),
    /// The dependencies are new, and will be looked up when the graph is next rebuilt.
    UnresolvedDependencies,
    /// The previous service with this name is still being deactivated.
    NameInUse,
}

impl BlockReason {
    /// The state that clients see for a process that is blocked for this reason.
    pub(crate) fn state(&self) -> State {
        match self {
            Self::InvalidSettings(_) | Self::ResourceError(..) | Self::Cycle(_) => State::Failed,
            Self::MissingDependency(_)
            | Self::UnreadyDependency(_)
            | Self::UnresolvedDependencies
            | Self::NameInUse => State::Waiting,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct StartConditions {
    pub settings_error: Option<Rc<str>>,
    /// Why the daemon could not set up a resource. The error blocks starts until the daemon or a
    /// command asks for another attempt.
    pub resource_error: Option<Rc<str>>,
    /// The system error behind `resource_error`.
    pub resource_errno: Option<Errno>,
    /// The block reason from the dependency graph, which is not saved.
    pub dependency_block: Option<BlockReason>,
}

stored!(struct StartConditions {
    settings_error, resource_error; dependency_block
} since 2 { resource_errno });

impl StartConditions {
    /// Why a main process that is not in service could not start.
    pub fn block_reason_for_fresh_start(&self) -> Option<BlockReason> {
        match &self.settings_error {
            Some(error) => Some(BlockReason::InvalidSettings(Rc::clone(error))),
            None => self.block_reason_for_restart(),
        }
    }

    /// Why a main process that is in service could not restart. Invalid settings do not block a
    /// restart, because the service keeps its last valid settings.
    pub fn block_reason_for_restart(&self) -> Option<BlockReason> {
        if self.dependency_block.is_some() {
            return self.dependency_block.clone();
        }
        let message = self.resource_error.clone()?;
        Some(BlockReason::ResourceError(message, self.resource_errno))
    }
}
