//! The companions, each with a client that is written on another library than its server.

mod agents;
mod cap;
mod sense;
mod shell;
