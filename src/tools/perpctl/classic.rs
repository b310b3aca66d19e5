//! The classic commands of perpctl, which perp 2.07 had. Only a command's first letter counts. Each
//! acts on one service at a time, and does not wait for the effect.

use std::ffi::{OsStr, OsString};

use nix::sys::signal::Signal;

use super::commands::SharedOptions;
use super::words;
use crate::base;
use crate::cli::{self, CliResult, Exit, Failure};
use crate::error::SystemError;
use crate::proto::{Command, ErrorCode, ServiceKey, Target};
use crate::text::escaped;
use crate::tools::common::operand::{self, StickyBit};
use crate::tools::common::query::StatusQuery;
use crate::tools::common::target::DaemonTarget;
use crate::tools::line;

const NOT_ACTIVATED: &str = "service directory not activated";

#[derive(Clone, Copy)]
enum ClassicCommand {
    /// Sends this command to perpd.
    Send(Command),
    /// `A` sets the sticky bit and `X` clears it. Both then trigger a scan.
    ChangeStickyBit(StickyBit),
}

pub(super) fn run(
    word: &OsStr,
    operands: &[OsString],
    target: Target,
    shared: &SharedOptions,
) -> CliResult {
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

    match classic_command {
        ClassicCommand::Send(command) => {
            let mut query = StatusQuery::new(&daemon)?;
            let is_single_letter = word.len() <= 1;
            for name in operands {
                let mut result = send(&mut query, name, command, target)?;
                // `kill` always goes to a replaced service too, because it is the way to end one
                // that keeps its replacement waiting. Another command goes there only if it has
                // failed otherwise, and was given as more than a single letter.
                let tries_replaced =
                    command == Command::Kill || (!is_single_letter && result.is_err());
                if tries_replaced && send_to_replaced(&mut query, name, command, target)? {
                    result = Ok(());
                }
                tally.record(name, "ok", result);
            }
        }
        ClassicCommand::ChangeStickyBit(wanted) => {
            let change = match wanted {
                StickyBit::Set => "activation",
                StickyBit::Clear => "deactivation",
            };
            for name in operands {
                let result = change_sticky_bit(name, wanted);
                tally.record(name, &format!("set for {change}"), result);
            }
            daemon.signal(Signal::SIGHUP)?;
            if !tally.quiet {
                let count = tally.succeeded;
                let plural = if count == 1 { "" } else { "s" };
                let text =
                    format!("rescan triggered for {change} set on {count} service{plural}\n");
                cli::eprint(text.as_bytes());
            }
        }
    }
    Ok(tally.exit)
}

fn parse_command(word: &OsStr, target: Target) -> Result<ClassicCommand, Failure> {
    let letter = word.as_encoded_bytes().first().copied().unwrap_or_default();
    match (letter, Command::from_letter(letter)) {
        (b'A', _) => Ok(ClassicCommand::ChangeStickyBit(StickyBit::Set)),
        (b'X', _) => Ok(ClassicCommand::ChangeStickyBit(StickyBit::Clear)),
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

/// Sends the command to the service in the directory `name`. The inner error concerns only this
/// service, and the outer one ends the program.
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
    // A service that is stuck in its deactivation has no sticky bit, and `kill` is the way to end
    // it.
    if !active && command != Command::Kill {
        return Ok(Err(NOT_ACTIVATED.to_owned()));
    }
    let reply = query
        .client
        .command(ServiceKey::from(&directory), command, target);
    let answer = query.daemon.answer(reply)?;
    Ok(answer.map_err(|code| match code {
        ErrorCode::ENOENT if !active => NOT_ACTIVATED.to_owned(),
        code => format!("error reported in reply: {code}"),
    }))
}

/// Sends the command to the services that perpd still supervises under this name, although the name
/// no longer leads to their directories. Returns true if any of them accepted it.
fn send_to_replaced(
    query: &mut StatusQuery,
    name: &OsStr,
    command: Command,
    target: Target,
) -> Result<bool, SystemError> {
    let mut is_accepted = false;
    for old in query.find_replaced(name)? {
        let reply = query.client.command(old.service, command, target);
        if query.daemon.answer(reply)?.is_ok() {
            is_accepted = true;
        }
    }
    Ok(is_accepted)
}

fn change_sticky_bit(name: &OsStr, wanted: StickyBit) -> Result<(), String> {
    let directory = operand::examine(name).map_err(|problem| problem.to_string())?;
    operand::change_sticky_bit(name, &directory, wanted)
}

/// Prints the result for each service, and keeps the count of successes and the exit code.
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
