//! runlimit: runs a program under new soft limits.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::os::unix::ffi::OsStrExt;

use clap::{Arg, ArgMatches, Args, Command, FromArgMatches, Parser, value_parser};

use super::operands;
use super::steps::limits::{LIMIT_KINDS, LimitKind, LimitValue, MEMORY_LETTER};
use crate::cli::{self, CliResult, CommandLine, Failure, Program};
use crate::text::{decimal, escaped};
use crate::text_file::{Source, TextFile};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runlimit");

const USAGE: &str = "runlimit [-hV] [-Ev] [-F file] [-acdflmoprst value] program [arg ...]";

const NOTES: &str = "\
A value is a number, or ^ for the hard limit, which is also the maximum.
Options override the file, and the file overrides the environment.";

/// Run a program under new soft resource limits.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    #[command(flatten)]
    limits: LimitOptions,
    /// Read lines such as RLIMIT_NOFILE=4096; - is stdin
    #[arg(short = 'F', long, value_name = "FILE")]
    file: Option<OsString>,
    /// Read limits from environment variables such as RLIMIT_NOFILE
    #[arg(short = 'E', long)]
    environment: bool,
    /// Warn of a value above the hard limit
    #[arg(short, long)]
    verbose: bool,
    /// The program to run, and its arguments
    #[arg(trailing_var_arg = true, value_name = "PROGRAM")]
    operands: Vec<OsString>,
}

/// The value that the command line gives for each of [`LIMIT_KINDS`].
///
/// clap's derive macro cannot make these options: they come from that table, and `-m` overrides
/// only the options that precede it on the command line.
struct LimitOptions([Option<OsString>; LIMIT_KINDS.len()]);

const MEMORY_OPTION: &str = "memory";

impl Args for LimitOptions {
    fn augment_args(mut command: Command) -> Command {
        let option = |letter, name, help| {
            Arg::new(name)
                .short(letter)
                .long(name)
                .help(help)
                .value_name("VALUE")
                .value_parser(value_parser!(OsString))
        };
        for kind in &LIMIT_KINDS {
            command = command.arg(option(kind.letter, kind.option, kind.help));
        }
        command.arg(option(
            MEMORY_LETTER,
            MEMORY_OPTION,
            "All of -a, -d, -l and -s",
        ))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for LimitOptions {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let text_for = |kind: &LimitKind| {
            let is_overridden = kind.is_selected_by(MEMORY_LETTER)
                && matches.index_of(MEMORY_OPTION) > matches.index_of(kind.option);
            let option = if is_overridden {
                MEMORY_OPTION
            } else {
                kind.option
            };
            matches.get_one(option).cloned()
        };
        Ok(Self(LIMIT_KINDS.each_ref().map(text_for)))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

/// The value for one limit, from the first source that had one.
struct Choice {
    kind: &'static LimitKind,
    value: Option<LimitValue>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([], invocation) = operands(&self.operands, [])?;
        let mut choices = LIMIT_KINDS
            .each_ref()
            .map(|kind| Choice { kind, value: None });
        choose_from_options(&mut choices, &self.limits)?;
        if let Some(file) = &self.file {
            choose_from_file(&mut choices, Source::from_operand(file))?;
        }
        if self.environment {
            choose_from_environment(&mut choices)?;
        }

        // The arguments are laid out and the warnings are written first, because a new limit may
        // forbid a large allocation or a write.
        let program = invocation.prepare()?;
        if self.verbose {
            for Choice { kind, value } in &choices {
                let hard = kind.hard()?;
                if matches!(value, Some(LimitValue::Number(number)) if *number > hard) {
                    cli::warn(format_args!("{kind} is cut down to its hard limit, {hard}"));
                }
            }
        }
        for Choice { kind, value } in choices {
            if let Some(value) = value {
                kind.set(value)?;
            }
        }
        Err(program.execute().into())
    }
}

fn choose_from_options(
    choices: &mut [Choice],
    LimitOptions(texts): &LimitOptions,
) -> Result<(), Failure> {
    for (choice, text) in choices.iter_mut().zip(texts) {
        if let Some(text) = text {
            choice.value = Some(parse(choice.kind, text.as_bytes())?);
        }
    }
    Ok(())
}

fn choose_from_file(choices: &mut [Choice], source: Source) -> Result<(), Failure> {
    for line in TextFile::read(source)?.entries() {
        let line = line?;
        let (name, text) = match line.assignment() {
            ([], _) => continue,
            (name, Some(text)) => (name, text),
            (_, None) => return Err(line.malformed("there is no '='").into()),
        };
        let is_named = |kind: &LimitKind| {
            kind.names
                .iter()
                .any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
        };
        let Some(choice) = choices.iter_mut().find(|choice| is_named(choice.kind)) else {
            let name = escaped(OsStr::from_bytes(name));
            return Err(line
                .malformed(format_args!("there is no limit called '{name}'"))
                .into());
        };
        if choice.value.is_none() {
            choice.value = Some(parse(format_args!("{line}: {}", choice.kind), text)?);
        }
    }
    Ok(())
}

fn choose_from_environment(choices: &mut [Choice]) -> Result<(), Failure> {
    for choice in choices {
        // RLIMIT_VMEM overrides RLIMIT_AS, so the names are tried in reverse.
        for name in choice.kind.names.iter().rev() {
            if choice.value.is_none()
                && let Some(text) = env::var_os(name)
            {
                choice.value = Some(parse(format_args!("${name}"), text.as_bytes())?);
            }
        }
    }
    Ok(())
}

/// Parses a value. `=`, `^` and `_` all mean the hard limit, and any text after one of them and a
/// blank is ignored. `what` names the value's source in the error message.
fn parse(what: impl Display, text: &[u8]) -> Result<LimitValue, Failure> {
    if let [b'=' | b'^' | b'_'] | [b'=' | b'^' | b'_', b' ' | b'\t', ..] = text {
        return Ok(LimitValue::Hard);
    }
    let text = OsStr::from_bytes(text);
    decimal(text).map(LimitValue::Number).ok_or_else(|| {
        Failure::usage(format_args!(
            "{what} must be ^ or a whole number below 2^64, not '{}'",
            escaped(text)
        ))
    })
}
