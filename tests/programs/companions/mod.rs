//! Tests of the companion programs: runagents, runcap, perpsense, and perpsh with perpshd.
//!
//! The tests speak each protocol through a different library than the program does, so that a
//! mistake in encoding cannot cancel out.

mod agents;
mod cap;
mod sense;
mod shell;
