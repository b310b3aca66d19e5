//! The state file, from which a new perpd adopts the services after a crash.

pub(crate) mod fds;
pub(crate) mod load;
pub(crate) mod origin;
pub(crate) mod saved;
pub(crate) mod slots;
pub(crate) mod writer;
