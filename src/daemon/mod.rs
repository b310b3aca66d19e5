//! perpd: the host that performs the supervisor's actions, on one thread.

mod clock;
mod context;
mod control;
mod env;
mod event_loop;
mod fd_limits;
mod init_notify;
mod log;
mod manager;
mod options;
mod process;
mod recovery;
mod resources;
mod scan;
mod signal_handling;
mod signals;
mod state;
#[cfg(test)]
mod tests;
mod tokens;
mod upgrade;

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::unix::process::parent_id;
use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;
use nix::errno::Errno;

use crate::base;
use crate::cli::{
    self, Checked, CommandLine, Exit, Failure, Outcome, Program, checked, invoked_as, seconds,
};
use crate::control_dir::find_group;
use crate::daemon::env::HANDOVER_VARIABLE;
use crate::error::{Context, SystemError};
use crate::sys::{entry, environment, inherited_fds};
use crate::text::decimal;
use context::Daemon;
use options::AdoptMode;
use options::Options;
use upgrade::handover;
use upgrade::handover::Handover;
use upgrade::reexec::{PROBE_OK, PROBE_OPTION};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpd");

const USAGE: &str = "perpd [-hV] [-a secs] [-g group] [--watch] [--adopt | --no-adopt] [basedir]";

const NOTES: &str = "\
The base is the operand, else $PERP_BASE, else /etc/perp. Each subdirectory with
the sticky bit is a service. SIGHUP scans again; SIGTERM and SIGINT shut down.
Services that a crashed perpd has left running are adopted.";

/// Run and supervise the services in a base directory, in the foreground.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Also scan this often [default: 0, never]
    #[arg(short, long, value_name = "SECS", value_parser = checked(seconds))]
    autoscan: Option<Checked<Option<Duration>>>,
    /// Let this group, by name or number, use the control socket
    #[arg(short, long, value_name = "GROUP")]
    group: Option<OsString>,
    /// Also scan whenever the base changes
    #[arg(long)]
    watch: bool,
    /// Keep the record for adoption even on flash
    #[arg(long, overrides_with = "no_adopt")]
    adopt: bool,
    /// Keep no record, and adopt nothing
    #[arg(long)]
    no_adopt: bool,
    /// For 'perpctl reexec': say whether the state on stdin can be taken over
    #[arg(long = PROBE_OPTION)]
    check_state: bool,
    /// The base directory
    #[arg(trailing_var_arg = true, value_name = "BASEDIR")]
    operands: Vec<OsString>,
}

/// After an upgrade the command line is an earlier release's, and the options are in the handover.
pub(crate) fn effective_args(mut arguments: Vec<OsString>) -> Vec<OsString> {
    if environment::non_empty(HANDOVER_VARIABLE).is_some() {
        arguments.truncate(1);
    }
    arguments
}

impl CommandLine for Arguments {
    fn run(self) -> Outcome {
        if self.check_state {
            let handover = Handover::read(io::stdin()).map_err(Failure::Refusal)?;
            if handover.pid.get() != parent_id() {
                return Err(Failure::refusal(
                    "the state is not its parent's; a script in perpd's place must use 'exec'",
                ));
            }
            cli::print(PROBE_OK.as_bytes())?;
            return Ok(Exit::Success);
        }
        let started = match environment::non_empty(HANDOVER_VARIABLE) {
            Some(number) => handover::resume(inherited_state(&number)?),
            None => options(self)?.and_then(Daemon::start),
        };
        match started {
            Ok(daemon) => match daemon.run() {
                Some(essential_exit) => Ok(Exit::Relayed(essential_exit.status())),
                None => Ok(Exit::Success),
            },
            Err(error) => {
                cli::eprint(log::Level::Error.line(format_args!("{error}")).as_bytes());
                Ok(Exit::System)
            }
        }
    }
}

fn inherited_state(number: &OsStr) -> Result<Handover, Failure> {
    let file = decimal(number)
        .ok_or(Errno::EBADF)
        .and_then(inherited_fds::claim);
    let file = file.context(format_args!(
        "{} is for 'perpctl reexec' alone, and names no state",
        HANDOVER_VARIABLE
    ))?;
    Handover::read(File::from(file)).map_err(Failure::Refusal)
}

/// The outer error is the command line's.
fn options(arguments: Arguments) -> Result<Result<Options, SystemError>, Failure> {
    let autoscan = arguments.autoscan.transpose()?.flatten();
    let group = arguments.group.as_ref().map(find_group).transpose()?;
    let adoption = if arguments.adopt {
        AdoptMode::Always
    } else if arguments.no_adopt {
        AdoptMode::Never
    } else {
        AdoptMode::Auto
    };
    let program = PathBuf::from(
        entry::executed_path()
            .or(invoked_as())
            .unwrap_or(PROGRAM.name.as_ref()),
    );
    // Without a working directory it was started by an absolute path, or cannot be found again.
    let program = base::absolute(program.clone()).unwrap_or(program);
    let base = base::absolute(base::from_operand(arguments.operands.first()));
    Ok(base.map(|base| Options {
        base,
        program,
        autoscan,
        watch: arguments.watch,
        group,
        adoption,
    }))
}

/// The services of `bytes`, taken as a record and as a handover.
#[cfg(any(test, fuzzing))]
pub(crate) fn snapshots_in(bytes: &[u8]) -> [Vec<crate::supervisor::ServiceSnapshot>; 2] {
    use crate::serialize::envelope::IGNORES_CHECKSUMS;
    IGNORES_CHECKSUMS.set(true);
    let mut in_state_file = Vec::new();
    if let Ok(state) = state::load::decode(bytes) {
        for service in state.saved_services {
            in_state_file.push(service.snapshot);
        }
    }
    let mut in_handover = Vec::new();
    if let Ok(handover) = Handover::decode(bytes) {
        for service in handover.services.into_iter().flatten() {
            in_handover.push(service.snapshot);
        }
    }
    IGNORES_CHECKSUMS.set(false);
    [in_state_file, in_handover]
}
