//! Adopting the services of a perpd that has crashed.

pub(crate) mod adopt;
pub(crate) mod fds;
pub(crate) mod services;
