//! The dependencies between services.

pub(crate) mod graph;
pub(crate) mod update;
