//! runtrap: keeps a program running. For each signal that runtrap receives, it runs a second
//! program, the *trapper*, which decides what to do.

use std::ffi::OsString;
use std::thread;

use clap::Parser;
use nix::sys::signal::Signal;

use super::operands;
use crate::cli::{CliResult, CommandLine, Exit, Program, warn};
use crate::error::SystemError;
use crate::exec::{Invocation, Streams};
use crate::respawn;
use crate::respawn::{MIN_RESTART_INTERVAL, RespawnedChild, SignalWaiter};
use crate::sys::process::{self, Pid};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runtrap");

const USAGE: &str = "runtrap [-hV] id trapper program [arg ...]";

const NOTES: &str = "\
The trapper is run as: trapper trap ID PID NUMBER NAME
After SIGTERM the program is not restarted. Stopping it is up to the trapper.";

/// Keep a program running, and run a trapper for each signal received.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// An id to pass to the trapper, the trapper, then the program and its arguments
    #[arg(trailing_var_arg = true, num_args = 1.., value_names = ["ID", "TRAPPER", "PROGRAM"])]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([id, trapper], program) = operands(&self.operands, ["id", "trapper"])?;
        let signals = SignalWaiter::new()?;
        let mut program = RespawnedChild::new(program.prepare()?);
        while !program.is_finished() {
            program.start_if_due(Streams::default());
            let Some(signal) = signals.wait(&mut [&mut program], None) else {
                continue;
            };
            if !program.wanted {
                continue;
            }
            program.wanted = signal != Signal::SIGTERM;
            // The program is not reaped while the trapper runs, so its pid cannot be reused.
            while let Some(pid) = program.pid()
                && let Err(error) = trap(trapper, id, pid, signal)
            {
                warn(error);
                thread::sleep(MIN_RESTART_INTERVAL);
                respawn::reap_children(&mut [&mut program]);
            }
        }
        Ok(Exit::Success)
    }
}

/// Runs the trapper, and waits for it to exit.
fn trap(
    trapper: &OsString,
    id: &OsString,
    program: Pid,
    signal: Signal,
) -> Result<(), SystemError> {
    let mut call = Invocation::new(trapper);
    call.arguments = vec![
        "trap".into(),
        id.clone(),
        program.to_string().into(),
        (signal as i32).to_string().into(),
        signal.to_string().into(),
    ];
    let child = call.prepare()?.spawn(Streams::default())?;
    let _ = process::await_exit(child);
    Ok(())
}
