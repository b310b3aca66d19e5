//! perpd, the daemon. The [`supervisor`](crate::supervisor) decides what should happen to each
//! service; the daemon gives it events and performs its actions. Everything runs on one thread.
//!
//! This file holds the command line. Start reading at `event_loop`. Each folder below imports only
//! the folders listed before it:
//!
//! - `scan` finds the active service directories.
//! - `process` spawns, watches and reaps processes.
//! - `resources` holds each service's descriptors, sockets and cgroup.
//! - `state` reads and writes the state file.
//! - `manager` connects the supervisor to all of the above.
//! - `control` serves clients on the control socket.
//! - `recovery` adopts the services of a perpd that has crashed.
//! - `upgrade` re-executes perpd without stopping any service.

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
    self, Checked, CliResult, CommandLine, Exit, Failure, Program, checked, invoked_as, seconds,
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
    /// Keep the state file for adoption even on flash storage
    #[arg(long, overrides_with = "no_adopt")]
    adopt: bool,
    /// Keep no state file, and adopt no services
    #[arg(long)]
    no_adopt: bool,
    /// Used by 'perpctl reexec': check that this perpd can load the state on stdin
    #[arg(long = PROBE_OPTION)]
    check_state: bool,
    /// The base directory
    #[arg(trailing_var_arg = true, value_name = "BASEDIR")]
    operands: Vec<OsString>,
}

/// Drops the arguments after an upgrade. The command line is then the previous perpd's, which may
/// be of another release, and the options come from the handover.
pub(crate) fn effective_args(mut arguments: Vec<OsString>) -> Vec<OsString> {
    if environment::non_empty(HANDOVER_VARIABLE).is_some() {
        arguments.truncate(1);
    }
    arguments
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        if self.check_state {
            let handover = Handover::read(io::stdin()).map_err(Failure::Fatal)?;
            if handover.pid.get() != parent_id() {
                return Err(Failure::fatal(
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

/// Reads the handover from the descriptor whose number the previous perpd put in the environment.
fn inherited_state(number: &OsStr) -> Result<Handover, Failure> {
    let file = decimal(number)
        .ok_or(Errno::EBADF)
        .and_then(inherited_fds::claim);
    let file = file.context(format_args!(
        "{} is for 'perpctl reexec' alone, and does not name an open descriptor",
        HANDOVER_VARIABLE
    ))?;
    Handover::read(File::from(file)).map_err(Failure::Fatal)
}

/// Builds the options. The outer error is a mistake on the command line; the inner error is a
/// failure of the system.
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
    // If there is no working directory, either the path is absolute already or the program cannot
    // be found again.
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

/// Decodes `bytes` both as a state file and as a handover, and returns the services found each way.
/// This is an entry point for the fuzzer.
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
