//! rundeux: keeps a program and its logger running.

use std::ffi::OsString;

use clap::Parser;
use nix::sys::signal::Signal;

use super::operands;
use crate::cli::{CliResult, CommandLine, Exit, Failure, Program};
use crate::exec::{Invocation, detach};
use crate::respawn::{Pair, ShutdownMode, SignalWaiter};
use crate::sys::process::Fork;
use crate::text::escaped;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("rundeux");

const USAGE: &str =
    "rundeux [-hV] [-dx] [-L label] [-S separator] program [arg ...] :: logger [arg ...]";

const NOTES: &str =
    "SIGTERM and SIGINT stop both. SIGURG is passed to the logger, and others to the program.";

/// Keep a program running, and a logger that reads its stdout.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Run in the background, in a new session
    #[arg(short, long)]
    detach: bool,
    /// Start the logger and execute the program; restart neither
    #[arg(short = 'x', long)]
    exec: bool,
    /// A label that only appears in ps
    #[arg(short = 'L', long, value_name = "TEXT")]
    label: Option<OsString>,
    /// The argument that separates the program from the logger
    #[arg(short = 'S', long, value_name = "WORD", default_value = "::")]
    separator: OsString,
    /// The program, the separator and the logger, each with its arguments
    #[arg(trailing_var_arg = true, value_name = "PROGRAM")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([], mut program) = operands(&self.operands, [])?;
        let Some(logger) = split_off_logger(&mut program, &self.separator) else {
            return Err(Failure::usage(format_args!(
                "no logger was named after '{}'",
                escaped(&self.separator)
            )));
        };

        let signals = SignalWaiter::new()?.also_catch(Signal::SIGURG)?;
        let pair = Pair {
            program: program.prepare()?,
            logger: logger.prepare()?,
            dev_null: None,
        };
        if self.detach && matches!(detach()?, Fork::Parent { .. }) {
            return Ok(Exit::Success);
        }
        if self.exec {
            pair.exec_program()
        } else {
            pair.supervise(&signals, ShutdownMode::NoRestarts)
        }
    }
}

/// Removes the separator and all that follows it from the program's arguments, and returns the
/// logger's command. Returns `None` if there is no separator, or nothing after it.
fn split_off_logger(program: &mut Invocation, separator: &OsString) -> Option<Invocation> {
    let index = program
        .arguments
        .iter()
        .position(|word| word == separator)?;
    let from_separator = program.arguments.split_off(index);
    Invocation::from_words(from_separator.into_iter().skip(1))
}
