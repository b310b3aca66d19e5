//! runargs: adds arguments from a file.

use super::operands;
use super::steps::argument_file::{self, Place};
use crate::cli::{Arguments, Outcome, Program, flag};
use crate::text_file::Source;

pub(crate) const PROGRAM: Program = Program {
    name: "runargs",
    about: "Run a program with arguments from a file, one on each line.",
    usage: "runargs [-hV] [-i] file program [arg ...]",
    notes: "The file - is stdin. Blank lines, and those that begin with #, are skipped.",
    options: || vec![flag('i', "after", "Put the file's arguments after the others, not before")],
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let ([file], mut invocation) = operands(arguments, ["file"])?;
    let place = if arguments.flag("after") { Place::Last } else { Place::First };
    argument_file::insert(&mut invocation, Source::from_operand(file), place)?;
    invocation.execute()
}
