//! The descriptors, sockets and cgroups that perpd holds for each service.

pub(crate) mod cgroups;
pub(crate) mod extras;
pub(crate) mod leftovers;
pub(crate) mod listeners;
pub(crate) mod notify;
pub(crate) mod notify_message;
pub(crate) mod notify_path;
pub(crate) mod notify_poll;
pub(crate) mod service;
