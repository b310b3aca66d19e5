//! perpstat: prints three lines for each service, or the state of all as JSON or as metrics.

use std::ffi::OsString;
use std::fmt;
use std::mem;

use clap::Parser;

use super::common::process_view::{DisplayState, ProcessView, age};
use super::common::query::{LegacyStatus, StatusQuery};
use super::common::status_rows::status_table;
use super::common::target::{BaseOption, DaemonTarget};
use super::common::{formats, operand};
use super::line;
use crate::base;
use crate::cli::{self, CliResult, CommandLine, Exit, Program};
use crate::error::SystemError;
use crate::proto::{ServiceFlags, ServiceKey};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpstat");

const USAGE: &str = "perpstat [-hV] [-b basedir] [--json] [--prometheus] [sv ...]";

const NOTES: &str = "\
With no service named, it shows them all. Examples:
  perpstat -b /etc/perp web
  perpstat --json | jq -r '.[] | select(.state == \"failed\") | .name'";

/// Show the state of services, in three lines each.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    #[command(flatten)]
    base: BaseOption,
    /// Print one JSON array, with states and reasons
    #[arg(long, overrides_with = "prometheus")]
    json: bool,
    /// Print metrics in Prometheus's text format
    #[arg(long)]
    prometheus: bool,
    /// The services [default: all]
    #[arg(trailing_var_arg = true, value_name = "SV")]
    services: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let daemon = DaemonTarget::from_option(&self.base)?;
        if self.json || self.prometheus {
            let daemon = daemon.with_remedies();
            let table = status_table(&mut StatusQuery::new(&daemon)?, &self.services)?;
            let rows = table.report_invalid_operands();
            let text = if self.json {
                formats::json(&rows)
            } else {
                formats::prometheus(&rows)
            };
            cli::print(text.as_bytes())?;
            return Ok(Exit::Success);
        }
        // The lines that were gathered before a failure are still printed.
        let mut pending = Vec::new();
        let described = describe_all(self.services, &daemon, &mut pending);
        cli::print(&pending)?;
        described?;
        Ok(Exit::Success)
    }
}

/// Appends the lines of each service to `pending`, which is output that has yet to be printed.
fn describe_all(
    named: Vec<OsString>,
    daemon: &DaemonTarget,
    pending: &mut Vec<u8>,
) -> Result<(), SystemError> {
    let mut query = StatusQuery::new(daemon)?;
    let list_all = named.is_empty();
    let names: Vec<OsString> = if list_all { query.list_base()? } else { named };
    for name in &names {
        let report = match operand::examine(name) {
            Err(_) if list_all => continue,
            Err(problem) => Err(line("", name, format_args!(": error: {problem}"))),
            Ok(directory) if !base::is_active(&directory) => Ok(line("", name, ": not activated")),
            Ok(directory) => match query.legacy_status(ServiceKey::from(&directory))? {
                Ok(legacy_status) => Ok(line("", name, ServiceLines(legacy_status))),
                Err(code) => Err(line(
                    "error: ",
                    name,
                    format_args!(": error reported in reply: {code}"),
                )),
            },
        };
        match report {
            Ok(lines) => pending.extend(lines),
            Err(error_line) => {
                // stdout and stderr are often the same file, where the lines should keep the order
                // of the operands.
                cli::print(&mem::take(pending))?;
                cli::eprint(&error_line);
            }
        }
    }
    Ok(())
}

/// Displays the three lines about a service, from just after its name.
struct ServiceLines(LegacyStatus);

impl fmt::Display for ServiceLines {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let LegacyStatus {
            status,
            now,
            main,
            log,
        } = self.0;
        write!(f, ": activated {} seconds", age(status.since, now))?;
        if status.flags.contains(ServiceFlags::CULL) {
            f.write_str(", deactivation in progress")?;
        }
        if status.flags.contains(ServiceFlags::CYCLE) {
            f.write_str(", flagged for reactivation")?;
        }
        f.write_str("\n  main: ")?;
        describe(f, main)?;
        f.write_str("\n   log: ")?;
        match log {
            Some(log) => describe(f, log),
            None => f.write_str("(no log)"),
        }
    }
}

fn describe(f: &mut fmt::Formatter<'_>, process: ProcessView) -> fmt::Result {
    let seconds = process.seconds;
    match process.state {
        DisplayState::Down => write!(f, "down {seconds} seconds"),
        DisplayState::JustStarted => f.write_str("down"),
        DisplayState::Up(pid) => write!(f, "up {seconds} seconds (pid {pid})"),
        DisplayState::Resetting(pid) => write!(f, "resetting {seconds} seconds (pid {pid})"),
    }?;
    if process.should_be_up() {
        f.write_str(", want up!")?;
    }
    if process.is_paused() {
        f.write_str(", paused")?;
    }
    if process.is_once() {
        f.write_str(", flagged once")?;
    }
    Ok(())
}
