//! runagents.
