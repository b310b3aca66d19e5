//! The library of perp-rs, a process supervisor that replaces perp 2.07.
//!
//! Its public part is for programs that talk to `perpd`, ours or perp 2.07's:
//!
//! - [`client`] is a connection to the daemon. Most programs need nothing else but the types in
//! - [`proto`]: requests, replies and a service's status.
//! - [`lasagna`] has the framing, integers and timestamps under those.
//!
//! With the feature `companions`, `capability` is the client of `runcap`'s broker.

#![cfg_attr(
    not(test),
    deny(
        clippy::unwrap_used,
        clippy::expect_used,
        clippy::panic,
        clippy::unreachable
    )
)]

#[cfg(feature = "companions")]
pub mod capability;
pub mod client;
pub mod lasagna;
pub mod proto;

mod base;
mod boot;
mod cli;
mod collections;
#[cfg(feature = "companions")]
mod companions;
#[cfg(test)]
mod completions;
mod control_dir;
mod daemon;
mod definition;
mod error;
mod exec;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod log;
mod multicall;
#[doc(hidden)]
pub mod programs;
mod respawn;
mod runtools;
mod serialize;
mod supervisor;
mod sys;
mod text;
mod text_file;
mod tools;
