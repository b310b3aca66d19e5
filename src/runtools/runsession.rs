//! runsession: runs a program in a new session.

use std::ffi::OsString;

use clap::Parser;

use super::operands;
use crate::cli::{CliResult, CommandLine, Program};
use crate::exec::begin_session;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runsession");

const USAGE: &str = "runsession [-hV] program [arg ...]";

const NOTES: &str = "A process group leader cannot start a session. The program then runs anyway.";

/// Run a program in a new session, without forking.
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
        let _ = begin_session();
        invocation.execute()
    }
}
