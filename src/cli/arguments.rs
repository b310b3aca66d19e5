//! A parsed command line.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use clap::ArgMatches;

use super::Failure;
use crate::text::{decimal, shown};

pub(crate) struct Arguments {
    pub(super) matches: ArgMatches,
    pub(super) operands: Vec<OsString>,
    /// `argv[0]`.
    pub invoked_as: OsString,
}

impl Arguments {
    pub fn flag(&self, name: &str) -> bool {
        self.matches.get_flag(name)
    }

    pub fn value(&self, name: &str) -> Option<&OsString> {
        self.matches.get_one(name)
    }

    /// Of options that share one value, the name and value of the one that was given last.
    pub fn last_of<'n>(&self, names: &[&'n str]) -> Option<(&'n str, &OsString)> {
        let given = names.iter().filter_map(|&name| Some((name, self.value(name)?)));
        given.max_by_key(|(name, _)| self.matches.index_of(name))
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
