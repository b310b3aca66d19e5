//! perphup: makes perpd scan its base, or shut down.

use std::ffi::OsString;

use clap::Parser;
use nix::sys::signal::Signal;

use super::common::target::DaemonTarget;
use super::line;
use crate::cli::{self, CliResult, CommandLine, Exit, Program};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perphup");

const USAGE: &str = "perphup [-hV] [-q] [-t] [basedir]";

const NOTES: &str = "The base is the operand, else $PERP_BASE, else /etc/perp.";

/// Make perpd scan its base directory, or shut down.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Print nothing on success
    #[arg(short, long)]
    quiet: bool,
    /// Send SIGTERM: stop every service, then perpd
    #[arg(short, long)]
    terminate: bool,
    /// The base directory
    #[arg(trailing_var_arg = true, value_name = "BASEDIR")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let (signal, report) = if self.terminate {
            (Signal::SIGTERM, "perphup: SIGTERM for perpd on ")
        } else {
            (Signal::SIGHUP, "perphup: perpd rescan triggered on ")
        };
        let daemon = DaemonTarget::from_operand(self.operands.first())?;
        daemon.signal(signal)?;
        if !self.quiet {
            cli::eprint(&line(report, daemon.base().as_os_str(), ""));
        }
        Ok(Exit::Success)
    }
}
