//! runlock: runs a program that holds a lock, or checks for one.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use clap::Parser;

use super::operands;
use super::steps::lock::{IfTaken, Lock};
use crate::cli::{self, CliResult, CommandLine, Exit, Program, required};
use crate::error::Context;
use crate::sys::ignore_not_found;
use crate::sys::lock::{self, Holder};
use crate::text::escaped;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runlock");

const USAGE: &str = "runlock [-hV] [-bpx] file program [arg ...]\n       runlock -c [-q] file";

const NOTES: &str = "The lock is a POSIX record lock, and is released when the program exits.";

/// Run a program that holds the lock on a file, or check whether one does.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Wait for the lock
    #[arg(short = 'b', long)]
    wait: bool,
    /// Only check: exit 1 if the file is locked, else 0
    #[arg(short, long)]
    check: bool,
    /// Write the pid into the file
    #[arg(short, long)]
    pid: bool,
    /// With -c, print nothing
    #[arg(short, long)]
    quiet: bool,
    /// If the lock cannot be taken, exit 0 without a message
    #[arg(short = 'x', long)]
    skip: bool,
    /// The file to lock, then the program and its arguments
    #[arg(trailing_var_arg = true, num_args = 1.., value_names = ["FILE", "PROGRAM"])]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        if self.check {
            let ([file], _) = required(&self.operands, ["file"])?;
            return self.check_lock(Path::new(file));
        }
        let ([file], invocation) = operands(&self.operands, ["file"])?;
        let if_taken = if self.wait {
            IfTaken::Wait
        } else {
            IfTaken::Fail
        };
        let lock = match Lock::take(Path::new(file), if_taken) {
            Err(_) if self.skip => return Ok(Exit::Success),
            lock => lock?,
        };
        if self.pid {
            lock.write_pid()?;
        }
        invocation.execute()
    }
}

impl Arguments {
    /// Implements `-c`.
    fn check_lock(&self, path: &Path) -> CliResult {
        let holder = match holder(path) {
            Err(_) if self.quiet => return Ok(Exit::System),
            holder => holder.context(format_args!("cannot check {}", escaped(path)))?,
        };
        let (exit, state) = match holder {
            Holder::Nobody => (Exit::Success, "is not locked".to_owned()),
            holder => (Exit::Negative, format!("is locked by {holder}")),
        };
        if !self.quiet {
            cli::eprint(format!("runlock: {} {state}\n", escaped(path)).as_bytes());
        }
        Ok(exit)
    }
}

fn holder(path: &Path) -> io::Result<Holder> {
    let opened = File::options()
        .read(true)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
        .open(path);
    match ignore_not_found(opened)? {
        Some(file) => Ok(lock::holder(&file)?),
        None => Ok(Holder::Nobody),
    }
}
