//! rundetach: runs a program in the background.

use std::ffi::OsString;

use clap::Parser;

use super::operands;
use crate::cli::{CliResult, CommandLine, Program};
use crate::exec::run_detached;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("rundetach");

const USAGE: &str = "rundetach [-hV] program [arg ...]";

const NOTES: &str = "It exits 0 once the program has been executed, and 111 if it could not be.";

/// Run a program in the background, in a new session.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// The program to run, and its arguments
    #[arg(trailing_var_arg = true, value_name = "PROGRAM")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([], invocation) = operands(&self.operands, [])?;
        let program = invocation.prepare()?;
        run_detached(|parent| parent.execute(&program))
    }
}
