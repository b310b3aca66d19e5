//! rundeux: keeps a program and its logger running.

use std::ffi::OsStr;

use super::operands;
use crate::cli::{Arguments, Exit, Failure, Outcome, Program, flag, option};
use crate::invocation::{Invocation, detach};
use crate::keeper::{Keeper, Pair, Shutdown};
use crate::sys::process::Fork;
use crate::text::shown;

pub(crate) const PROGRAM: Program = Program {
    name: "rundeux",
    about: "Keep a program running, and a logger that reads its stdout.",
    usage: "rundeux [-hV] [-dx] [-L label] [-S separator] program [arg ...] :: logger [arg ...]",
    notes: "Signals are passed to the program. SIGTERM and SIGINT stop both.",
    options: || {
        vec![
            flag('d', "detach", "Go on in the background, in a new session"),
            flag('x', "exec", "Start the logger and become the program; restart neither"),
            option('L', "label", "TEXT", "Does nothing but show in ps"),
            option('S', "separator", "WORD", "The word before the logger [default: ::]"),
        ]
    },
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let ([], mut program) = operands(arguments, [])?;
    let separator = arguments.value("separator").map_or(OsStr::new("::"), |word| word);
    let logger = program
        .arguments
        .iter()
        .position(|word| word == separator)
        .and_then(|index| Invocation::from_words(program.arguments.split_off(index).into_iter().skip(1)));
    let logger = logger
        .ok_or_else(|| Failure::usage(format_args!("no logger was named after '{}'", shown(separator))))?;

    let keeper = Keeper::new()?;
    let pair = Pair { program: program.prepare()?, logger: logger.prepare()?, seclusion: None };
    if arguments.flag("detach") && matches!(detach()?, Fork::Parent { .. }) {
        return Ok(Exit::Success);
    }
    if arguments.flag("exec") { pair.hand_over() } else { pair.supervise(&keeper, Shutdown::Plain) }
}
