//! runagents runs programs under resource limits, and routes lines between them by the Spawner
//! Communication Protocol.
//!
//! - A *run* is one invocation of runagents, with all its programs.
//! - One program may be the *controller*, such as the judge of a game. The others are then its
//!   *agents*. An agent is suspended except while the controller waits for a line from it.
//! - A *turn* is the time between two lines from one program. Time limits apply to each turn.
//! - A *source* is a stream that runagents reads, and a *sink* is a stream that it writes.
//! - A *monitor* is the forked parent process of one program. It adopts the program's orphans,
//!   measures all its descendants, and kills them at the end.
//!
//! `command_line` parses the arguments, and `routes` works out which source feeds which sinks.
//! `router`, with `buffers` and `limits`, is a state machine that does no I/O. The event loop in
//! `run` drives it and exchanges messages with each `monitor`. `report` prints the results.

mod accounting;
mod buffers;
mod command_line;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod launch;
mod limits;
mod message;
mod monitor;
mod monitor_handle;
mod monitor_protocol;
mod options;
mod program_state;
mod redirect;
mod report;
mod router;
mod routes;
mod run;
mod streams;
mod units;

use std::ffi::OsString;
use std::fs::File;
use std::io::Write;

use clap::Parser;
use nix::sys::signal::SigSet;

use crate::cli::{CliResult, CommandLine, Exit, Failure, Program, print};
use crate::error::Context;
use crate::sys::{descriptors, environment};
use crate::text::escaped;
use command_line::RunPlan;
use routes::RoutingTable;
use run::RunLoop;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runagents");

const USAGE: &str =
    "runagents [-hV] [options] program [arg ...] [--SEP [options] program [arg ...]] ...";

const NOTES: &str = "\
A value follows '=', ':' or a blank. These have one dash:
  -tl=T, -d=T, -y=T    Limit user CPU time, wall-clock time, unbroken idle time
  -lr=PERCENT          The load below which a program is idle [default: 5]
  -ml=M, -wl=M         Limit memory, bytes written
  -process-count=N     Limit the processes created; -active-process-count=N: at once
  -mi=T                Measure this often [default: 1ms]
  -u=USER, -wd=DIR     Run as this user, in this directory
  -env=BASE, -D=K=V    Start from inherit, clear or user-default; add a variable
  -sr=FILE, -hr=1      Save the report; keep it off stdout

T is seconds, or as 500ms; M is MiB, or as 512kB. A redirect is a file, *std, *null,
*N.stdin or *N.stdout. It limits resources, and is not a security sandbox.";

/// Run programs under limits, and route lines between a controller and its agents.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Let the argument --SEP start the next program's options
    #[arg(long, value_name = "SEP")]
    separator: Option<OsString>,
    /// Make this program the controller, and the others its agents
    #[arg(long)]
    controller: bool,
    /// Add a redirect to stdin
    #[arg(long = "in", value_name = "FILE")]
    input: Option<OsString>,
    /// Add a redirect from stdout
    #[arg(long, value_name = "FILE")]
    out: Option<OsString>,
    /// Add a redirect from stderr
    #[arg(long, value_name = "FILE")]
    err: Option<OsString>,
    /// Search for the program in PATH
    #[arg(short = 'c', long)]
    systempath: bool,
    /// Count a program as running until all its descendants have exited
    #[arg(long)]
    wait_for_children: bool,
    /// Report in JSON
    #[arg(short, long)]
    json: bool,
    /// Each program with its arguments
    #[arg(trailing_var_arg = true, value_name = "PROGRAM")]
    operands: Vec<OsString>,
}

/// Makes clap pass every argument to `command_line` as an operand, unless the first asks for help
/// or the version. clap cannot parse the spawner's syntax, so the options of [`Arguments`] exist
/// only for the help and the shell completions.
pub(crate) fn as_operands(mut arguments: Vec<OsString>) -> Vec<OsString> {
    if let Some(first) = arguments.get(1)
        && !matches!(first.to_str(), Some("-h" | "-V" | "--help" | "--version"))
    {
        arguments.insert(1, "--".into());
    }
    arguments
}

/// A program's position on the command line, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct ProgramIndex(usize);

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let plan = RunPlan::parse(self.operands.into_iter(), environment::non_empty)
            .map_err(Failure::Usage)?;
        let routes = RoutingTable::new(&plan).map_err(Failure::Usage)?;
        descriptors::reserve_stdio().context("cannot reserve the standard descriptors")?;
        let mut specs = Vec::new();
        for group in &plan.programs {
            specs.push(launch::LaunchSpec::new(group, plan.programs.len())?);
        }
        let mut report_file = None;
        if let Some(path) = &plan.reporting.file {
            let file =
                File::create(path).context(format_args!("cannot create {}", escaped(path)))?;
            report_file = Some((path, file));
        }

        let (records, failure) = RunLoop::start(&plan, &routes, &specs)?.finish();

        let report = report::write(&plan, &records);
        if let Some((path, mut file)) = report_file {
            file.write_all(report.as_bytes())
                .context(format_args!("cannot write {}", escaped(path)))?;
        }
        // No program is left to kill, and printing may block for ever, so let signals end
        // runagents.
        let _ = SigSet::from_iter(run::ENDING_SIGNALS).thread_unblock();
        if !plan.reporting.is_hidden {
            print(report.as_bytes())?;
        }
        match failure {
            Some(failure) => Err(failure),
            None => Ok(Exit::Success),
        }
    }
}
