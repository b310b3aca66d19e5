//! The command-line code that all programs share: clap's settings, value parsers, errors and exit
//! codes.
//!
//! A program derives `clap::Parser` for its arguments, implements [`CommandLine`] for them, and
//! declares a [`Program`] constant. `src/log/sissylog.rs` is a short example.

mod output;
mod program;
mod usage_errors;
mod values;

use std::fmt::Display;

use nix::sys::signal::Signal;

pub(crate) use output::{eprint, info, print, warn};
pub(crate) use program::{CommandLine, Program, invoked_as};
pub(crate) use values::{Checked, checked, number, required, seconds, whole_number};

use crate::error::SystemError;
use crate::sys::signals;
use crate::text_file::TextFileError;
use output::program_name;

/// A program's exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// Exit code 0: the program did what was asked.
    Success,
    /// Exit code 1: the program worked, but the result is negative. For example, a service is not
    /// up.
    Negative,
    /// Exit code 100: the command line is invalid.
    Usage,
    /// Exit code 111: a system call failed, or another fatal error occurred.
    System,
    /// The exit code of another process, which this program passes on.
    Relayed(u8),
}

impl Exit {
    /// The numeric exit code.
    pub fn code(self) -> u8 {
        match self {
            Self::Success => 0,
            Self::Negative => 1,
            Self::Usage => 100,
            Self::System => 111,
            Self::Relayed(code) => code,
        }
    }
}

/// An error that ends a program.
#[derive(Debug)]
pub(crate) enum Failure {
    /// The command line is invalid.
    Usage(String),
    /// A system call failed.
    System(SystemError),
    /// A fatal error that has no `errno`, or whose `errno` would add nothing.
    Fatal(String),
}

impl Failure {
    pub fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    pub fn fatal(message: impl Display) -> Self {
        Self::Fatal(message.to_string())
    }

    /// The exit code for this error.
    pub fn exit(&self) -> Exit {
        match self {
            Self::Usage(_) => Exit::Usage,
            Self::System(_) | Self::Fatal(_) => Exit::System,
        }
    }

    /// Prints the error to stderr.
    pub fn report(&self) {
        // If stderr is a file at its size limit, SIGXFSZ would kill the program and hide the exit
        // code for this error.
        let _ = signals::ignore(Signal::SIGXFSZ);
        let name = program_name();
        let line = match self {
            Self::Usage(message) => format!("{name} usage error: {message}\n"),
            Self::System(error) => format!("{name} fatal: {error}\n"),
            Self::Fatal(message) => format!("{name} fatal: {message}\n"),
        };
        eprint(line.as_bytes());
    }
}

impl From<SystemError> for Failure {
    fn from(error: SystemError) -> Self {
        Self::System(error)
    }
}

impl From<TextFileError> for Failure {
    fn from(error: TextFileError) -> Self {
        Self::fatal(error)
    }
}

/// The result of running a program: its exit code, or an error that has yet to be reported.
pub(crate) type CliResult = Result<Exit, Failure>;
