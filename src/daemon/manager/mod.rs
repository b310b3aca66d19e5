//! The service manager: it gives events to the supervisor, and performs the supervisor's actions.

pub(crate) mod actions;
pub(crate) mod activation;
pub(crate) mod aliases;
pub(crate) mod config;
pub(crate) mod core;
pub(crate) mod events;
pub(crate) mod exits;
pub(crate) mod line_end_timers;
pub(crate) mod line_ends;
pub(crate) mod log_messages;
pub(crate) mod notifications;
pub(crate) mod persist;
pub(crate) mod reasons;
pub(crate) mod sockets;
pub(crate) mod waiters;
