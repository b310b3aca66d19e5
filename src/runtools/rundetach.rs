//! rundetach: runs a program in the background.

use super::operands;
use crate::cli::{Arguments, Outcome, Program};
use crate::invocation::run_detached;

pub(crate) const PROGRAM: Program = Program {
    name: "rundetach",
    about: "Run a program in the background, in a new session.",
    usage: "rundetach [-hV] program [arg ...]",
    notes: "It exits 0 once the program has been executed, and 111 if it could not be.",
    options: Vec::new,
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let ([], invocation) = operands(arguments, [])?;
    let program = invocation.prepare()?;
    run_detached(|caller| caller.execute(&program))
}
