//! runfile: runs the command that a file spells out.

use super::steps::argument_file;
use crate::cli::{Arguments, Failure, Outcome, Program};
use crate::invocation::Invocation;
use crate::text_file::Source;

pub(crate) const PROGRAM: Program = Program {
    name: "runfile",
    about: "Run the program on a file's first line, with its other lines as arguments.",
    usage: "runfile [-hV] file [arg ...]",
    notes: "The file - is stdin. Blank lines, and those that begin with #, are skipped.",
    options: Vec::new,
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let [file] = arguments.require(["file"])?;
    let source = Source::from_operand(file);
    let mut invocation = Invocation::from_words(argument_file::read(source)?)
        .ok_or_else(|| Failure::usage(format_args!("{source} names no program")))?;
    invocation.arguments.extend(arguments.operands().skip(1).cloned());
    invocation.execute()
}
