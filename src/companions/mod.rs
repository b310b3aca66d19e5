//! Programs beside the supervisor, each on a published protocol. perpd uses none of this.

pub(crate) mod agents;
pub(crate) mod cap;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod random;
pub(crate) mod sense;
pub(crate) mod shell;
mod signals;
