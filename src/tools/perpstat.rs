//! perpstat: three lines on each service.

use std::fmt;
use std::mem;

use super::process_view::{ProcessView, Shown, age};
use super::site::{Site, base_option};
use super::{line, operand};
use crate::base;
use crate::cli::{self, Arguments, Exit, Failure, Outcome, Program};
use crate::lasagna::tain::Tain;
use crate::proto::{ServiceFlags, ServiceKey, Status};
use crate::text::SystemError;

pub(crate) const PROGRAM: Program = Program {
    name: "perpstat",
    about: "Show the state of services, in three lines each.",
    usage: "perpstat [-hV] [-b basedir] sv [sv ...]",
    notes: "Example: perpstat -b /etc/perp web",
    options: || vec![base_option()],
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    if arguments.operands().len() == 0 {
        return Err(Failure::usage("no service was named"));
    }
    let site = Site::from_option(arguments)?;
    let mut pending = Vec::new();
    let described = describe_all(arguments, &site, &mut pending);
    cli::print(&pending)?;
    described?;
    Ok(Exit::Success)
}

fn describe_all(arguments: &Arguments, site: &Site, pending: &mut Vec<u8>) -> Result<(), SystemError> {
    let mut perpd = site.connect()?;
    for name in arguments.operands() {
        let report = match operand::examine(name) {
            Err(problem) => Err(line("", name, format_args!(": error: {problem}"))),
            Ok(directory) if !base::is_active(&directory) => Ok(line("", name, ": not activated")),
            Ok(directory) => match site.answer(perpd.query(ServiceKey::from(&directory)))? {
                Ok(status) => Ok(line("", name, Report { status, now: Tain::now() })),
                Err(code) => Err(line("error: ", name, format_args!(": error reported in reply: {code}"))),
            },
        };
        match report {
            Ok(lines) => pending.extend(lines),
            Err(complaint) => {
                // The two streams are often one, and should keep the order of the operands.
                cli::print(&mem::take(pending))?;
                cli::remark(&complaint);
            }
        }
    }
    Ok(())
}

/// What follows a service's name.
struct Report {
    status: Status,
    now: Tain,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { status, now } = *self;
        write!(f, ": activated {} seconds", age(status.since, now))?;
        append_if(f, status.flags.contains(ServiceFlags::CULL), ", deactivation in progress")?;
        append_if(f, status.flags.contains(ServiceFlags::CYCLE), ", flagged for reactivation")?;
        f.write_str("\n  main: ")?;
        describe(f, ProcessView::new(&status.main, now))?;
        f.write_str("\n   log: ")?;
        match &status.log {
            Some(log) => describe(f, ProcessView::new(log, now)),
            None => f.write_str("(no log)"),
        }
    }
}

fn describe(f: &mut fmt::Formatter<'_>, process: ProcessView) -> fmt::Result {
    let seconds = process.seconds;
    match process.state {
        Shown::Down => write!(f, "down {seconds} seconds"),
        Shown::Young => f.write_str("down"),
        Shown::Up(pid) => write!(f, "up {seconds} seconds (pid {pid})"),
        Shown::Resetting(pid) => write!(f, "resetting {seconds} seconds (pid {pid})"),
    }?;
    append_if(f, process.should_be_up(), ", want up!")?;
    append_if(f, process.is_paused(), ", paused")?;
    append_if(f, process.is_once(), ", flagged once")
}

fn append_if(f: &mut fmt::Formatter<'_>, condition: bool, text: &str) -> fmt::Result {
    if condition { f.write_str(text) } else { Ok(()) }
}
