//! A parsed command line.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use super::Failure;
use super::getopt::Given;
use crate::text::{decimal, shown};

pub(crate) struct Arguments {
    pub(super) given: Vec<Given>,
    pub(super) operands: Vec<OsString>,
    /// Where options may follow operands: how many of those came before a `--`.
    pub before_dashes: Option<usize>,
    /// `argv[0]`.
    pub invoked_as: OsString,
}

impl Arguments {
    pub fn flag(&self, name: &str) -> bool {
        self.last_of(&[name]).is_some()
    }

    pub fn value(&self, name: &str) -> Option<&OsString> {
        self.last_of(&[name])?.1
    }

    /// Of an option that may be given many times.
    #[cfg(feature = "companions")]
    pub fn values(&self, name: &str) -> impl Iterator<Item = &OsString> {
        self.given.iter().filter(move |(given, _)| *given == name).filter_map(|(_, value)| value.as_ref())
    }

    /// Of options that override one another, the name and value of the one that was given last.
    pub fn last_of(&self, names: &[&str]) -> Option<(&'static str, Option<&OsString>)> {
        self.given.iter().rfind(|(name, _)| names.contains(name)).map(|(name, value)| (*name, value.as_ref()))
    }

    pub fn operands(&self) -> impl ExactSizeIterator<Item = &OsString> {
        self.operands.iter()
    }

    /// The first operands. The names are for the message if one is missing.
    pub fn require<const N: usize>(&self, names: [&str; N]) -> Result<[&OsString; N], Failure> {
        let given: Vec<_> = self.operands().take(N).collect();
        let missing = names.get(given.len()).unwrap_or(&"");
        given.try_into().map_err(|_| Failure::usage(format_args!("no {missing} was given")))
    }

    /// A number of seconds; `None` for 0. Scripts pass unset variables, so empty counts as 0.
    pub fn seconds(&self, name: &str) -> Result<Option<Duration>, Failure> {
        let Some(text) = self.value(name).filter(|text| !text.is_empty()) else { return Ok(None) };
        let seconds = number(format_args!("the {name}, in seconds,"), text, u32::MAX)?;
        Ok((seconds > 0).then(|| Duration::from_secs(seconds.into())))
    }
}

/// `text` as a number of the type whose greatest value is `most`.
pub(crate) fn number<T: FromStr + Display>(what: impl Display, text: &OsStr, most: T) -> Result<T, Failure> {
    decimal(text).ok_or_else(|| {
        Failure::usage(format_args!("{what} must be a whole number up to {most}, not '{}'", shown(text)))
    })
}
