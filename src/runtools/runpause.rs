//! runpause: runs a program after a wait.

use std::ffi::OsString;

use clap::Parser;

use super::operands;
use super::steps::pause::Pause;
use crate::cli::{CliResult, CommandLine, Program};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runpause");

const USAGE: &str = "runpause [-hV] [-L label] secs program [arg ...]";

const NOTES: &str = "With 0 seconds there is no timeout. SIGALRM ends the wait.";

/// Wait for some seconds, then run a program.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// A label that only appears in ps
    #[arg(short = 'L', long, value_name = "TEXT")]
    label: Option<OsString>,
    /// How long to wait, then the program and its arguments
    #[arg(trailing_var_arg = true, num_args = 1.., value_names = ["SECS", "PROGRAM"])]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([seconds], invocation) = operands(&self.operands, ["number of seconds"])?;
        Pause::parse(seconds)?.wait(|| {})?;
        invocation.execute()
    }
}
