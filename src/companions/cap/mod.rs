//! runcap runs a program beside a *broker*: a forked process that keeps runcap's privileges and
//! opens files under one directory on request. They speak Plash's object-capability protocol, which
//! runcap(8) describes.
//!
//! - An *object* is something that a client can call, such as a file or a directory. Holding a
//!   reference to an object is the permission to use it.
//! - An *export* is an object that one side of a connection has made available to the other. The
//!   other side calls it an *import*.
//! - A *call* is a message whose first object is a *continuation*, to which the answer is sent.
//! - An *fs_op* is the object that takes paths, as system calls do. It has a root and a current
//!   directory.
//!
//! `broker` is the event loop, and `objects` has the objects and connections. `root` checks each
//! access to the disk, and `quota` limits what a client can cost. `client` is `runcap --open`. The
//! wire format is in `crate::capability`.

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
use crate::cli::{CliResult, CommandLine, Exit, Failure, Program};
use crate::error::Context;
use crate::exec::{Invocation, contains_slash, is_on_path};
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
    /// Add an object called NAME to the root, with which clients can run FILE
    #[arg(long, value_name = "NAME=FILE")]
    exec: Vec<OsString>,
    /// Act as the client: have the broker open this file for reading on descriptor FD
    #[arg(long, value_name = "FD:PATH")]
    open: Vec<OsString>,
    /// The program to run, and its arguments
    #[arg(trailing_var_arg = true, value_name = "PROGRAM")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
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

/// Forks the broker, and executes the program in this process.
fn serve(root: &OsStr, arguments: &Arguments) -> CliResult {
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
            // The broker gets its own process group. A signal that shuts down the program's group
            // then leaves the broker to serve the program until it exits.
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

/// Parses the `NAME=FILE` of an `--exec` option.
fn executable(word: &OsStr) -> Result<(Vec<u8>, OsString), Failure> {
    let mut parts = word.as_bytes().splitn(2, |&byte| byte == b'=');
    let name = parts.next().filter(|name| method::is_valid_name(name));
    let program = parts.next().map(OsStr::from_bytes);
    let (Some(name), Some(program)) = (name, program) else {
        return Err(Failure::usage(format_args!(
            "'{}' is not NAME=PROGRAM, with a name that has no slash",
            escaped(word)
        )));
    };
    if !is_on_path(program) {
        return Err(Failure::fatal(format_args!(
            "there is no program '{}' that can be executed",
            escaped(program)
        )));
    }
    let program = if contains_slash(program) {
        base::absolute(program.into())?.into()
    } else {
        program.to_owned()
    };
    Ok((name.to_vec(), program))
}
