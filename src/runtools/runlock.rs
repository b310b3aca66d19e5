//! runlock: runs a program that holds a lock, or checks for one.

use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::operands;
use super::steps::lock::{IfTaken, Lock};
use crate::cli::{self, Arguments, Exit, Outcome, Program, flag};
use crate::sys::lock::{self, Holder};
use crate::sys::unless_absent;
use crate::text::{Context, shown};

pub(crate) const PROGRAM: Program = Program {
    name: "runlock",
    about: "Run a program that holds the lock on a file, or check whether one does.",
    usage: "runlock [-hV] [-bpx] file program [arg ...]\n       runlock -c [-q] file",
    notes: "The lock is a POSIX record lock, and ends with the program.",
    options: || {
        vec![
            flag('b', "wait", "Wait for the lock"),
            flag('c', "check", "Only check: exit 1 if the file is locked, else 0"),
            flag('p', "pid", "Write the pid into the file"),
            flag('q', "quiet", "With -c, print nothing"),
            flag('x', "skip", "If the lock cannot be had, exit 0 in silence"),
        ]
    },
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    if arguments.flag("check") {
        let [file] = arguments.require(["file"])?;
        return check(Path::new(file), arguments.flag("quiet"));
    }
    let ([file], invocation) = operands(arguments, ["file"])?;
    let if_taken = if arguments.flag("wait") { IfTaken::Wait } else { IfTaken::Fail };
    let lock = match Lock::take(Path::new(file), if_taken) {
        Err(_) if arguments.flag("skip") => return Ok(Exit::Success),
        lock => lock?,
    };
    if arguments.flag("pid") {
        lock.write_pid()?;
    }
    invocation.execute()
}

fn check(path: &Path, quiet: bool) -> Outcome {
    let holder = match holder(path) {
        Err(_) if quiet => return Ok(Exit::System),
        holder => holder.context(format_args!("cannot check {}", shown(path)))?,
    };
    let (exit, state) = match holder {
        Holder::Nobody => (Exit::Success, "is not locked".to_owned()),
        holder => (Exit::No, format!("is locked by {holder}")),
    };
    if !quiet {
        cli::remark(format!("runlock: {} {state}\n", shown(path)).as_bytes());
    }
    Ok(exit)
}

fn holder(path: &Path) -> io::Result<Holder> {
    let opened = File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path);
    Ok(unless_absent(opened)?.map_or(Ok(Holder::Nobody), |file| lock::holder(&file))?)
}
