//! perp 2.07's commands, which send one request for each service and do not wait.

use std::ffi::{OsStr, OsString};

use nix::sys::signal::Signal;

use super::commands::SharedOptions;
use super::words;
use crate::base;
use crate::cli::{self, Exit, Failure, Outcome};
use crate::error::SystemError;
use crate::proto::{Command, ErrorCode, ServiceKey, Target};
use crate::text::escaped;
use crate::tools::common::operand;
use crate::tools::common::query::StatusQuery;
use crate::tools::common::target::DaemonTarget;
use crate::tools::line;

const NOT_ACTIVATED: &str = "service directory not activated";

#[derive(Clone, Copy)]
enum ClassicCommand {
    Send(Command),
    Activate,
    Deactivate,
}

pub(super) fn run(
    word: &OsStr,
    operands: &[OsString],
    target: Target,
    shared: &SharedOptions,
) -> Outcome {
    let classic_command = parse_command(word, target)?;
    if operands.is_empty() {
        return Err(Failure::usage("no service was named"));
    }
    let daemon = DaemonTarget::from_option(&shared.base)?;
    let mut tally = Tally {
        quiet: shared.quiet,
        succeeded: 0,
        exit: Exit::Success,
    };

    if let ClassicCommand::Send(command) = classic_command {
        let mut query = StatusQuery::new(&daemon)?;
        for name in operands {
            let mut result = send(&mut query, name, command, target)?;
            // KILL is the way out for an old service that keeps its replacement waiting.
            if (command == Command::Kill || (word.len() > 1 && result.is_err()))
                && send_to_replaced(&mut query, name, command, target)?
            {
                result = Ok(());
            }
            tally.record(name, "ok", result);
        }
    } else {
        let active = matches!(classic_command, ClassicCommand::Activate);
        let change = if active { "activation" } else { "deactivation" };
        for name in operands {
            tally.record(name, &format!("set for {change}"), set_active(name, active));
        }
        daemon.signal(Signal::SIGHUP)?;
        if !tally.quiet {
            let (count, plural) = (tally.succeeded, if tally.succeeded == 1 { "" } else { "s" });
            cli::eprint(
                format!("rescan triggered for {change} set on {count} service{plural}\n")
                    .as_bytes(),
            );
        }
    }
    Ok(tally.exit)
}

fn parse_command(word: &OsStr, target: Target) -> Result<ClassicCommand, Failure> {
    let letter = word.as_encoded_bytes().first().copied().unwrap_or_default();
    match (letter, Command::from_letter(letter)) {
        (b'A', _) => Ok(ClassicCommand::Activate),
        (b'X', _) => Ok(ClassicCommand::Deactivate),
        (_, Some(Command::UpBoth | Command::DownBoth)) if target.logger => {
            Err(Failure::usage(format_args!(
                "'{}' is for both processes, so it cannot go with -L",
                escaped(word)
            )))
        }
        (_, Some(command)) => Ok(ClassicCommand::Send(command)),
        (_, None) => Err(words::unknown(word)),
    }
}

/// The inner error concerns this service alone.
fn send(
    query: &mut StatusQuery,
    name: &OsStr,
    command: Command,
    target: Target,
) -> Result<Result<(), String>, SystemError> {
    let directory = match operand::examine(name) {
        Ok(directory) => directory,
        Err(problem) => return Ok(Err(problem.to_string())),
    };
    let active = base::is_active(&directory);
    // A service that is stuck deactivating is no longer sticky, and KILL is the way out.
    if !active && command != Command::Kill {
        return Ok(Err(NOT_ACTIVATED.to_owned()));
    }
    let answer = query.daemon.answer(query.client.command(
        ServiceKey::from(&directory),
        command,
        target,
    ))?;
    Ok(answer.map_err(|code| match code {
        ErrorCode::ENOENT if !active => NOT_ACTIVATED.to_owned(),
        code => format!("error reported in reply: {code}"),
    }))
}

/// Sends the command to the services that perpd still runs under this name. `false` if none took it.
fn send_to_replaced(
    query: &mut StatusQuery,
    name: &OsStr,
    command: Command,
    target: Target,
) -> Result<bool, SystemError> {
    let mut is_taken = false;
    for old in query.find_replaced(name)? {
        is_taken |= query
            .daemon
            .answer(query.client.command(old.service, command, target))?
            .is_ok();
    }
    Ok(is_taken)
}

fn set_active(name: &OsStr, active: bool) -> Result<(), String> {
    let directory = operand::examine(name).map_err(|problem| problem.to_string())?;
    operand::set_active(name, &directory, active)
}

struct Tally {
    quiet: bool,
    succeeded: usize,
    exit: Exit,
}

impl Tally {
    fn record(&mut self, name: &OsStr, success: &str, result: Result<(), String>) {
        match result {
            Ok(()) => {
                self.succeeded += 1;
                if !self.quiet {
                    cli::eprint(&line("", name, format_args!(": {success}")));
                }
            }
            Err(problem) => {
                self.exit = Exit::System;
                cli::eprint(&line("error: ", name, format_args!(": {problem}")));
            }
        }
    }
}
