//! perpctl's commands that are spelt in full. They exit 0 when done, and 1 when the answer is no.

mod events;
mod lint;
mod logs;
mod new;
pub(super) mod orders;
mod reexec;
mod status;
mod waiting;

use std::ffi::{OsStr, OsString};
use std::fmt::Display;

use super::site::Site;
use crate::cli::{self, Arguments, Failure, Outcome};
use crate::proto::Aim;
use crate::text::{SystemError, shown};

pub(super) struct Word {
    pub name: &'static str,
    /// Those of [`PARTICULAR_OPTIONS`] that it takes.
    options: &'static [&'static str],
    body: fn(&Arguments) -> Outcome,
}

const PARTICULAR_OPTIONS: [&str; 7] = ["group", "logger", "timeout", "json", "follow", "lines", "log"];

pub(super) const WORDS: [Word; 9] = [
    Word { name: "start", options: &["timeout"], body: |arguments| waiting::run(arguments, Aim::Start) },
    Word { name: "stop", options: &["timeout"], body: |arguments| waiting::run(arguments, Aim::Stop) },
    Word { name: "restart", options: &["timeout"], body: |arguments| waiting::run(arguments, Aim::Restart) },
    Word { name: "status", options: &[], body: status::run },
    Word { name: "events", options: &["json"], body: events::run },
    Word { name: "logs", options: &["follow", "lines"], body: logs::run },
    Word { name: "new", options: &["log"], body: new::run },
    Word { name: "lint", options: &[], body: lint::run },
    Word { name: "reexec", options: &[], body: reexec::run },
];

pub(super) fn find(name: &OsStr) -> Option<&'static Word> {
    WORDS.iter().find(|word| word.name == name)
}

impl Word {
    pub fn run(&self, arguments: &Arguments) -> Outcome {
        refuse_other_options(arguments, self.options)?;
        (self.body)(arguments)
    }
}

pub(super) fn refuse_other_options(arguments: &Arguments, taken: &[&str]) -> Result<(), Failure> {
    match PARTICULAR_OPTIONS.into_iter().find(|option| arguments.flag(option) && !taken.contains(option)) {
        Some(option) => Err(Failure::usage(format_args!("--{option} does not go with this command"))),
        None => Ok(()),
    }
}

/// Those after the word.
fn operands(arguments: &Arguments) -> impl ExactSizeIterator<Item = &OsString> {
    arguments.operands().skip(1)
}

fn enter(arguments: &Arguments) -> Result<Site, SystemError> {
    Site::from_option(arguments).map(Site::advising)
}

/// Unlike in the classic commands' lines, no byte of the name is left raw.
fn line(before: &str, name: &OsStr, after: impl Display) -> Vec<u8> {
    format!("{before}{}{after}\n", shown(name)).into_bytes()
}

fn complain(name: &OsStr, problem: impl Display) {
    cli::remark(&line("error: ", name, format_args!(": {problem}")));
}
