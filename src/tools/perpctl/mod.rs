//! perpctl's command line. A command is either a subcommand such as `start`, which `commands`
//! implements, or one of perp 2.07's classic commands such as `up`, which `classic` implements.

mod classic;
pub(crate) mod commands;
pub(crate) mod words;

use std::ffi::{OsStr, OsString};

use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::cli::{self, CliResult, CommandLine, Exit, Failure, Program};
use crate::proto::Target;
use crate::sys::{entry, foreground};
use commands::{EarlyOptions, NamedCommand, SharedOptions, misplaced_option};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpctl");

const USAGE: &str = "perpctl [-hV] [-b basedir] [-g] [-L] [-q] command [sv ...]";

const NOTES: &str = "\
These commands do not wait. In a script only their first letter counts:
  up, down, once     Keep it running; stop it; run it without restarting
  Up, Down           The same for both the service and its logger
  A, X               Activate; deactivate. These outlast a reboot
  pause, continue    Send STOP; send CONT
  alarm, hup, interrupt, kill, quit, term, winch, 1, 2
                     Send that signal (1 and 2 are USR1 and USR2)

Examples:
  perpctl new --log /var/log/web web -- python3 -m http.server
  perpctl start web && perpctl logs -f web
  perpctl term web    (web ends, and is restarted)

'perpctl COMMAND --help' shows a command's options and examples.";

/// Start, stop, signal and examine the services that perpd supervises.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    #[command(flatten)]
    top: TopLevel,
    #[command(subcommand)]
    command: Option<NamedCommand>,
}

// The command line apart from the subcommands. This is not a doc comment, because clap would use
// that in place of perpctl's own description.
#[derive(Args)]
struct TopLevel {
    #[command(flatten)]
    shared: SharedOptions,
    /// Signal the whole process group
    #[arg(short, long)]
    group: bool,
    /// Act on the logger, not the main process
    #[arg(short = 'L', long)]
    logger: bool,
    #[command(flatten)]
    early: EarlyOptions,
    /// One of the commands that do not wait, and its services
    #[arg(trailing_var_arg = true, hide = true, num_args = 1.., value_names = ["CLASSIC", "SV"])]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        match self.command {
            Some(command) => self.top.run_subcommand(command),
            None => self.top.run_operands(),
        }
    }

    /// Leaves the subcommands out of the parser unless the command line names one, because defining
    /// them would add a fifth to the run time of `perpctl up`.
    fn command_for_words(words: &[OsString]) -> clap::Command {
        if words.iter().any(|word| is_subcommand(word)) {
            return Self::command();
        }
        TopLevel::augment_args(clap::Command::new(PROGRAM.name)).override_usage(USAGE)
    }
}

impl TopLevel {
    fn run_subcommand(mut self, mut command: NamedCommand) -> CliResult {
        if self.group {
            return Err(misplaced_option("group"));
        }
        if self.logger {
            return Err(misplaced_option("logger"));
        }
        self.early.move_into(&mut command);
        self.early.reject_unused()?;
        command.run(&self.shared)
    }

    /// Handles a command line in which clap has found no subcommand.
    fn run_operands(self) -> CliResult {
        let [word, services @ ..] = &self.operands[..] else {
            return Err(Failure::usage("no command was given"));
        };
        if is_subcommand(word) {
            return Ok(PROGRAM.run(without_dashes_before(self.operands.len())));
        }
        // In a script, `perpctl help web` sends SIGHUP because of its first letter, as in perp
        // 2.07. A perpctl that leads the terminal's foreground group was typed by a person instead,
        // so it prints help, and rejects words that only happen to begin with a command's letter.
        if word == "help" && (services.is_empty() || foreground::leads_foreground_group()) {
            return help(services);
        }
        if !words::is_form_of_classic_command(word) && foreground::leads_foreground_group() {
            return Err(words::unknown(word));
        }
        self.early.reject_unused()?;
        classic::run(
            word,
            services,
            Target {
                logger: self.logger,
                group: self.group,
            },
            &self.shared,
        )
    }
}

fn is_subcommand(word: &OsStr) -> bool {
    word.to_str().is_some_and(NamedCommand::has_subcommand)
}

/// Returns the command line without the `--` that stands before its last `operand_count` words.
///
/// `perpctl -- start web` is a valid command, but after a `--` clap looks for no subcommand.
fn without_dashes_before(operand_count: usize) -> Vec<OsString> {
    let mut words = entry::command_line_words();
    let first_operand = words.len().saturating_sub(operand_count);
    words.drain(first_operand.saturating_sub(1)..first_operand);
    words
}

fn help(topics: &[OsString]) -> CliResult {
    let subcommand = match topics {
        [] => None,
        [topic] => match topic.to_str() {
            Some(name) if NamedCommand::has_subcommand(name) => Some(name),
            _ if topic == "help" || words::is_form_of_classic_command(topic) => None,
            _ => return Err(words::unknown(topic)),
        },
        _ => return Err(Failure::usage("help takes one command")),
    };
    cli::print(PROGRAM.help(subcommand).as_bytes())?;
    Ok(Exit::Success)
}
