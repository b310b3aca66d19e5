//! The library of perp-rs, a process supervisor that replaces perp 2.07.
//!
//! The public API is for programs that talk to `perpd`, either this one or perp 2.07's:
//!
//! - [`client`] connects to the daemon. Start here.
//! - [`proto`] has the types that a client uses: requests, replies and a service's status.
//! - [`lasagna`] has the byte formats under the protocol: packets, integers and timestamps.
//!
//! With the feature `companions`, `capability` is the client of `runcap`'s broker.
//!
//! The other modules are private, and implement the programs in `bin/`. `docs/architecture.md`
//! describes them.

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
#[doc(alias("wire", "encoding"))]
pub mod lasagna;
#[doc(alias = "protocol")]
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
