//! Starting, watching and reaping processes.

pub(crate) mod adopted;
pub(crate) mod launcher;
pub(crate) mod orphans;
pub(crate) mod probe;
pub(crate) mod reaper;
pub(crate) mod runscript;
