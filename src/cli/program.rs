//! Parsing a program's command line with clap, and running the program.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use clap::builder::ValueParser;
use clap::{Arg, ArgAction, ArgMatches, Command, Parser};

use super::output::{PROGRAM_NAME, eprint, print};
use super::values::{self, protect_equals_sign};
use super::{CliResult, Exit, Failure, usage_errors};
use crate::sys::entry;

const VERSION: &str = env!("CARGO_PKG_VERSION");

const HELP_TEMPLATE: &str = "usage: {usage}\n\n{about}\n\n{all-args}{after-help}";

/// A program's typed arguments, and what the program does with them.
///
/// Options end at the first operand, as with getopt. So each program declares its operands as one
/// list with `trailing_var_arg`: between two separate operands clap would go on reading options.
pub(crate) trait CommandLine: Parser {
    fn run(self) -> CliResult;

    /// The clap definition with which to parse `words`, the whole command line. To start faster, a
    /// program may leave out the parts that these words cannot use.
    fn command_for_words(_words: &[OsString]) -> Command {
        Self::command()
    }
}

/// A program's name and its [`CommandLine`] implementation, with the type erased so that programs
/// can be kept in one list.
#[derive(Clone, Copy)]
pub(crate) struct Program {
    pub name: &'static str,
    /// Builds the full clap definition.
    define: fn() -> Command,
    /// Builds the definition for one command line; see [`CommandLine::command_for_words`].
    define_for_words: fn(&[OsString]) -> Command,
    /// Converts the parsed arguments to the program's own type, and runs the program.
    body: fn(&mut ArgMatches) -> CliResult,
}

impl Program {
    pub const fn new<T: CommandLine>(name: &'static str) -> Self {
        Self {
            name,
            define: T::command,
            define_for_words: T::command_for_words,
            body: |matches| match T::from_arg_matches_mut(matches) {
                Ok(arguments) => arguments.run(),
                Err(error) => Err(usage_errors::convert(&error, &T::command())),
            },
        }
    }

    /// Parses `arguments`, which include `argv[0]`, runs the program, and reports any error.
    pub fn run(&self, arguments: Vec<OsString>) -> Exit {
        PROGRAM_NAME.get_or_init(|| self.name);
        let mut command = self.add_shared_options((self.define_for_words)(&arguments));
        let arguments = arguments.into_iter().skip(1).map(protect_equals_sign);
        let mut matches = match command.try_get_matches_from_mut(arguments) {
            Ok(matches) => matches,
            Err(error) => {
                // clap gives a `bin_name` only to the subcommand that it has begun to parse.
                let entered = command
                    .get_subcommands()
                    .find(|subcommand| subcommand.get_bin_name().is_some());
                let failure = usage_errors::convert(&error, &command);
                return report(&failure, || self.usage(entered.map(Command::get_name)));
            }
        };
        let subcommand = matches.subcommand_name().map(str::to_owned);
        let outcome = match InfoRequest::of(&matches) {
            Some(request) => self.print_info(request, subcommand.as_deref()),
            None => {
                // perpd and the loggers are long-lived, so free the definition before running them.
                drop(command);
                (self.body)(&mut matches)
            }
        };
        match outcome {
            Ok(exit) => exit,
            Err(failure) => report(&failure, || self.usage(subcommand.as_deref())),
        }
    }

    /// Reports a failure that was found before the command line was parsed.
    pub fn fail(&self, failure: &Failure) -> Exit {
        PROGRAM_NAME.get_or_init(|| self.name);
        report(failure, || self.usage(None))
    }

    /// The program's definition, with the settings and options that all programs share.
    pub fn command(&self) -> Command {
        self.add_shared_options((self.define)())
    }

