//! `perpctl new`: writes the directory of an inactive service that runs one program.

use std::ffi::{OsStr, OsString};
use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use clap::Args;

use super::{SharedOptions, enter, line, report_error};
use crate::cli::{CliResult, Exit, Failure};
use crate::definition::layout::Stage;
use crate::definition::{Layout, Logger};
use crate::error::{Context, SystemError};
use crate::exec::{contains_slash, is_on_path};
use crate::sys::entry;
use crate::text::{escaped, shell_word};
use crate::{base, cli};

/// The first lines of each script. perpd also runs the script for the reset, which is to do
/// nothing.
const SCRIPT_HEADER: &[u8] = b"#!/bin/sh\n[ \"$1\" = start ] || exit 0\n";

pub(crate) const USAGE: &str = "perpctl new [options] name -- program [arg ...]";

pub(crate) const NOTES: &str = "\
The service is not active until 'perpctl start'. Nothing is overwritten.

Examples:
  perpctl new --log /var/log/web web -- python3 -u -m http.server
  perpctl new cache -- redis-server --port 6399";

#[derive(Args)]
pub(crate) struct Arguments {
    /// Log to this directory with tinylog
    #[arg(long, value_name = "DIR")]
    pub(crate) log: Option<OsString>,
    /// The name of the service's directory in the base
    #[arg(value_name = "NAME")]
    names: Vec<OsString>,
    /// The program and its arguments. It must stay in the foreground
    #[arg(last = true, value_name = "PROGRAM")]
    command: Vec<OsString>,
}

pub(crate) fn run(arguments: Arguments, shared: &SharedOptions) -> CliResult {
    // The `--` is required, because an option of the program might otherwise be taken for
    // perpctl's.
    let ([name], [program, words @ ..]) = (&arguments.names[..], &arguments.command[..]) else {
        return Err(Failure::usage("new takes a name, '--' and a program"));
    };
    if name.is_empty() || base::is_hidden(name) || contains_slash(name) {
        let name = escaped(name);
        return Err(Failure::usage(format_args!(
            "'{name}' is not a valid name: it is empty, begins with a dot or has a slash"
        )));
    }
    if program.is_empty() || program.as_encoded_bytes().starts_with(b"-") {
        return Err(Failure::usage(format_args!(
            "'{}' is not a program",
            escaped(program)
        )));
    }
    if arguments.log.as_ref().is_some_and(|path| path.is_empty()) {
        return Err(Failure::usage("--log takes a directory"));
    }
    // Paths are made absolute, because the scripts will run in the service directory.
    let program: OsString = if contains_slash(program) {
        base::absolute(program.into())?.into()
    } else {
        program.clone()
    };
    let mut scripts = vec![NewScript {
        name: Layout::Perp.main_script(Stage::Startup).name,
        text: main_script(&program, words),
    }];
    if let Some(log_directory) = &arguments.log {
        scripts.push(NewScript {
            name: Logger::Own.script(Stage::Startup).name,
            text: log_script(&base::absolute(log_directory.into())?),
        });
    }
    let is_found = is_on_path(&program);

    let base_path = shared.base.chosen().unwrap_or_default();
    DirBuilder::new()
        .recursive(true)
        .mode(0o755)
        .create(&base_path)
        .context(format_args!("cannot make {}", escaped(&base_path)))?;
    let daemon = enter(shared)?;
    let path = std::env::current_dir()
        .unwrap_or_else(|_| daemon.base().to_owned())
        .join(name);
    match DirBuilder::new().mode(0o755).create(name) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            report_error(
                name,
                format_args!("{} is already there, and is left as it is", escaped(&path)),
            );
            return Ok(Exit::Negative);
        }
        made => made.context(format_args!("cannot make {}", escaped(&path)))?,
    }
    if let Err(error) = write_scripts(Path::new(name), &scripts) {
        // An incomplete directory would make the next attempt fail.
        let _ = fs::remove_dir_all(name);
        return Err(
            SystemError::new(format_args!("cannot write in {}", escaped(&path)), error).into(),
        );
    }

    if !is_found && contains_slash(&program) && Path::new(&program).is_file() {
        cli::warn(format_args!(
            "{} is not executable; use 'chmod +x' on it",
            escaped(&program)
        ));
    } else if !is_found {
        cli::warn(format_args!("no program {} was found", escaped(&program)));
    }
    if !shared.quiet {
        let word = String::from_utf8_lossy(&shell_word(name)).into_owned();
        let next = format!(
            ": written to {}; with perpd running, use: perpctl start {}",
            escaped(&path),
            escaped(&word)
        );
        cli::eprint(&line("", name, next));
    }
    Ok(Exit::Success)
}

/// A script that is to be written into the service directory.
struct NewScript {
    name: &'static str,
    text: Vec<u8>,
}

fn main_script(program: &OsStr, arguments: &[OsString]) -> Vec<u8> {
    let mut words = vec![shell_word(program)];
    for argument in arguments {
        words.push(shell_word(argument));
    }
    [
        SCRIPT_HEADER,
        b"exec 2>&1\nexec ",
        &words.join(&b' '),
        b"\n",
    ]
    .concat()
}

fn log_script(path: &Path) -> Vec<u8> {
    // perpd may have been started with a PATH that does not include tinylog's directory.
    let search_path = match suite_directory() {
        Some(suite) => [b"PATH=$PATH:", &shell_word(suite.as_os_str())[..], b"\n"].concat(),
        None => Vec::new(),
    };
    let path = shell_word(OsStr::new(path));
    [
        SCRIPT_HEADER,
        &search_path,
        b"mkdir -p ",
        &path,
        b"\nexec tinylog -t --max-line 0 ",
        &path,
        b"\n",
    ]
    .concat()
}

/// Returns the directory that holds perp's programs. That is the directory of this program's file,
/// unless tinylog is only beside the symbolic link to perpbox by which this program was executed.
fn suite_directory() -> Option<PathBuf> {
    let mut link_directory = None;
    if let Some(link) = entry::executed_path()
        && let Ok(link) = base::absolute(link.into())
    {
        link_directory = link.parent().map(Path::to_owned);
    }
    let file_directory = match std::env::current_exe() {
        Ok(file) => file.parent().map(Path::to_owned),
        Err(_) => None,
    };
    let has_tinylog = |directory: &Option<PathBuf>| match directory {
        Some(directory) => directory.join("tinylog").exists(),
        None => false,
    };
    let is_beside_file = has_tinylog(&file_directory);
    let is_beside_link = has_tinylog(&link_directory);
    if is_beside_link && !is_beside_file {
        link_directory
    } else {
        file_directory
    }
}

fn write_scripts(directory: &Path, scripts: &[NewScript]) -> io::Result<()> {
    for script in scripts {
        let mut file = File::options()
            .write(true)
            .create_new(true)
            .mode(0o755)
            .open(directory.join(script.name))?;
        file.write_all(&script.text)?;
        file.sync_all()?;
    }
    Ok(())
}
