//! perpok: reports by its exit code whether a service is supervised, and optionally whether it is
//! ready or has been up for long enough.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::time::Duration;

use clap::Parser;

use super::common::operand;
use super::common::operand::OperandError;
use super::common::process_view::age;
use super::common::target::{BaseOption, DaemonTarget};
use super::line;
use crate::base;
use crate::cli::{self, Checked, CliResult, CommandLine, Exit, Failure, Program, checked, seconds};
use crate::error::SystemError;
use crate::lasagna::tain::Tain;
use crate::proto::{ProcessFlags, ProcessStatus, ServiceKey};
use crate::text::{escaped, printable};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpok");

const USAGE: &str = "perpok [-hV] [-b basedir] [-u secs] [-v] [--ready] sv";

const NOTES: &str = "Example: perpok -u 3 db || exit 1";

/// Exit 0 if perpd supervises a service, and 1 if it is not active.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    #[command(flatten)]
    base: BaseOption,
    /// Also require that its main process has been up this long
    #[arg(short, long, value_name = "SECS", value_parser = checked(seconds))]
    uptime: Option<Checked<Option<Duration>>>,
    /// Also print the result on stderr
    #[arg(short, long)]
    verbose: bool,
    /// Also require that it is ready: in the state up or done
    #[arg(long)]
    ready: bool,
    /// The service
    #[arg(trailing_var_arg = true, value_name = "SERVICE")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let uptime = self.uptime.transpose()?.flatten();
        let name = self
            .operands
            .first()
            .ok_or_else(|| Failure::usage("no service was named"))?;
        let mut daemon = DaemonTarget::from_option(&self.base)?;
        if self.ready {
            daemon = daemon.with_remedies();
        }
        let requirements = Requirements {
            uptime,
            ready: self.ready,
        };
        let verdict = check_service(&daemon, name, requirements)?;
        if self.verbose {
            let label: &[u8] = if verdict.exit == Exit::Success {
                b": ok: "
            } else {
                b": fail: "
            };
            cli::eprint(
                &[
                    b"perpok: ",
                    &printable(name)[..],
                    label,
                    &verdict.explanation,
                ]
                .concat(),
            );
        }
        Ok(verdict.exit)
    }
}

/// The conditions that the options set for a service, in addition to its being supervised.
#[derive(Clone, Copy)]
struct Requirements {
    uptime: Option<Duration>,
    ready: bool,
}

/// The result of testing a service against the requirements.
struct ServiceVerdict {
    exit: Exit,
    /// The end of the line that `-v` prints, with its newline.
    explanation: Vec<u8>,
}

impl ServiceVerdict {
    fn new(exit: Exit, predicate: impl Display) -> Self {
        let explanation = format!("service {predicate}\n").into_bytes();
        Self { exit, explanation }
    }
}

fn check_service(
    daemon: &DaemonTarget,
    name: &OsStr,
    requirements: Requirements,
) -> Result<ServiceVerdict, Failure> {
    let directory = operand::examine(name).map_err(|problem| match problem {
        OperandError::NotADirectory => {
            Failure::usage(format_args!("argument not a directory: {}", escaped(name)))
        }
        OperandError::Unreachable(errno) => SystemError::new(
            format_args!("failure stat() on service directory {}", escaped(name)),
            errno,
        )
        .into(),
    })?;
    if !base::is_active(&directory) {
        return Ok(ServiceVerdict {
            exit: Exit::Negative,
            explanation: line("service directory ", name, " not activated"),
        });
    }
    let mut client = daemon.connect()?;
    let service = ServiceKey::from(&directory);
    let status = if requirements.ready {
        let Ok(details) = daemon.answer(client.inspect(service))? else {
            return Ok(ServiceVerdict::new(Exit::Negative, "is not supervised"));
        };
        if !details.state.is_ready() {
            let reason = details.reason.unwrap_or_default();
            let predicate = format!("is not ready ({}): {}", details.state, escaped(&reason));
            return Ok(ServiceVerdict::new(Exit::Negative, predicate));
        }
        details.status
    } else {
        client
            .query(service)
            .map_err(|error| daemon.failure(error))?
    };
    Ok(match requirements.uptime {
        Some(uptime) => match uptime_problem(&status.main, uptime) {
            Some(problem) => ServiceVerdict::new(Exit::Negative, problem),
            None => ServiceVerdict::new(Exit::Success, "uptime ok"),
        },
        None if requirements.ready => ServiceVerdict::new(Exit::Success, "is ready"),
        None => ServiceVerdict::new(Exit::Success, "is activated/ok"),
    })
}

/// Returns the reason why `main` does not count as having been up for `uptime`, if there is one.
fn uptime_problem(main: &ProcessStatus, uptime: Duration) -> Option<&'static str> {
    if main.pid.is_none() {
        Some("not running (pid is 0)")
    } else if main.flags.contains(ProcessFlags::IS_RESET) {
        Some("is resetting")
    } else if main.flags.contains(ProcessFlags::WANT_DOWN) {
        Some("wants down")
    } else if age(main.since, Tain::now()) < uptime.as_secs() {
        Some("uptime not met")
    } else {
        None
    }
}
