//! What every program's command line has in common: getopt's rules, help, errors and exit codes.

mod getopt;

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{self, Write};
use std::time::Duration;

use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use crate::text::{Context, SystemError, decimal, shown};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const OPERANDS: &str = "operands";

/// A program's exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// It did what was asked.
    Success = 0,
    /// The answer is no.
    No = 1,
    /// The command line is wrong.
    Usage = 100,
    /// The system failed it.
    System = 111,
}

/// Why a program gives up.
#[derive(Debug)]
pub(crate) enum Failure {
    Usage(String),
    System(SystemError),
}

impl Failure {
    pub fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }
}

impl From<SystemError> for Failure {
    fn from(error: SystemError) -> Self {
        Self::System(error)
    }
}

pub(crate) type Outcome = Result<Exit, Failure>;

/// A program's command line and its work.
pub(crate) struct Program {
    pub name: &'static str,
    pub about: &'static str,
    /// The synopsis, name included.
    pub usage: &'static str,
    /// What `--help` says after the options.
    pub notes: &'static str,
    pub options: fn() -> Vec<Arg>,
    pub body: fn(&Arguments) -> Outcome,
}

impl Program {
    pub fn run(&self, arguments: Vec<OsString>) -> Exit {
        let Self { name, usage, .. } = self;
        match self.parse_and_run(arguments) {
            Ok(exit) => exit,
            Err(Failure::Usage(message)) => {
                remark(format!("{name} usage error: {message}\nusage: {usage}\n").as_bytes());
                Exit::Usage
            }
            Err(Failure::System(error)) => {
                remark(format!("{name} fatal: {error}\n").as_bytes());
                Exit::System
            }
        }
    }

    fn parse_and_run(&self, arguments: Vec<OsString>) -> Outcome {
        let arguments = self.parse(arguments)?;
        let help = || self.command().render_help().to_string();
        if arguments.flag("h") {
            remark(help().as_bytes());
        } else if arguments.flag("V") {
            remark(format!("version: {} {VERSION} (perp-rs)\n", self.name).as_bytes());
        } else if arguments.flag("help") {
            print(help().as_bytes())?;
        } else if arguments.flag("version") {
            print(format!("{} {VERSION} (perp-rs)\n", self.name).as_bytes())?;
        } else {
            return (self.body)(&arguments);
        }
        Ok(Exit::Success)
    }

    fn parse(&self, mut arguments: Vec<OsString>) -> Result<Arguments, Failure> {
        let command = self.command();
        getopt::keep_equals_signs(&command, &mut arguments);
        command.try_get_matches_from(arguments).map(Arguments).map_err(usage_error)
    }

    fn command(&self) -> Command {
        let switch = |id| Arg::new(id).action(ArgAction::SetTrue);
        let operands =
            Arg::new(OPERANDS).num_args(1..).trailing_var_arg(true).value_parser(value_parser!(OsString));
        Command::new(self.name)
            .about(self.about)
            .override_usage(self.usage)
            .after_help(self.notes)
            .help_template("usage: {usage}\n\n{about}\n\n{options}{after-help}")
            .no_binary_name(true)
            .args_override_self(true)
            .disable_help_flag(true)
            .args((self.options)())
            .arg(switch("h").short('h').hide(true))
            .arg(switch("V").short('V').hide(true))
            .arg(switch("help").long("help").help("Print this help (-h: to stderr)"))
            .arg(switch("version").long("version").help("Print the version (-V: to stderr)"))
            .arg(operands.hide(true))
    }
}

fn usage_error(error: clap::Error) -> Failure {
    let option = error.get(ContextKind::InvalidArg).map(ToString::to_string).unwrap_or_default();
    let problem = match error.kind() {
        ErrorKind::UnknownArgument => "unknown option",
        ErrorKind::InvalidValue => "missing value for",
        ErrorKind::TooManyValues => "no value may be given to",
        _ => "bad option",
    };
    Failure::usage(format_args!("{problem} {}", shown(&option)))
}

/// An option without a value. Its long name is its id.
pub(crate) fn flag(letter: char, name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).short(letter).long(name).help(help).action(ArgAction::SetTrue)
}

/// An option with a value, which may be any bytes. Its long name is its id.
pub(crate) fn option(letter: char, name: &'static str, value: &'static str, help: &'static str) -> Arg {
    flag(letter, name, help)
        .action(ArgAction::Set)
        .value_name(value)
        .allow_hyphen_values(true)
        .value_parser(value_parser!(OsString))
}

/// A parsed command line.
pub(crate) struct Arguments(ArgMatches);

impl Arguments {
    pub fn flag(&self, name: &str) -> bool {
        self.0.get_flag(name)
    }

    pub fn value(&self, name: &str) -> Option<&OsString> {
        self.0.get_one(name)
    }

    pub fn operands(&self) -> impl ExactSizeIterator<Item = &OsString> {
        self.0.get_many(OPERANDS).unwrap_or_default()
    }

    /// A number of seconds; `None` for 0. Scripts pass unset variables, so empty counts as 0.
    pub fn seconds(&self, name: &str) -> Result<Option<Duration>, Failure> {
        let Some(text) = self.value(name).filter(|text| !text.is_empty()) else { return Ok(None) };
        match decimal::<u32>(text) {
            Some(seconds) => Ok((seconds > 0).then(|| Duration::from_secs(seconds.into()))),
            None => Err(Failure::usage(format_args!(
                "the {name} must be a whole number of seconds up to {}, not '{}'",
                u32::MAX,
                shown(text)
            ))),
        }
    }
}

/// Writes whole lines to stdout.
pub(crate) fn print(lines: &[u8]) -> Result<(), SystemError> {
    let mut stdout = io::stdout();
    stdout.write_all(lines).and_then(|()| stdout.flush()).context("cannot write to stdout")
}

/// Writes whole lines to stderr, where a failure has nowhere to be reported.
pub(crate) fn remark(lines: &[u8]) {
    let _ = io::stderr().write_all(lines);
}
