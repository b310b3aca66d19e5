//! Replacing the running perpd with a new program, without stopping any service.

pub(crate) mod handover;
pub(crate) mod reexec;
