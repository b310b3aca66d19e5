//! The control socket, and the requests of clients.

pub(crate) mod connection;
pub(crate) mod files;
pub(crate) mod requests;
pub(crate) mod server;