    fn add_shared_options(&self, definition: Command) -> Command {
        // These are plain flags and not clap's own, which would act before the rest of the line is
        // checked, and could not print to stderr.
        let flag = |id| {
            Arg::new(id)
                .action(ArgAction::SetTrue)
                .global(true)
                .display_order(1000)
        };
        let command = definition
            .name(self.name)
            .bin_name(self.name)
            .no_binary_name(true)
            .args_override_self(true)
            .disable_help_flag(true)
            .disable_help_subcommand(true)
            .arg(flag("short-help").short('h').hide(true))
            .arg(flag("short-version").short('V').hide(true))
            .arg(
                flag("help")
                    .long("help")
                    .help("Print this help (-h: to stderr)"),
            )
            .arg(
                flag("version")
                    .long("version")
                    .help("Print the version (-V: to stderr)"),
            );
        with_shared_settings(command)
    }

    /// The help page of the program, or of one of its subcommands.
    pub fn help(&self, subcommand: Option<&str>) -> String {
        let help = self.command_for(subcommand).render_help().to_string();
        format!("{}\n", help.trim_end())
    }

    fn usage(&self, subcommand: Option<&str>) -> String {
        self.command_for(subcommand).render_usage().to_string()
    }

    fn command_for(&self, subcommand: Option<&str>) -> Command {
        let mut command = self.command();
        command.build();
        match subcommand.and_then(|name| command.find_subcommand(name)) {
            Some(subcommand) => subcommand.clone(),
            None => command,
        }
    }

    fn print_info(&self, request: InfoRequest, subcommand: Option<&str>) -> CliResult {
        let version = format!("{} {VERSION} (perp-rs)\n", self.name);
        match request {
            InfoRequest::HelpToStderr => eprint(self.help(subcommand).as_bytes()),
            InfoRequest::VersionToStderr => eprint(format!("version: {version}").as_bytes()),
            InfoRequest::Help => print(self.help(subcommand).as_bytes())?,
            InfoRequest::Version => print(version.as_bytes())?,
        }
        Ok(Exit::Success)
    }
}

/// An option that prints help or the version instead of running the program.
#[derive(Clone, Copy)]
enum InfoRequest {
    HelpToStderr,
    VersionToStderr,
    Help,
    Version,
}

impl InfoRequest {
    fn of(matches: &ArgMatches) -> Option<Self> {
        for (id, request) in [
            ("short-help", Self::HelpToStderr),
            ("short-version", Self::VersionToStderr),
            ("help", Self::Help),
            ("version", Self::Version),
        ] {
            if matches.get_flag(id) {
                return Some(request);
            }
        }
        None
    }
}

/// Gives a command and its subcommands getopt's rule for values: a value may be any word, even one
/// that is empty or begins with a dash.
fn with_shared_settings(command: Command) -> Command {
    let adapt = |mut argument: Arg| {
        if !argument.get_action().takes_values() {
            return argument;
        }
        if argument.get_value_parser().type_id() == ValueParser::os_string().type_id() {
            argument = argument.value_parser(values::any_word());
        }
        if argument.is_positional() {
            argument
        } else {
            argument.allow_hyphen_values(true)
        }
    };
    command
        .help_template(HELP_TEMPLATE)
        .mut_args(adapt)
        .mut_subcommands(with_shared_settings)
}

/// Prints `failure`, followed by the usage line if it is a usage error. Returns the exit code.
fn report(failure: &Failure, usage: impl FnOnce() -> String) -> Exit {
    failure.report();
    if let Failure::Usage(_) = failure {
        eprint(format!("usage: {}\n", usage().trim_start_matches("Usage: ")).as_bytes());
    }
    failure.exit()
}

/// `argv[0]`, if the program was given one.
pub(crate) fn invoked_as() -> Option<&'static OsStr> {
    entry::command_line()
        .first()
        .map(|word| OsStr::from_bytes(word.to_bytes()))
}

#[cfg(test)]
mod tests {
    use crate::programs::ALL;

    #[test]
    fn every_definition_passes_the_checks_of_clap() {
        for program in ALL {
            program.command().debug_assert();
            program
                .add_shared_options((program.define_for_words)(&[]))
                .debug_assert();
        }
    }

    #[test]
    fn every_program_stops_reading_options_at_its_first_operand() {
        for program in ALL {
            for operand in program.command().get_positionals() {
                assert!(
                    operand.is_trailing_var_arg_set(),
                    "{}: {}",
                    program.name,
                    operand.get_id()
                );
            }
        }
    }
}
