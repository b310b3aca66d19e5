//! The service manager: it gives events to the supervisor, and performs the supervisor's actions.

mod actions;
mod activation;
mod aliases;
mod config;
pub(crate) mod core;
mod events;
mod exits;
mod line_end_timers;
mod line_ends;
mod log_messages;
mod notifications;
mod persist;
mod reasons;
mod sockets;
pub(crate) mod waiters;
