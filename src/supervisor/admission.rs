//! What keeps main from starting though it is wanted up.

use std::ffi::OsStr;
use std::rc::Rc;

use crate::proto::State;
use crate::stored::stored;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Obstacle {
    /// What is wrong with its settings.
    Flaw(Rc<str>),
    /// Why the host could not give it what its settings ask for.
    Refusal(Rc<str>),
    /// Its needs lead back to it. These names are a cycle, each needing the next.
    Cycle(Rc<[Rc<OsStr>]>),
    MissingNeed(Rc<OsStr>),
    UnreadyNeed(Rc<OsStr>),
    /// Its needs are new, and are about to be looked up.
    UnknownNeeds,
}

impl Obstacle {
    pub(super) fn state(&self) -> State {
        match self {
            Self::Flaw(_) | Self::Refusal(_) | Self::Cycle(_) => State::Failed,
            Self::MissingNeed(_) | Self::UnreadyNeed(_) | Self::UnknownNeeds => State::Waiting,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Admission {
    pub flaw: Option<Rc<str>>,
    /// It lasts until the host or an order asks for another attempt.
    pub refusal: Option<Rc<str>>,
    /// What its needs have to say.
    pub gate: Option<Obstacle>,
}

stored!(struct Admission { flaw, refusal; gate });

impl Admission {
    /// A service that is in service goes on with its last good settings, across restarts too.
    pub fn obstacle(&self, is_in_service: bool) -> Option<Obstacle> {
        let flaw = self.flaw.clone().filter(|_| !is_in_service).map(Obstacle::Flaw);
        flaw.or_else(|| self.gate.clone()).or_else(|| self.refusal.clone().map(Obstacle::Refusal))
    }
}
