//! runfile: runs the command that is written in a file, one argument on each line.

use std::ffi::OsString;

use clap::Parser;

use super::steps::argument_file;
use crate::cli::{CliResult, CommandLine, Failure, Program, required};
use crate::exec::Invocation;
use crate::text_file::Source;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runfile");

const USAGE: &str = "runfile [-hV] file [arg ...]";

const NOTES: &str = "The file - is stdin. Blank lines, and those that begin with #, are skipped.";

/// Run the program on a file's first line, with its other lines as arguments.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// The file, then further arguments
    #[arg(trailing_var_arg = true, value_name = "FILE")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([file], rest) = required(&self.operands, ["file"])?;
        let source = Source::from_operand(file);
        let mut invocation = Invocation::from_words(argument_file::read(source)?)
            .ok_or_else(|| Failure::usage(format_args!("{source} names no program")))?;
        invocation.arguments.extend_from_slice(rest);
        invocation.execute()
    }
}
