//! runcap: a broker of the files under one directory, on Plash's object-capability protocol.

mod broker;
mod client;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod objects;
mod passed_fd;
mod quota;
mod root;
mod tree;

use std::ffi::{OsStr, OsString};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;

use clap::Parser;
use nix::unistd::{getpgrp, setpgid};

use crate::base;
use crate::cli::{CommandLine, Exit, Failure, Outcome, Program};
use crate::error::Context;
use crate::exec::{Invocation, is_on_path, is_path};
use crate::sys::descriptors::{keep_on_exec, move_above_9, reserve_stdio};
use crate::sys::process::{Fork, fork};
use crate::text::escaped;
use objects::{connection, method, standard};
use root::{ExecPrograms, RootAccess, ServedRoot};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runcap");

const USAGE: &str = "runcap [-hV] [--root dir [--read-only] [--exec name=file ...] | --open fd:path ...] program [arg ...]";

const NOTES: &str = "\
The broker keeps the rights that runcap was started with, so drop them after it:
  runcap --root /etc/tls --read-only runuid www runcap --open 3:/server.key server";

/// Run a program beside a broker that opens files for it under one directory, or ask that broker.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Serve this directory, and nothing beyond it
    #[arg(long, value_name = "DIR")]
    root: Option<OsString>,
    /// Refuse every change
    #[arg(long)]
    read_only: bool,
    /// Put an object in the root that runs this program
    #[arg(long, value_name = "NAME=FILE")]
    exec: Vec<OsString>,
    /// Be the client: have this file opened for reading, on that descriptor
    #[arg(long, value_name = "FD:PATH")]
    open: Vec<OsString>,
    /// The program to run, and its arguments
    #[arg(trailing_var_arg = true, value_name = "PROGRAM")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> Outcome {
        reserve_stdio().context("cannot set up the standard streams")?;
        if let Some(root) = &self.root {
            if !self.open.is_empty() {
                return Err(Failure::usage(
                    "--open is for a second runcap, behind the one with --root",
                ));
            }
            return serve(root, &self);
        }
        if self.read_only || !self.exec.is_empty() {
            return Err(Failure::usage("--read-only and --exec need --root"));
        }
        if self.open.is_empty() {
            return Err(Failure::usage("either --root or --open is needed"));
        }
        client::run(&self)
    }
}

fn next_program<'a>(words: impl Iterator<Item = &'a OsString>) -> Result<Invocation, Failure> {
    Invocation::from_words(words.cloned()).ok_or_else(|| Failure::usage("no program was named"))
}

fn serve(root: &OsStr, arguments: &Arguments) -> Outcome {
    let mut next = next_program(arguments.operands.iter())?;
    let programs = arguments
        .exec
        .iter()
        .map(|word| executable(word))
        .collect::<Result<ExecPrograms, _>>()?;
    let access = if arguments.read_only {
        RootAccess::ReadOnly
    } else {
        RootAccess::ReadWrite
    };
    let served_root = ServedRoot::open(root, access, programs)?;
    let (ours, theirs) = connection::socket_pair()
        .and_then(|(ours, theirs)| Ok((ours, move_above_9(theirs)?)))
        .context("cannot make a socket pair")?;
    standard::announce(&mut next.environment, theirs.as_raw_fd());
    let next = next.prepare()?;
    let group = getpgrp();
    match fork().context("cannot fork the broker")? {
        Fork::Parent { child } => {
            // In a group of its own, it still serves a program that a signal to its group is shutting down.
            let broker = nix::unistd::Pid::from_raw(child.get().cast_signed());
            let _ = setpgid(broker, broker);
            keep_on_exec(&theirs).context("cannot pass the connection on")?;
            Err(next.execute().into())
        }
        Fork::Child => {
            drop(theirs);
            broker::serve(served_root, ours, group)?;
            Ok(Exit::Success)
        }
    }
}

fn executable(word: &OsStr) -> Result<(Vec<u8>, OsString), Failure> {
    let mut parts = word.as_bytes().splitn(2, |&byte| byte == b'=');
    let (Some(name), Some(program)) = (
        parts.next().filter(|name| method::is_valid_name(name)),
        parts.next().map(OsStr::from_bytes),
    ) else {
        return Err(Failure::usage(format_args!(
            "'{}' is not NAME=PROGRAM, with a name that has no slash",
            escaped(word)
        )));
    };
    if !is_on_path(program) {
        return Err(Failure::refusal(format_args!(
            "there is no program '{}' that can be executed",
            escaped(program)
        )));
    }
    let program = if is_path(program) {
        base::absolute(program.into())?.into()
    } else {
        program.to_owned()
    };
    Ok((name.to_vec(), program))
}
