//! The library of perp-rs, a process supervisor that replaces perp 2.07.
//!
//! Its public part is for programs that talk to `perpd`, ours or perp 2.07's:
//!
//! - [`client`] is a connection to the daemon. Most programs need nothing else but the types in
//! - [`proto`]: requests, replies and a service's status.
//! - [`lasagna`] has the framing, integers and timestamps under those.

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::unreachable))]

pub mod client;
pub mod lasagna;
pub mod proto;

mod base;
mod cli;
mod daemon;
mod definition;
mod supervisor;
mod sys;
mod text;
mod tools;

/// The entry point of each program in `bin/`. It is no part of the public API.
#[doc(hidden)]
pub mod programs {
    use std::ffi::OsString;

    pub use crate::cli::Exit;
    pub use crate::sys::entry::arguments;
    use crate::{daemon, tools};

    macro_rules! entry_points {
        ($($name:ident => $program:path,)*) => {
            $(pub fn $name(arguments: Vec<OsString>) -> Exit {
                $program.run(arguments)
            })*
        };
    }

    entry_points! {
        perpd => daemon::PROGRAM,
        perpctl => tools::perpctl::PROGRAM,
        perphup => tools::perphup::PROGRAM,
        perpls => tools::perpls::PROGRAM,
        perpok => tools::perpok::PROGRAM,
        perpstat => tools::perpstat::PROGRAM,
    }
}
