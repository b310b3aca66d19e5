//! perpbox: many programs in one executable, like busybox. Each program is installed as a hard link
//! to perpbox, and the name of the executed link selects the program.

mod install;

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::marker::PhantomData;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use clap::Parser;

use crate::cli::{self, CliResult, CommandLine, Exit, Failure, Program};
use crate::sys::entry;
use crate::text::escaped;

/// One of the programs in perpbox.
pub(crate) struct BoxedProgram {
    pub name: &'static str,
    pub main: fn(Vec<OsString>) -> Exit,
}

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
    "To run one of these programs, execute perpbox through a link with that program's name.";

/// One executable that contains perpd, its clients, the loggers, perpboot and the runtools.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments<T> {
    /// Print the programs' names
    #[arg(long, conflicts_with = "install")]
    list: bool,
    /// Create a hard link for each program, replacing any file of that name
    #[arg(long, value_name = "DIR")]
    install: Option<OsString>,
    #[arg(trailing_var_arg = true, hide = true)]
    operands: Vec<OsString>,
    #[arg(skip)]
    table: PhantomData<T>,
}

/// Runs the program that the executed file is named after, or else perpbox's own command line.
pub(crate) fn dispatch<T: ProgramTable>(arguments: Vec<OsString>) -> Exit {
    let name = invoked_name(&arguments);
    for boxed in T::PROGRAMS {
        if name == boxed.name {
            return (boxed.main)(arguments);
        }
    }
    let perpbox = program::<T>();
    // The arguments of a link with a mistyped name must not be parsed as perpbox's own.
    if !name.as_bytes().starts_with(NAME.as_bytes()) {
        return perpbox.fail(&Failure::usage(format_args!(
            "it was run as '{}', which is none of its programs; 'perpbox --list' names them",
            escaped(&name)
        )));
    }
    perpbox.run(arguments)
}

/// The file name under which perpbox was executed. The name comes from the path that the kernel
/// executed, and not from `argv[0]`, which the caller may set to anything.
fn invoked_name(arguments: &[OsString]) -> OsString {
    let mut path = entry::executed_path().unwrap_or(NAME.as_ref());
    // When perpbox is a script's interpreter, the executed path is the script's, and the kernel
    // also passes that path as an argument. `argv[0]` is then the path on the `#!` line.
    if let [argv0, rest @ ..] = arguments
        && rest.iter().any(|argument| argument == path)
        && !is_elf_file(path)
    {
        path = argv0;
    }
    Path::new(path).file_name().unwrap_or_default().to_owned()
}

fn is_elf_file(path: &OsStr) -> bool {
    let Ok(mut file) = File::open(path) else {
        return false;
    };
    let mut magic = [0; 4];
    file.read_exact(&mut magic).is_ok() && magic == *b"\x7fELF"
}

impl<T: ProgramTable> CommandLine for Arguments<T> {
    fn run(self) -> CliResult {
        if let Some(word) = self.operands.first() {
            return Err(Failure::usage(format_args!(
                "'{}' is not an option; a program is run through a link of its name",
                escaped(word)
            )));
        }
        let names = T::PROGRAMS.iter().map(|boxed| boxed.name);
        if let Some(directory) = &self.install {
            install::link_all(Path::new(directory), names)?;
        } else if self.list {
            let mut list = String::new();
            for name in names {
                list.push_str(name);
                list.push('\n');
            }
            cli::print(list.as_bytes())?;
        } else {
            return Err(Failure::usage("no option was given"));
        }
        Ok(Exit::Success)
    }
}
