//! What the programs' command lines share: clap's settings, value types, errors and exit codes.

mod output;
mod program;
mod usage_errors;
mod values;

use std::fmt::Display;

use nix::sys::signal::Signal;

#[cfg(feature = "companions")]
pub(crate) use output::info;
pub(crate) use output::{eprint, print, warn};
pub(crate) use program::{CommandLine, Program, invoked_as};
pub(crate) use values::{Checked, checked, number, required, seconds, whole_number};

use crate::error::SystemError;
use crate::sys::signals;
use crate::text_file::Malformed;
use output::program_name;

/// A program's exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// It did what was asked.
    Success,
    /// The answer is no.
    No,
    /// The command line is wrong.
    Usage,
    /// The system failed it.
    System,
    /// That of another process, passed on.
    Relayed(u8),
}

impl Exit {
    /// The number.
    pub fn code(self) -> u8 {
        match self {
            Self::Success => 0,
            Self::No => 1,
            Self::Usage => 100,
            Self::System => 111,
            Self::Relayed(code) => code,
        }
    }
}

/// Why a program gives up.
#[derive(Debug)]
pub(crate) enum Failure {
    Usage(String),
    System(SystemError),
    /// As `System`, where no `errno` would add anything.
    Refusal(String),
}

impl Failure {
    pub fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    pub fn refusal(message: impl Display) -> Self {
        Self::Refusal(message.to_string())
    }

    pub fn exit(&self) -> Exit {
        match self {
            Self::Usage(_) => Exit::Usage,
            Self::System(_) | Self::Refusal(_) => Exit::System,
        }
    }

    pub fn report(&self) {
        // The exit code is to tell of this failure, not of a limit on the file that stderr is.
        let _ = signals::ignore(Signal::SIGXFSZ);
        let name = program_name();
        let line = match self {
            Self::Usage(message) => format!("{name} usage error: {message}\n"),
            Self::System(error) => format!("{name} fatal: {error}\n"),
            Self::Refusal(message) => format!("{name} fatal: {message}\n"),
        };
        eprint(line.as_bytes());
    }
}

impl From<SystemError> for Failure {
    fn from(error: SystemError) -> Self {
        Self::System(error)
    }
}

impl From<Malformed> for Failure {
    fn from(error: Malformed) -> Self {
        Self::refusal(error)
    }
}

pub(crate) type Outcome = Result<Exit, Failure>;
