//! perpctl: gives orders, and activates and deactivates services.

use std::ffi::{OsStr, OsString};

use nix::sys::signal::Signal;

use super::site::{Site, base_option};
use super::{line, operand, operator};
use crate::base;
use crate::cli::{self, Arguments, Exit, Failure, Outcome, Program, flag, option};
use crate::client::Client;
use crate::proto::{Command, ErrorCode, ServiceKey, Target};
use crate::text::{SystemError, nearest, shown};

pub(crate) const PROGRAM: Program = Program {
    name: "perpctl",
    about: "Give a command to services that perpd supervises.",
    usage: "perpctl [-hV] [-b basedir] [-g] [-L] [-q] command sv [sv ...]",
    notes: "\
These are spelt in full, and options may follow them:
  new [--log DIR] NAME -- PROGRAM [ARG...]   write a service that runs a program
  lint [SV...]                   find what would keep services from working
  start [--timeout D] SV...      activate if need be, wait until ready, or say why not
  stop, restart                  likewise, and wait until it is down, or ready again
  status [SV...]                 a table of states and reasons
  logs [-f] [-n COUNT] SV        the last lines of its log
  events [--json] [SV...]        a line for each change of state
  reexec                         upgrade perpd in place; no service is disturbed

Of these, only the first letter counts, and none waits:
  up, down, once     keep it running; stop it; run it without restarting
  Up, Down           the same for both the service and its logger
  A, X               activate; deactivate
  pause, continue    send STOP; send CONT
  alarm, hup, interrupt, kill, quit, term, winch, 1, 2
                     send that signal (1 and 2 are USR1 and USR2)

Examples:
  perpctl new --log /var/log/web web -- python3 -m http.server
  perpctl start web && perpctl logs -f web
  perpctl term web    (web ends, and is restarted)",
    options: || {
        vec![
            base_option(),
            flag('g', "group", "Signal the whole process group"),
            flag('L', "logger", "Act on the logger, not the main process"),
            flag('q', "quiet", "Report errors only"),
            option(None, "timeout", "DURATION", "start, stop, restart: wait so long [default: 30s]"),
            flag(None, "json", "events: print a JSON object on each line"),
            flag('f', "follow", "logs: go on printing what is logged"),
            option('n', "lines", "COUNT", "logs: print so many [default: 20]"),
            option(None, "log", "DIR", "new: log to this directory with tinylog"),
        ]
    },
    body: run,
};

const NOT_ACTIVATED: &str = "service directory not activated";

/// Every command, as it is usually spelt.
pub(crate) fn words() -> impl Iterator<Item = &'static str> {
    let classic = "up down once Up Down A X pause continue alarm hup interrupt kill quit term winch 1 2";
    operator::WORDS.iter().map(|word| word.name).chain(classic.split(' '))
}

#[derive(Clone, Copy)]
enum Order {
    Send(Command),
    Activate,
    Deactivate,
}

fn run(arguments: &Arguments) -> Outcome {
    if let Some(word) = arguments.operands().next().and_then(|word| operator::find(word)) {
        return PROGRAM.run_word(arguments, |arguments| word.run(arguments));
    }
    let target = Target { logger: arguments.flag("logger"), group: arguments.flag("group") };
    let mut operands = arguments.operands();
    let order = parse_order(operands.next(), target)?;
    operator::refuse_other_options(arguments, &["group", "logger"])?;
    if operands.len() == 0 {
        return Err(Failure::usage("no service was named"));
    }
    let site = Site::from_option(arguments)?;
    let mut tally = Tally { quiet: arguments.flag("quiet"), succeeded: 0, exit: Exit::Success };

    if let Order::Send(command) = order {
        let mut perpd = site.connect()?;
        for name in operands {
            tally.record(name, "ok", send(&site, &mut perpd, name, command, target)?);
        }
    } else {
        let active = matches!(order, Order::Activate);
        let change = if active { "activation" } else { "deactivation" };
        for name in operands {
            tally.record(name, &format!("set for {change}"), set_active(name, active));
        }
        site.signal(Signal::SIGHUP)?;
        if !tally.quiet {
            let (count, plural) = (tally.succeeded, if tally.succeeded == 1 { "" } else { "s" });
            cli::remark(format!("rescan triggered for {change} set on {count} service{plural}\n").as_bytes());
        }
    }
    Ok(tally.exit)
}

fn parse_order(word: Option<&OsString>, target: Target) -> Result<Order, Failure> {
    let word = word.ok_or_else(|| Failure::usage("no command was given"))?;
    let letter = word.as_encoded_bytes().first().copied().unwrap_or_default();
    match (letter, Command::from_letter(letter)) {
        (b'A', _) => Ok(Order::Activate),
        (b'X', _) => Ok(Order::Deactivate),
        (_, Some(Command::UpBoth | Command::DownBoth)) if target.logger => Err(Failure::usage(format_args!(
            "'{}' is for both processes, so it cannot go with -L",
            shown(word)
        ))),
        (_, Some(command)) => Ok(Order::Send(command)),
        (_, None) => {
            let nearest = nearest(word.as_encoded_bytes(), words()).unwrap_or_default();
            let word = shown(word);
            Err(Failure::usage(format_args!(
                "unknown command '{word}'; the nearest is '{nearest}' (--help lists them)"
            )))
        }
    }
}

/// The inner error concerns this service alone.
fn send(
    site: &Site,
    perpd: &mut Client,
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
    let answer = site.answer(perpd.command(ServiceKey::from(&directory), command, target))?;
    Ok(answer.map_err(|code| match code {
        ErrorCode::ENOENT if !active => NOT_ACTIVATED.to_owned(),
        code => format!("error reported in reply: {code}"),
    }))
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
                    cli::remark(&line("", name, format_args!(": {success}")));
                }
            }
            Err(problem) => {
                self.exit = Exit::System;
                cli::remark(&line("error: ", name, format_args!(": {problem}")));
            }
        }
    }
}
