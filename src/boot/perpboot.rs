//! perpboot: keeps perpd, and a logger for it, running.

use std::env;
use std::ffi::OsString;
use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;

use clap::Parser;
use nix::sys::signal::Signal;
use nix::unistd::{dup2_stdin, dup2_stdout};

use super::log_keeper;
use crate::base::{self, BOOT_DIRECTORY};
use crate::cli::{CliResult, CommandLine, Exit, Program};
use crate::error::Context;
use crate::exec::{Invocation, Streams, detach};
use crate::respawn::{Pair, ShutdownMode, SignalWaiter};
use crate::sys::descriptors::close_all_on_exec;
use crate::sys::process::Fork;
use crate::text::escaped;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpboot");

const USAGE: &str = "perpboot [-hV] [-d] [-x] [basedir]";

const NOTES: &str = "\
The base directory is the operand, else $PERP_BASE, else /etc/perp. The two
scripts are in its .boot directory, which perp-setup creates.";

/// Keep rc.perp, which runs perpd, and its logger rc.log running.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Run in the background, in a new session
    #[arg(short, long)]
    detach: bool,
    /// Execute rc.perp in place of perpboot, for an init that restarts it
    #[arg(short = 'x', long)]
    exec: bool,
    /// The base directory
    #[arg(trailing_var_arg = true, value_name = "BASEDIR")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let signals = SignalWaiter::new()?.also_catch(Signal::SIGURG)?;
        let base = base::absolute(base::from_operand(self.operands.first()))?;
        base::enter(&base)?;
        env::set_current_dir(BOOT_DIRECTORY).context(format_args!(
            "cannot enter {}, which perp-setup makes",
            escaped(&base.join(BOOT_DIRECTORY))
        ))?;
        // Inherited descriptors are kept from the children but not closed, because one may be a
        // lock that perpboot was started to hold.
        close_all_on_exec();
        let null = File::options()
            .read(true)
            .write(true)
            .open("/dev/null")
            .context("cannot open /dev/null")?;

        if self.detach {
            if let Fork::Parent { .. } = detach()? {
                return Ok(Exit::Success);
            }
            let what = "cannot redirect stdin and stdout to /dev/null";
            dup2_stdin(&null).context(what)?;
            dup2_stdout(&null).context(what)?;
        }
        let script = |path: &str| {
            let mut invocation = Invocation::new(path);
            invocation.environment.change(
                base::VARIABLE.as_bytes(),
                Some(base.as_os_str().as_bytes().to_vec()),
            );
            invocation
        };
        let mut program = script("./rc.perp");
        let mut logger = script("./rc.log");
        logger.environment.change(b"NOTIFY_SOCKET", None);
        if !self.exec {
            delegate_notifications(&mut program);
        }
        let program = program.prepare()?;
        let logger = logger.prepare()?;
        // Process 1 needs no keeper, since no service outlives it, and a keeper would delay its
        // shutdown.
        if self.exec && std::process::id() != 1 {
            let log = log_keeper::connect(&signals, logger, &base, null.as_fd())?;
            let streams = Streams {
                stdin: Some(null.as_fd()),
                stdout: Some(log.as_fd()),
                stderr: Some(log.as_fd()),
            };
            return Err(program.execute_with(streams).into());
        }
        let pair = Pair {
            program,
            logger,
            dev_null: Some(null.into()),
        };
        if self.exec {
            pair.exec_program()
        } else {
            pair.supervise(
                &signals.also_catch_shutdown_signals()?,
                ShutdownMode::DrainLog,
            )
        }
    }
}

/// Sets up the environment so that perpd sends sd_notify messages to the service manager on
/// perpboot's behalf, including those for perpboot's watchdog. `SYSTEMD_EXEC_PID` shows perpd that
/// it is not the unit's main process, so its own exit does not end the unit.
fn delegate_notifications(perpd: &mut Invocation) {
    if env::var_os("NOTIFY_SOCKET").is_none() {
        return;
    }
    let own_pid = std::process::id().to_string();
    if env::var_os("WATCHDOG_PID").is_some_and(|pid| pid == *own_pid) {
        perpd.environment.change(b"WATCHDOG_PID", None);
    }
    perpd
        .environment
        .change(b"SYSTEMD_EXEC_PID", Some(own_pid.into_bytes()));
}
