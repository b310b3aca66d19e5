//! runenv: runs a program in a changed environment.

use super::operands;
use super::steps::identity::Account;
use super::steps::variables;
use crate::cli::{Arguments, Outcome, Program, flag, option};
use crate::invocation::Environment;
use crate::text_file::Source;

pub(crate) const PROGRAM: Program = Program {
    name: "runenv",
    about: "Run a program with environment variables from a file or a directory.",
    usage: "runenv [-hV] [-i] [-U account] source program [arg ...]",
    notes: "\
A file, or - for stdin, has lines of NAME=value; NAME alone unsets.
In a directory each file is a variable, and its first line is the value.",
    options: || {
        vec![
            flag('i', "ignore-environment", "Start from an empty environment"),
            option('U', "ids-of", "ACCOUNT", "Also set UID and GID to this account's numbers"),
        ]
    },
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let ([source], mut invocation) = operands(arguments, ["file or directory"])?;
    if arguments.flag("ignore-environment") {
        invocation.environment = Environment::empty();
    }
    variables::load(&mut invocation.environment, Source::from_operand(source))?;
    if let Some(account) = arguments.value("ids-of") {
        variables::announce(&mut invocation.environment, &Account::find(account, None)?);
    }
    invocation.execute()
}
