//! perpctl's subcommands, whose names have to be spelt in full. Each exits 0 on success, and 1 if a
//! service is not in the requested state.
//!
//! To add a subcommand, add a module here, a variant to [`NamedCommand`], and an arm to its `run`.

mod advice;
mod events;
mod lint;
mod logs;
mod new;
mod reexec;
mod selection;
mod start_stop;
mod status;
mod waiter;

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::time::Duration;

use clap::{Args, Subcommand};

use crate::cli;
use crate::cli::{Checked, CliResult, Failure, checked, whole_number};
use crate::error::SystemError;
use crate::proto::Aim;
use crate::text::escaped;
use crate::tools::common::target::{BaseOption, DaemonTarget};
use selection::Services;

#[derive(Subcommand)]
pub(crate) enum NamedCommand {
    /// Write a service that runs a program
    #[command(override_usage = new::USAGE, after_help = new::NOTES)]
    New(new::Arguments),
    /// Check service directories for errors
    #[command(override_usage = lint::USAGE, after_help = lint::NOTES)]
    Lint(Services),
    /// Start services and their dependencies, and wait until they are ready
    #[command(override_usage = start_stop::START_USAGE, after_help = start_stop::START_NOTES)]
    Start(start_stop::Arguments),
    /// Stop services, and wait until they are down
    #[command(override_usage = start_stop::STOP_USAGE, after_help = start_stop::STOP_NOTES)]
    Stop(start_stop::Arguments),
    /// Stop and start services, and wait until they are ready again
    #[command(override_usage = start_stop::RESTART_USAGE, after_help = start_stop::RESTART_NOTES)]
    Restart(start_stop::Arguments),
    /// Print a table of states and reasons
    #[command(override_usage = status::USAGE, after_help = status::NOTES)]
    Status(status::Arguments),
    /// The same as status
    #[command(override_usage = status::LIST_USAGE, after_help = status::LIST_NOTES)]
    List(status::Arguments),
    /// Print the last lines of the services' logs
    #[command(override_usage = logs::USAGE, after_help = logs::NOTES)]
    Logs(logs::Arguments),
    /// Print a line for each change of state
    #[command(override_usage = events::USAGE, after_help = events::NOTES)]
    Events(events::Arguments),
    /// Upgrade perpd in place, without stopping any service
    #[command(override_usage = reexec::USAGE, after_help = reexec::NOTES)]
    Reexec,
}

// The options that every command accepts. This is not a doc comment, because clap would use that in
// place of perpctl's own description.
#[derive(Args)]
pub(crate) struct SharedOptions {
    #[command(flatten)]
    pub base: BaseOption,
    /// Report errors only
    #[arg(short, long, global = true)]
    pub quiet: bool,
}

// Hidden copies of the subcommands' options, which may also stand before the subcommand's name, as
// in `perpctl -f logs web`.
#[derive(Args)]
pub(crate) struct EarlyOptions {
    #[arg(long, hide = true, value_parser = checked(start_stop::parse_timeout))]
    timeout: Option<Checked<Duration>>,
    #[arg(long, hide = true)]
    json: bool,
    #[arg(short, long, hide = true)]
    follow: bool,
    #[arg(short = 'n', long, hide = true, value_parser = checked(whole_number))]
    lines: Option<Checked<u32>>,
    #[arg(long, hide = true)]
    log: Option<OsString>,
}

impl EarlyOptions {
    /// Moves the options that belong to `command` into it. An option that was also given after the
    /// command's name keeps that later value.
    pub fn move_into(&mut self, command: &mut NamedCommand) {
        match command {
            NamedCommand::Start(own) | NamedCommand::Stop(own) | NamedCommand::Restart(own) => {
                own.timeout = own.timeout.take().or(self.timeout.take());
            }
            NamedCommand::Logs(own) => {
                own.follow |= std::mem::take(&mut self.follow);
                own.lines = own.lines.take().or(self.lines.take());
            }
            NamedCommand::Events(own) => own.json |= std::mem::take(&mut self.json),
            NamedCommand::Status(own) | NamedCommand::List(own) => {
                own.json |= std::mem::take(&mut self.json);
            }
            NamedCommand::New(own) => own.log = own.log.take().or(self.log.take()),
            NamedCommand::Lint(_) | NamedCommand::Reexec => {}
        }
    }

    /// Fails if an option is left that no command has taken.
    pub fn reject_unused(&self) -> Result<(), Failure> {
        for (name, is_given) in [
            ("timeout", self.timeout.is_some()),
            ("json", self.json),
            ("follow", self.follow),
            ("lines", self.lines.is_some()),
            ("log", self.log.is_some()),
        ] {
            if is_given {
                return Err(misplaced_option(name));
            }
        }
        Ok(())
    }
}

pub(crate) fn misplaced_option(name: &str) -> Failure {
    Failure::usage(format_args!("--{name} does not go with this command"))
}

impl NamedCommand {
    pub fn run(self, shared: &SharedOptions) -> CliResult {
        match self {
            Self::New(arguments) => new::run(arguments, shared),
            Self::Lint(services) => lint::run(&services, shared),
            Self::Start(arguments) => start_stop::run(arguments, shared, Aim::Start),
            Self::Stop(arguments) => start_stop::run(arguments, shared, Aim::Stop),
            Self::Restart(arguments) => start_stop::run(arguments, shared, Aim::Restart),
            Self::Status(arguments) | Self::List(arguments) => status::run(&arguments, shared),
            Self::Logs(arguments) => logs::run(arguments, shared),
            Self::Events(arguments) => events::run(&arguments, shared),
            Self::Reexec => reexec::run(shared),
        }
    }
}

/// Changes to the base directory that the options choose.
fn enter(shared: &SharedOptions) -> Result<DaemonTarget, SystemError> {
    DaemonTarget::from_option(&shared.base).map(DaemonTarget::with_remedies)
}

/// Builds a line of output around a name. Unlike in the classic commands, the name is fully
/// escaped.
fn line(before: &str, name: &OsStr, after: impl Display) -> Vec<u8> {
    format!("{before}{}{after}\n", escaped(name)).into_bytes()
}

/// Prints `error: NAME: PROBLEM` on stderr.
fn report_error(name: &OsStr, problem: impl Display) {
    cli::eprint(&line("error: ", name, format_args!(": {problem}")));
}
