//! The entry point of each program. Each file in `bin/` calls the function of its own name here,
//! through the `program!` macro. This module is not part of the public API.

use std::ffi::OsString;

pub use crate::cli::Exit;
pub use crate::sys::entry::arguments;
pub use crate::sys::memory::Allocator;
use crate::{boot, daemon, log, multicall, runtools, tools};

/// Defines `pub fn NAME(arguments) -> Exit` for each entry `NAME => PROGRAM`.
///
/// An entry `NAME => PROGRAM | FUNCTION` passes the arguments through `FUNCTION` before they are
/// parsed. The macro also fills in perpbox's table and, for tests, the list `ALL`.
macro_rules! entry_points {
    (
        in_perpbox {
            $($name:ident => $program:path $(| $rewrite:path)?,)*
        }
        separate {
            $($(#[$cfg:meta])? $separate_name:ident =>
                $separate_program:path $(| $separate_rewrite:path)?,)*
        }
    ) => {
        $(
            pub fn $name(arguments: Vec<OsString>) -> Exit {
                $(let arguments = $rewrite(arguments);)?
                $program.run(arguments)
            }
        )*

        $(
            $(#[$cfg])?
            pub fn $separate_name(arguments: Vec<OsString>) -> Exit {
                $(let arguments = $separate_rewrite(arguments);)?
                $separate_program.run(arguments)
            }
        )*

        impl multicall::ProgramTable for Perpbox {
            const PROGRAMS: &[multicall::BoxedProgram] = &[
                $(multicall::BoxedProgram { name: $program.name, main: $name },)*
            ];
        }

        #[cfg(test)]
        pub(crate) const ALL: &[crate::cli::Program] = &[
            $($program,)*
            $($(#[$cfg])? $separate_program,)*
            multicall::program::<Perpbox>(),
        ];
    };
}

/// The table of the programs in perpbox. `entry_points!` fills it in.
struct Perpbox;

pub fn perpbox(arguments: Vec<OsString>) -> Exit {
    multicall::dispatch::<Perpbox>(arguments)
}

entry_points! {
    in_perpbox {
        perpd => daemon::PROGRAM | daemon::effective_args,
        perpctl => tools::perpctl::PROGRAM,
        perphup => tools::perphup::PROGRAM,
        perpls => tools::perpls::PROGRAM,
        perpok => tools::perpok::PROGRAM,
        perpstat => tools::perpstat::PROGRAM,
        perpboot => boot::perpboot::PROGRAM,
        sissylog => log::sissylog::PROGRAM,
        tinylog => log::tinylog::PROGRAM,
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
        runuid => runtools::runuid::PROGRAM,
    }
    separate {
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
