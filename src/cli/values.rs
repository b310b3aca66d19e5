//! The value parsers that the programs give to clap.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::str::FromStr;
use std::time::Duration;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{Arg, Command};

use super::Failure;
use crate::text::{decimal, escaped};

/// A marker for [`protect_equals_sign`]. No real argument contains a NUL, so one can be added
/// before parsing and removed afterwards.
pub(super) const MARK: u8 = 0;

/// Keeps clap from dropping the `=` of `-o=`. To getopt it is part of the value, and `runlimit -o=`
/// asks for the hard limit. Every value parser here removes the mark again.
pub(super) fn protect_equals_sign(word: OsString) -> OsString {
    let mut bytes = word.into_vec();
    if bytes.starts_with(b"-")
        && !bytes.starts_with(b"--")
        && let Some(index) = memchr::memchr(b'=', &bytes)
    {
        bytes.insert(index, MARK);
    }
    OsString::from_vec(bytes)
}

fn without_mark(word: OsString) -> OsString {
    let mut bytes = word.into_vec();
    bytes.retain(|&byte| byte != MARK);
    OsString::from_vec(bytes)
}

/// The parser of every `OsString` argument.
pub(super) fn any_word() -> impl TypedValueParser<Value = OsString> {
    OsStringValueParser::new().map(without_mark)
}

/// An option's value, or what is wrong with it.
///
/// Only the last value of a repeated option counts, so an invalid value must not fail the parse.
/// The program reports the error when it uses the value.
pub(crate) type Checked<T> = Result<T, InvalidValue>;

/// The message for an option's invalid value.
#[derive(Clone, Debug)]
pub(crate) struct InvalidValue(String);

impl From<InvalidValue> for Failure {
    fn from(InvalidValue(message): InvalidValue) -> Self {
        Self::Usage(message)
    }
}

/// A parser of `Checked<T>`. The error of `parse` says what the value must be, as in "a duration".
pub(crate) fn checked<T>(parse: fn(&OsStr) -> Result<T, String>) -> CheckedParser<T> {
    CheckedParser(parse)
}

#[derive(Clone)]
pub(crate) struct CheckedParser<T>(fn(&OsStr) -> Result<T, String>);

impl<T: Clone + Send + Sync + 'static> TypedValueParser for CheckedParser<T> {
    type Value = Checked<T>;

    fn parse_ref(
        &self,
        _: &Command,
        option: Option<&Arg>,
        text: &OsStr,
    ) -> Result<Checked<T>, clap::Error> {
        let text = without_mark(text.to_owned());
        let name = option.map(spellings).unwrap_or_default();
        let explain = |expected| {
            InvalidValue(format!(
                "{name} must be {expected}, not '{}'",
                escaped(&text)
            ))
        };
        Ok(self.0(&text).map_err(explain))
    }
}

/// Both names of an option, as in `-b (--base)`, since clap does not say which one was given.
pub(super) fn spellings(option: &Arg) -> String {
    let long = option.get_long().unwrap_or_default();
    match option.get_short() {
        Some(letter) => format!("-{letter} (--{long})"),
        None => format!("--{long}"),
    }
}

pub(crate) fn whole_number(text: &OsStr) -> Result<u32, String> {
    decimal(text).ok_or_else(|| format!("a whole number up to {}", u32::MAX))
}

/// Parses a number of seconds, and returns `None` for 0. An empty value counts as 0, because
/// scripts pass unset variables.
pub(crate) fn seconds(text: &OsStr) -> Result<Option<Duration>, String> {
    if text.as_bytes().is_empty() {
        return Ok(None);
    }
    match whole_number(text) {
        Ok(0) => Ok(None),
        Ok(seconds) => Ok(Some(Duration::from_secs(seconds.into()))),
        Err(expected) => Err(format!("{expected}, in seconds")),
    }
}

/// Parses an operand as a number. `what` names the operand in the error message, and `max` is the
/// largest value of `T`, for the same message.
pub(crate) fn number<T: FromStr + Display>(
    what: impl Display,
    text: &OsStr,
    max: T,
) -> Result<T, Failure> {
    match decimal(text) {
        Some(number) => Ok(number),
        None => Err(Failure::usage(format_args!(
            "{what} must be a whole number up to {max}, not '{}'",
            escaped(text)
        ))),
    }
}

/// Splits `operands` into the first `N` and the rest. If one is missing, the error calls it by its
/// entry in `names`.
pub(crate) fn required<'a, const N: usize>(
    operands: &'a [OsString],
    names: [&str; N],
) -> Result<(&'a [OsString; N], &'a [OsString]), Failure> {
    if let Some(split) = operands.split_first_chunk() {
        return Ok(split);
    }
    let missing = names.get(operands.len()).unwrap_or(&"operand");
    Err(Failure::usage(format_args!("no {missing} was given")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn removing_the_mark_restores_a_protected_argument() {
        for word in ["-o=", "-=", "-a=b=c", "--long=x", "a=b", "-", ""] {
            assert_eq!(without_mark(protect_equals_sign(word.into())), word);
        }
    }

    #[test]
    fn an_empty_or_zero_number_of_seconds_parses_as_none() {
        assert_eq!(
            [seconds("".as_ref()), seconds("0".as_ref())],
            [Ok(None), Ok(None)]
        );
        assert_eq!(seconds("3".as_ref()), Ok(Some(Duration::from_secs(3))));
    }
}
