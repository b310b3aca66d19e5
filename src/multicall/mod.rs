//! perpbox: many programs in one file, of which the name that was executed chooses one.

mod install;

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::cli::{self, Arguments, Exit, Failure, Outcome, Program, flag, option};
use crate::sys::entry;
use crate::text::shown;

/// A program's name, and its entry point.
pub(crate) type Member = (&'static str, fn(Vec<OsString>) -> Exit);

pub(crate) const PROGRAM: Program = Program {
    name: "perpbox",
    about: "Hold perpd, its clients, the loggers, perpboot and the runtools in one file.",
    usage: "perpbox [-hV] [--list | --install dir]",
    notes: "Through a link that has the name of one of those programs, it is that program.",
    options: || {
        vec![
            flag(None, "list", "Print the programs' names"),
            option(None, "install", "DIR", "Make a hard link for each, in place of any file of its name"),
        ]
    },
    body: |arguments| run(arguments, crate::programs::BOXED),
};

pub(crate) fn dispatch(arguments: Vec<OsString>, members: &[Member]) -> Exit {
    let name = own_name(&arguments);
    match members.iter().find(|(member, _)| name == *member) {
        Some((_, main)) => main(arguments),
        // A link with a mistyped name must not take its arguments for perpbox's.
        None if !name.as_bytes().starts_with(b"perpbox") => PROGRAM.give_up(&Failure::usage(format_args!(
            "it was run as '{}', which is none of its programs; 'perpbox --list' names them",
            shown(&name)
        ))),
        None => PROGRAM.run(arguments),
    }
}

fn own_name(arguments: &[OsString]) -> OsString {
    let executed = entry::executed_path().unwrap_or(PROGRAM.name.as_ref());
    let path = match arguments {
        // For a script the kernel says that this was executed, and passes it on. It also sets `argv[0]`, to
        // the path on the `#!` line.
        [first, rest @ ..] if rest.iter().any(|it| it == executed) && !is_binary(executed) => first,
        _ => executed,
    };
    Path::new(path).file_name().unwrap_or_default().to_owned()
}

fn is_binary(path: &OsStr) -> bool {
    let mut head = [0; 4];
    File::open(path).and_then(|mut file| file.read_exact(&mut head)).is_ok() && head == *b"\x7fELF"
}

fn run(arguments: &Arguments, members: &[Member]) -> Outcome {
    if let Some(word) = arguments.operands().next() {
        return Err(Failure::usage(format_args!(
            "'{}' is no option; a program is run through a link of its name",
            shown(word)
        )));
    }
    if arguments.flag("list") && arguments.flag("install") {
        return Err(Failure::usage("--list and --install do not go together"));
    }
    let names = members.iter().map(|(name, _)| *name);
    match arguments.last_of(&["list", "install"]) {
        None => return Err(Failure::usage("no option was given")),
        Some((_, None)) => cli::print(names.flat_map(|name| [name, "\n"]).collect::<String>().as_bytes())?,
        Some((_, Some(directory))) => install::link_all(Path::new(directory), names)?,
    }
    Ok(Exit::Success)
}
