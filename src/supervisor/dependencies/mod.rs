//! The dependencies between services, from the `needs` key. `graph` is the data structure, and
//! `update` keeps it consistent with the services.

pub(crate) mod graph;
pub(crate) mod update;
