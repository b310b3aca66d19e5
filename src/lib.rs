//! The library of perp-rs, a process supervisor that replaces perp 2.07.
//!
//! Its public part is for programs that talk to `perpd`, ours or perp 2.07's:
//!
//! - [`client`] is a connection to the daemon. Most programs need nothing else but the types in
//! - [`proto`]: requests, replies and a service's status.
//! - [`lasagna`] has the framing, integers and timestamps under those.
//!
//! With the feature `companions`, `capability` is the client of `runcap`'s broker.

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::unreachable))]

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
mod control;
mod daemon;
mod definition;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod invocation;
mod keeper;
mod log;
mod multicall;
mod runtools;
mod stored;
mod supervisor;
mod sys;
mod text;
mod text_file;
mod tools;

/// The entry point of each program in `bin/`. It is no part of the public API.
#[doc(hidden)]
pub mod programs {
    use std::ffi::OsString;

    pub use crate::cli::Exit;
    pub use crate::sys::entry::arguments;
    pub use crate::sys::memory::Allocator;
    use crate::{boot, daemon, multicall, runtools, tools};

    /// The programs before the `;` are in perpbox too. A function after a `|` changes the arguments first.
    macro_rules! entry_points {
        ($($name:ident => $program:path $(| $sift:path)?),*; $($(#[$only:meta])? $apart:ident => $other:path $(| $adapt:path)?,)*) => {
            $(pub fn $name(arguments: Vec<OsString>) -> Exit {
                $(let arguments = $sift(arguments);)?
                $program.run(arguments)
            })*

            $($(#[$only])? pub fn $apart(arguments: Vec<OsString>) -> Exit {
                $(let arguments = $adapt(arguments);)?
                $other.run(arguments)
            })*

            pub(crate) const BOXED: &[multicall::Member] = &[$(($program.name, $name)),*];

            #[cfg(test)]
            pub(crate) const ALL: &[crate::cli::Program] =
                &[$($program,)* $($(#[$only])? $other,)* multicall::PROGRAM];
        };
    }

    pub fn perpbox(arguments: Vec<OsString>) -> Exit {
        multicall::dispatch(arguments, BOXED)
    }

    entry_points! {
        perpd => daemon::PROGRAM | daemon::heeded,
        perpctl => tools::perpctl::PROGRAM,
        perphup => tools::perphup::PROGRAM,
        perpls => tools::perpls::PROGRAM,
        perpok => tools::perpok::PROGRAM,
        perpstat => tools::perpstat::PROGRAM,
        perpboot => boot::perpboot::PROGRAM,
        sissylog => tools::sissylog::PROGRAM,
        tinylog => tools::tinylog::PROGRAM,
        runargs => runtools::runargs::PROGRAM,
        runargv0 => runtools::runargv0::PROGRAM,
        runchoom => runtools::runchoom::PROGRAM,
        rundetach => runtools::rundetach::PROGRAM,
        rundeux => runtools::rundeux::PROGRAM,
        runenv => runtools::runenv::PROGRAM,
        runfile => runtools::runfile::PROGRAM,
        runlimit => runtools::runlimit::PROGRAM,
        runlock => runtools::runlock::PROGRAM,
        runpause => runtools::runpause::PROGRAM,
        runsession => runtools::runsession::PROGRAM,
        runtool => runtools::runtool::PROGRAM,
        runtrap => runtools::runtrap::PROGRAM,
        runuid => runtools::runuid::PROGRAM;
        perp_setup => boot::setup::PROGRAM,
        #[cfg(feature = "companions")]
        perpsense => crate::companions::sense::PROGRAM,
        #[cfg(feature = "companions")]
        perpsh => crate::companions::shell::perpsh::PROGRAM,
        #[cfg(feature = "companions")]
        perpshd => crate::companions::shell::perpshd::PROGRAM,
        #[cfg(feature = "companions")]
        runagents => crate::companions::agents::PROGRAM | crate::companions::agents::as_operands,
        #[cfg(feature = "companions")]
        runcap => crate::companions::cap::PROGRAM,
        #[cfg(feature = "top")]
        perptop => tools::top::PROGRAM,
    }
}
