//! runargs: adds arguments from a file.

use std::ffi::OsString;

use clap::Parser;

use super::operands;
use super::steps::argument_file::{self, ArgumentPosition};
use crate::cli::{CliResult, CommandLine, Program};
use crate::text_file::Source;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runargs");

const USAGE: &str = "runargs [-hV] [-i] file program [arg ...]";

const NOTES: &str = "The file - is stdin. Blank lines, and those that begin with #, are skipped.";

/// Run a program with arguments from a file, one on each line.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Put the file's arguments after the others, not before
    #[arg(short = 'i', long)]
    after: bool,
    /// The file of arguments, then the program and its own arguments
    #[arg(trailing_var_arg = true, num_args = 1.., value_names = ["FILE", "PROGRAM"])]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([file], mut invocation) = operands(&self.operands, ["file"])?;
        let position = if self.after {
            ArgumentPosition::Last
        } else {
            ArgumentPosition::First
        };
        argument_file::insert(&mut invocation, Source::from_operand(file), position)?;
        invocation.execute()
    }
}
