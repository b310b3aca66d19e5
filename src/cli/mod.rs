//! What every program's command line has in common: getopt's rules, help, errors and exit codes.

mod arguments;
mod getopt;
mod output;
mod switch;

use std::ffi::OsString;
use std::fmt::Display;

use nix::sys::signal::Signal;

pub(crate) use arguments::{Arguments, number};
#[cfg(feature = "companions")]
pub(crate) use output::mention;
pub(crate) use output::{print, remark, warn};
#[cfg(feature = "companions")]
pub(crate) use switch::OWN_GRAMMAR;
pub(crate) use switch::{Switch, flag, option};

use crate::sys::signals;
use crate::text::SystemError;
use crate::text_file::Malformed;
use output::{PROGRAM_NAME, program_name};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// A program's exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// It did what was asked.
    Success,
    /// The answer is no.
    No,
    /// The command line is wrong.
    Usage,
    /// The system failed it.
    System,
    /// That of another process, passed on.
    Relayed(u8),
}

impl Exit {
    /// The number.
    pub fn code(self) -> u8 {
        match self {
            Self::Success => 0,
            Self::No => 1,
            Self::Usage => 100,
            Self::System => 111,
            Self::Relayed(code) => code,
        }
    }
}

/// Why a program gives up.
#[derive(Debug)]
pub(crate) enum Failure {
    Usage(String),
    System(SystemError),
    /// As `System`, where no `errno` would add anything.
    Refusal(String),
}

impl Failure {
    pub fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    pub fn refusal(message: impl Display) -> Self {
        Self::Refusal(message.to_string())
    }

    pub fn exit(&self) -> Exit {
        match self {
            Self::Usage(_) => Exit::Usage,
            Self::System(_) | Self::Refusal(_) => Exit::System,
        }
    }

    pub fn report(&self) {
        // The exit code is to tell of this failure, not of a limit on the file that stderr is.
        let _ = signals::ignore(Signal::SIGXFSZ);
        let name = program_name();
        let line = match self {
            Self::Usage(message) => format!("{name} usage error: {message}\n"),
            Self::System(error) => format!("{name} fatal: {error}\n"),
            Self::Refusal(message) => format!("{name} fatal: {message}\n"),
        };
        remark(line.as_bytes());
    }
}

impl From<SystemError> for Failure {
    fn from(error: SystemError) -> Self {
        Self::System(error)
    }
}

impl From<Malformed> for Failure {
    fn from(error: Malformed) -> Self {
        Self::refusal(error)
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
    pub options: fn() -> Vec<Switch>,
    pub body: fn(&Arguments) -> Outcome,
}

impl Program {
    pub fn run(&self, arguments: Vec<OsString>) -> Exit {
        PROGRAM_NAME.get_or_init(|| self.name);
        self.parse_and_run(arguments).unwrap_or_else(|failure| self.give_up(&failure))
    }

    pub fn give_up(&self, failure: &Failure) -> Exit {
        PROGRAM_NAME.get_or_init(|| self.name);
        failure.report();
        if let Failure::Usage(_) = failure {
            remark(format!("usage: {}\n", self.usage).as_bytes());
        }
        failure.exit()
    }

    fn parse_and_run(&self, arguments: Vec<OsString>) -> Outcome {
        self.obey(&self.parse(arguments)?, self.body)
    }

    /// For a command whose first operand is a word after which options may come anywhere, up to `--`.
    pub fn run_word(&self, earlier: &Arguments, body: impl FnOnce(&Arguments) -> Outcome) -> Outcome {
        let (mut given, mut operands) = (earlier.given.clone(), Vec::new());
        let mut sides = earlier.operands.splitn(2, |word| word == "--");
        let mut unread = sides.next().unwrap_or_default().to_vec();
        while !unread.is_empty() {
            let is_operand = |word: &&OsString| word.len() < 2 || !word.as_encoded_bytes().starts_with(b"-");
            operands.extend(unread.drain(..unread.iter().take_while(is_operand).count()));
            unread.insert(0, self.name.into());
            let more = self.parse(unread)?;
            given.extend(more.given);
            unread = more.operands;
        }
        let after_dashes = sides.next();
        let before_dashes = after_dashes.map(|_| operands.len());
        operands.extend_from_slice(after_dashes.unwrap_or_default());
        self.obey(&Arguments { given, operands, before_dashes, invoked_as: earlier.invoked_as.clone() }, body)
    }

    fn obey(&self, arguments: &Arguments, body: impl FnOnce(&Arguments) -> Outcome) -> Outcome {
        if arguments.flag("h") {
            remark(self.help().as_bytes());
        } else if arguments.flag("V") {
            remark(format!("version: {} {VERSION} (perp-rs)\n", self.name).as_bytes());
        } else if arguments.flag("help") {
            print(self.help().as_bytes())?;
        } else if arguments.flag("version") {
            print(format!("{} {VERSION} (perp-rs)\n", self.name).as_bytes())?;
        } else {
            return body(arguments);
        }
        Ok(Exit::Success)
    }

    fn parse(&self, mut arguments: Vec<OsString>) -> Result<Arguments, Failure> {
        let invoked_as = if arguments.is_empty() { self.name.into() } else { arguments.remove(0) };
        let (given, operands) = getopt::divide(&self.switches(), arguments)?;
        Ok(Arguments { given, operands, before_dashes: None, invoked_as })
    }

    pub fn switches(&self) -> Vec<Switch> {
        let mut all = (self.options)();
        all.extend(switch::COMMON);
        all
    }

    fn help(&self) -> String {
        let Self { usage, about, notes, .. } = self;
        let options = switch::table(&self.switches());
        format!("{}\n", format!("usage: {usage}\n\n{about}\n\n{options}\n{notes}").trim_end())
    }
}
