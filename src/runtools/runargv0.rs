//! runargv0: runs a program under another name.

use crate::cli::{Arguments, Outcome, Program};
use crate::invocation::Invocation;

pub(crate) const PROGRAM: Program = Program {
    name: "runargv0",
    about: "Run a program with an alias as its argv[0].",
    usage: "runargv0 [-hV] program alias [arg ...]",
    notes: "Example: runargv0 sh -sh    (a login shell)",
    options: Vec::new,
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let [program, alias] = arguments.require(["program", "alias"])?;
    let mut invocation = Invocation::new(program);
    invocation.alias = alias.clone();
    invocation.arguments.extend(arguments.operands().skip(2).cloned());
    invocation.execute()
}
