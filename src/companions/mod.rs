//! The companions: programs that ship with the supervisor, and each implement a published protocol.
//!
//! perpd uses none of this code.
//!
//! - `agents` is runagents.
//! - `cap` is runcap.
//! - `sense` is perpsense.
//! - `shell` is perpsh and perpshd.

pub(crate) mod agents;
pub(crate) mod cap;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod random;
pub(crate) mod sense;
pub(crate) mod shell;
mod signals;
