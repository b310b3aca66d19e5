//! runcap: a broker of the files under one directory, on Plash's object-capability protocol.

mod broker;
mod composite;
mod edits;
mod executable;
mod fs_op;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod hub;
mod link;
mod makers;
mod message;
mod method;
mod object;
mod opening;
mod parcel;
mod real;
mod tree;
mod volume;
mod walk;

use std::ffi::{OsStr, OsString};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;

use nix::unistd::{getpgrp, setpgid};

use crate::base;
use crate::cli::{Arguments, Exit, Failure, Outcome, Program, flag, option};
use crate::invocation::{Invocation, is_on_path, is_path};
use crate::sys::descriptors::{above_digits, keep_on_exec, plug_standard};
use crate::sys::process::{Fork, fork};
use crate::text::{Context, shown};
use volume::{Programs, Volume};

pub(crate) const PROGRAM: Program = Program {
    name: "runcap",
    about: "Run a program beside a broker that opens files for it under one directory, or ask that broker.",
    usage: "runcap [-hV] [--root dir [--read-only] [--exec name=file ...] | --open fd:path ...] program [arg ...]",
    notes: "\
The broker keeps the rights that runcap was started with, so drop them after it:
  runcap --root /etc/tls --read-only runuid www runcap --open 3:/server.key server",
    options: || {
        vec![
            option(None, "root", "DIR", "Serve this directory, and nothing beyond it"),
            flag(None, "read-only", "Refuse every change"),
            option(None, "exec", "NAME=FILE", "Put an object in the root that runs this program"),
            option(
                None,
                "open",
                "FD:PATH",
                "Be the client: have this file opened for reading, on that descriptor",
            ),
        ]
    },
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    plug_standard().context("cannot set up the standard streams")?;
    match (arguments.value("root"), arguments.flag("open")) {
        (Some(root), false) => serve(root, arguments),
        (Some(_), true) => Err(Failure::usage("--open is for a second runcap, behind the one with --root")),
        (None, _) if arguments.flag("read-only") || arguments.flag("exec") => {
            Err(Failure::usage("--read-only and --exec need --root"))
        }
        (None, true) => opening::run(arguments),
        (None, false) => Err(Failure::usage("either --root or --open is needed")),
    }
}

fn next_program<'a>(words: impl Iterator<Item = &'a OsString>) -> Result<Invocation, Failure> {
    Invocation::from_words(words.cloned()).ok_or_else(|| Failure::usage("no program was named"))
}

fn serve(root: &OsStr, arguments: &Arguments) -> Outcome {
    let mut next = next_program(arguments.operands())?;
    let programs = arguments.values("exec").map(|word| executable(word)).collect::<Result<Programs, _>>()?;
    let volume = Volume::open(root, arguments.flag("read-only"), programs)?;
    let (ours, theirs) = link::socket_pair()
        .and_then(|(ours, theirs)| Ok((ours, above_digits(theirs)?)))
        .context("cannot make a socket pair")?;
    hub::announce(&mut next.environment, theirs.as_raw_fd());
    let (next, group) = (next.prepare()?, getpgrp());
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
            broker::serve(volume, ours, group)?;
            Ok(Exit::Success)
        }
    }
}

fn executable(word: &OsStr) -> Result<(Vec<u8>, OsString), Failure> {
    let mut parts = word.as_bytes().splitn(2, |&byte| byte == b'=');
    let (Some(name), Some(program)) =
        (parts.next().filter(|name| method::is_name(name)), parts.next().map(OsStr::from_bytes))
    else {
        return Err(Failure::usage(format_args!(
            "'{}' is not NAME=PROGRAM, with a name that has no slash",
            shown(word)
        )));
    };
    if !is_on_path(program) {
        return Err(Failure::refusal(format_args!(
            "there is no program '{}' that can be executed",
            shown(program)
        )));
    }
    Ok((
        name.to_vec(),
        if is_path(program) { base::absolute(program.into())?.into() } else { program.to_owned() },
    ))
}
