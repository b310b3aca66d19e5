//! runpause: runs a program after a wait.

use super::operands;
use super::steps::pause::Pause;
use crate::cli::{Arguments, Outcome, Program, option};

pub(crate) const PROGRAM: Program = Program {
    name: "runpause",
    about: "Wait for some seconds, then run a program.",
    usage: "runpause [-hV] [-L label] secs program [arg ...]",
    notes: "0 seconds is for ever. SIGALRM ends the wait.",
    options: || vec![option('L', "label", "TEXT", "Does nothing but show in ps")],
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let ([seconds], invocation) = operands(arguments, ["number of seconds"])?;
    Pause::parse(seconds)?.take(|| {})?;
    invocation.execute()
}
