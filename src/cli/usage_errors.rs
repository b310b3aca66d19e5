//! clap's errors as one line each, in which a user's text cannot drive a terminal.

use clap::error::{ContextKind, ErrorKind};
use clap::{Command, Error};

use super::Failure;
use super::values::{MARK, spellings};
use crate::text::escaped;

/// `command` is the definition that `error` comes from.
pub(super) fn convert(error: &Error, command: &Command) -> Failure {
    let context = |kind| error.get(kind).map(ToString::to_string).unwrap_or_default();
    let argument = context(ContextKind::InvalidArg).replace(char::from(MARK), "");
    let option = option_name(&argument, command);
    let message = match error.kind() {
        ErrorKind::UnknownArgument if argument.starts_with('-') && argument != "-" => {
            format!("unknown option {argument}")
        }
        ErrorKind::UnknownArgument => format!("unexpected operand '{argument}'"),
        ErrorKind::InvalidValue => format!("missing value after {option}"),
        ErrorKind::TooManyValues => format!("no value may be given to {option}"),
        ErrorKind::ArgumentConflict => {
            let other = option_name(&context(ContextKind::PriorArg), command);
            format!("{option} and {other} do not go together")
        }
        kind => format!("{kind}: {argument}"),
    };
    Failure::usage(escaped(&message))
}

/// `-b (--base)`, from clap's `--base <DIR>`.
fn option_name(argument: &str, command: &Command) -> String {
    let name = argument.split(' ').next().unwrap_or(argument);
    for part in [command].into_iter().chain(command.get_subcommands()) {
        for option in part.get_arguments() {
            if let Some(long) = option.get_long()
                && name.strip_prefix("--") == Some(long)
            {
                return spellings(option);
            }
        }
    }
    name.to_owned()
}
