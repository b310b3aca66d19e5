//! clap's errors as one line each, in which a user's text cannot drive a terminal.

use clap::Error;
use clap::error::{ContextKind, ErrorKind};

use super::Failure;
use super::values::MARK;
use crate::text::shown;

pub(super) fn convert(error: Error) -> Failure {
    let context = |kind| error.get(kind).map(ToString::to_string).unwrap_or_default();
    let argument = context(ContextKind::InvalidArg).replace(char::from(MARK), "");
    let option = option_name(&argument);
    let message = match error.kind() {
        ErrorKind::UnknownArgument if argument.starts_with('-') => format!("unknown option {argument}"),
        ErrorKind::UnknownArgument => format!("unexpected operand '{argument}'"),
        ErrorKind::InvalidValue => format!("missing value after {option}"),
        ErrorKind::TooManyValues => format!("no value may be given to {option}"),
        ErrorKind::ArgumentConflict => {
            format!("{option} and {} do not go together", option_name(&context(ContextKind::PriorArg)))
        }
        kind => format!("{kind}: {argument}"),
    };
    Failure::usage(shown(&message))
}

pub(super) fn usage_in(error: &Error) -> Option<String> {
    error.get(ContextKind::Usage).map(ToString::to_string)
}

/// `--base`, from clap's `--base <DIR>`.
fn option_name(argument: &str) -> &str {
    argument.split(' ').next().unwrap_or(argument)
}
