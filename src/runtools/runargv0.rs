//! runargv0: runs a program under another name.

use std::ffi::OsString;

use clap::Parser;

use crate::cli::{CliResult, CommandLine, Program, required};
use crate::exec::Invocation;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runargv0");

const USAGE: &str = "runargv0 [-hV] program alias [arg ...]";

const NOTES: &str = "Example: runargv0 sh -sh    (a login shell)";

/// Run a program with an alias as its argv[0].
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// The program, its new name and its arguments
    #[arg(trailing_var_arg = true, num_args = 1.., value_names = ["PROGRAM", "ALIAS"])]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([program, alias], rest) = required(&self.operands, ["program", "alias"])?;
        let mut invocation = Invocation::new(program);
        invocation.argv0 = alias.clone();
        invocation.arguments.extend_from_slice(rest);
        invocation.execute()
    }
}
