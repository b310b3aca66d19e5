//! runsession: runs a program in a new session.

use super::operands;
use crate::cli::{Arguments, Outcome, Program};
use crate::invocation::begin_session;

pub(crate) const PROGRAM: Program = Program {
    name: "runsession",
    about: "Run a program in a new session, without forking.",
    usage: "runsession [-hV] program [arg ...]",
    notes: "The leader of a process group cannot have one. Then the program runs without.",
    options: Vec::new,
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let ([], invocation) = operands(arguments, [])?;
    let _ = begin_session();
    invocation.execute()
}
