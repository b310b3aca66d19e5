//! perpok: an exit code that says whether a service is supervised, or has been up for a while.

use std::ffi::{OsStr, OsString};
use std::time::Duration;

use clap::Parser;

use super::common::operand;
use super::common::operand::OperandError;
use super::common::process_view::age;
use super::common::target::{BaseOption, DaemonTarget};
use super::line;
use crate::base;
use crate::cli::{self, Checked, CommandLine, Exit, Failure, Outcome, Program, checked, seconds};
use crate::error::SystemError;
use crate::lasagna::tain::Tain;
use crate::proto::{Details, ProcessFlags, ProcessStatus, ServiceKey};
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
    /// Give the answer on stderr too
    #[arg(short, long)]
    verbose: bool,
    /// Also require that it is ready: up, or done
    #[arg(long)]
    ready: bool,
    /// The service
    #[arg(trailing_var_arg = true, value_name = "SERVICE")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> Outcome {
        let uptime = self.uptime.transpose()?.flatten();
        let name = self
            .operands
            .first()
            .ok_or_else(|| Failure::usage("no service was named"))?;
        let daemon = DaemonTarget::from_option(&self.base)?;
        let ready = self.ready;
        let (exit, words) = judge(
            &if ready { daemon.with_remedies() } else { daemon },
            name,
            uptime,
            ready,
        )?;
        if self.verbose {
            let verdict = if exit == Exit::Success {
                ": ok: "
            } else {
                ": fail: "
            };
            cli::eprint(
                &[
                    b"perpok: ",
                    &printable(name)[..],
                    verdict.as_bytes(),
                    &words,
                ]
                .concat(),
            );
        }
        Ok(exit)
    }
}

/// The answer, and the end of the line that explains it.
fn judge(
    daemon: &DaemonTarget,
    name: &OsStr,
    uptime: Option<Duration>,
    ready: bool,
) -> Result<(Exit, Vec<u8>), Failure> {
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
        return Ok((Exit::No, line("service directory ", name, " not activated")));
    }
    let (mut client, service) = (daemon.connect()?, ServiceKey::from(&directory));
    let status = if ready {
        match daemon.answer(client.inspect(service))? {
            Ok(details) if details.state.is_ready() => details.status,
            Ok(Details { state, reason, .. }) => {
                let reason = reason.unwrap_or_default();
                return Ok((
                    Exit::No,
                    format!("service is not ready ({state}): {}\n", escaped(&reason)).into_bytes(),
                ));
            }
            Err(_) => return Ok((Exit::No, b"service is not supervised\n".to_vec())),
        }
    } else {
        client.query(service).map_err(|error| daemon.failure(error))?
    };
    let (exit, words) = match uptime.map(|uptime| shortfall(&status.main, uptime)) {
        None if ready => (Exit::Success, "is ready"),
        None => (Exit::Success, "is activated/ok"),
        Some(None) => (Exit::Success, "uptime ok"),
        Some(Some(shortfall)) => (Exit::No, shortfall),
    };
    Ok((exit, format!("service {words}\n").into_bytes()))
}

fn shortfall(main: &ProcessStatus, uptime: Duration) -> Option<&'static str> {
    if main.pid.is_none() {
        Some("not running (pid is 0)")
    } else if main.flags.contains(ProcessFlags::IS_RESET) {
        Some("is resetting")
    } else if main.flags.contains(ProcessFlags::WANT_DOWN) {
        Some("wants down")
    } else {
        (age(main.since, Tain::now()) < uptime.as_secs()).then_some("uptime not met")
    }
}
