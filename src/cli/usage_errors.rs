//! Converting clap's errors to one-line usage errors. The user's text in them is escaped, so that
//! it cannot control a terminal.

use clap::error::{ContextKind, ErrorKind};
use clap::{Command, Error};

use super::Failure;
use super::values::{MARK, spellings};
use crate::text::escaped;

/// Converts `error`, which came from parsing with the definition `command`.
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

/// Turns clap's name for an option, such as `--base <DIR>`, into ours: `-b (--base)`.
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
