//! Each change that a runtool can make, once: for its own tool, and for `runtool`.

pub(super) mod argument_file;
pub(super) mod limits;
pub(super) mod lock;
pub(super) mod pause;
pub(super) mod redirection;
pub(super) mod variables;

// runagents still imports this module by its old path.
#[cfg(feature = "companions")]
pub(crate) use crate::exec::identity;
