//! The service manager gives events to the supervisor, and performs the supervisor's actions.
//!
//! `core` defines `ServiceManager`, and most other files add methods to it. Events come from
//! `exits` and `notifications`, `actions` does what the supervisor asks, `events` and `waiters`
//! inform clients, and `persist` keeps the state file up to date.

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
