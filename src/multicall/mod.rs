//! perpbox: many programs in one file, of which the name that was executed chooses one.

mod install;

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::marker::PhantomData;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use clap::Parser;

use crate::cli::{self, CommandLine, Exit, Failure, Outcome, Program};
use crate::sys::entry;
use crate::text::escaped;

/// A program's name, and its entry point.
pub(crate) type BoxedProgram = (&'static str, fn(Vec<OsString>) -> Exit);

/// The list of the programs in perpbox. The `programs` module supplies it as a type parameter, so
/// that this module does not depend on every program.
pub(crate) trait ProgramTable {
    const PROGRAMS: &[BoxedProgram];
}

const NAME: &str = "perpbox";

/// perpbox as a program of its own, which lists or installs the programs in `T`.
pub(crate) const fn program<T: ProgramTable>() -> Program {
    Program::new::<Arguments<T>>(NAME)
}

const USAGE: &str = "perpbox [-hV] [--list | --install dir]";

const NOTES: &str =
    "Through a link that has the name of one of those programs, it is that program.";

/// Hold perpd, its clients, the loggers, perpboot and the runtools in one file.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments<T> {
    /// Print the programs' names
    #[arg(long, conflicts_with = "install")]
    list: bool,
    /// Make a hard link for each, in place of any file of its name
    #[arg(long, value_name = "DIR")]
    install: Option<OsString>,
    #[arg(trailing_var_arg = true, hide = true)]
    operands: Vec<OsString>,
    #[arg(skip)]
    table: PhantomData<T>,
}

pub(crate) fn dispatch<T: ProgramTable>(arguments: Vec<OsString>) -> Exit {
    let name = invoked_name(&arguments);
    match T::PROGRAMS.iter().find(|(candidate, _)| name == *candidate) {
        Some((_, main)) => main(arguments),
        // A link with a mistyped name must not take its arguments for perpbox's.
        None if !name.as_bytes().starts_with(NAME.as_bytes()) => {
            program::<T>().fail(&Failure::usage(format_args!(
                "it was run as '{}', which is none of its programs; 'perpbox --list' names them",
                escaped(&name)
            )))
        }
        None => program::<T>().run(arguments),
    }
}

fn invoked_name(arguments: &[OsString]) -> OsString {
    let executed = entry::executed_path().unwrap_or(NAME.as_ref());
    let path = match arguments {
        // For a script the kernel says that this was executed, and passes it on. It also sets `argv[0]`, to
        // the path on the `#!` line.
        [first, rest @ ..]
            if rest.iter().any(|argument| argument == executed) && !is_elf_file(executed) =>
        {
            first
        }
        _ => executed,
    };
    Path::new(path).file_name().unwrap_or_default().to_owned()
}

fn is_elf_file(path: &OsStr) -> bool {
    let mut head = [0; 4];
    File::open(path)
        .and_then(|mut file| file.read_exact(&mut head))
        .is_ok()
        && head == *b"\x7fELF"
}

impl<T: ProgramTable> CommandLine for Arguments<T> {
    fn run(self) -> Outcome {
        if let Some(word) = self.operands.first() {
            return Err(Failure::usage(format_args!(
                "'{}' is no option; a program is run through a link of its name",
                escaped(word)
            )));
        }
        let names = T::PROGRAMS.iter().map(|(name, _)| *name);
        if let Some(directory) = &self.install {
            install::link_all(Path::new(directory), names)?;
        } else if self.list {
            cli::print(
                names
                    .flat_map(|name| [name, "\n"])
                    .collect::<String>()
                    .as_bytes(),
            )?;
        } else {
            return Err(Failure::usage("no option was given"));
        }
        Ok(Exit::Success)
    }
}
