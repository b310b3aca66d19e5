//! What keeps main from starting though it is wanted up.

use std::ffi::OsStr;
use std::rc::Rc;

use nix::errno::Errno;

use crate::proto::State;
use crate::serialize::stored;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum BlockReason {
    /// What is wrong with its settings.
    InvalidSettings(Rc<str>),
    /// Why the host could not give it what its settings ask for.
    Refusal(Rc<str>, Option<Errno>),
    /// Its needs lead back to it. These names are a cycle, each needing the next.
    Cycle(Rc<[Rc<OsStr>]>),
    MissingNeed(Rc<OsStr>),
    UnreadyNeed(Rc<OsStr>),
    /// Its needs are new, and are about to be looked up.
    UnknownNeeds,
    /// The service that had its name is still being deactivated.
    NameInUse,
}

impl BlockReason {
    pub(crate) fn state(&self) -> State {
        match self {
            Self::InvalidSettings(_) | Self::Refusal(..) | Self::Cycle(_) => State::Failed,
            Self::MissingNeed(_) | Self::UnreadyNeed(_) | Self::UnknownNeeds | Self::NameInUse => {
                State::Waiting
            }
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct StartConditions {
    pub settings_error: Option<Rc<str>>,
    /// It lasts until the host or an order asks for another attempt.
    pub resource_error: Option<Rc<str>>,
    /// The system error behind the refusal.
    pub resource_errno: Option<Errno>,
    /// What its needs have to say.
    pub dependency_block: Option<BlockReason>,
}

stored!(struct StartConditions { settings_error, resource_error; dependency_block } since 2 { resource_errno });

impl StartConditions {
    /// Why a main process that is not in service could not start.
    pub fn block_reason_for_fresh_start(&self) -> Option<BlockReason> {
        match &self.settings_error {
            Some(error) => Some(BlockReason::InvalidSettings(Rc::clone(error))),
            None => self.block_reason_for_restart(),
        }
    }

    pub fn block_reason_for_restart(&self) -> Option<BlockReason> {
        if self.dependency_block.is_some() {
            return self.dependency_block.clone();
        }
        let message = self.resource_error.clone()?;
        Some(BlockReason::Refusal(message, self.resource_errno))
    }
}
