//! runenv: runs a program in a changed environment.

use std::ffi::OsString;

use clap::Parser;

use super::operands;
use super::steps::variables;
use crate::cli::{CliResult, CommandLine, Program};
use crate::exec::Environment;
use crate::exec::identity::Account;
use crate::text_file::Source;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runenv");

const USAGE: &str = "runenv [-hV] [-i] [-U account] source program [arg ...]";

const NOTES: &str = "\
A file, or - for stdin, has lines of NAME=value; NAME alone unsets.
In a directory each file is a variable, and its first line is the value.";

/// Run a program with environment variables from a file or a directory.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Start from an empty environment
    #[arg(short, long)]
    ignore_environment: bool,
    /// Also set UID and GID to this account's numbers
    #[arg(short = 'U', long, value_name = "ACCOUNT")]
    ids_of: Option<OsString>,
    /// The file or directory of variables, then the program and its arguments
    #[arg(trailing_var_arg = true, num_args = 1.., value_names = ["SOURCE", "PROGRAM"])]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([source], mut invocation) = operands(&self.operands, ["file or directory"])?;
        if self.ignore_environment {
            invocation.environment = Environment::empty();
        }
        variables::load(&mut invocation.environment, Source::from_operand(source))?;
        if let Some(account) = &self.ids_of {
            variables::set_uid_and_gid(&mut invocation.environment, &Account::find(account, None)?);
        }
        invocation.execute()
    }
}
