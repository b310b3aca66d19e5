//! `new`: writes an inactive service that runs one program.

use std::ffi::{OsStr, OsString};
use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use clap::Args;

use super::{SharedOptions, report_error, enter, line};
use crate::cli::{Exit, Failure, Outcome};
use crate::error::{Context, SystemError};
use crate::exec::{is_on_path, is_path};
use crate::sys::entry;
use crate::text::{escaped, shell_word};
use crate::{base, cli};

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

pub(crate) fn run(arguments: Arguments, shared: &SharedOptions) -> Outcome {
    // Without the dashes, an option of the program might be taken for one of ours.
    let ([name], [program, words @ ..]) = (&arguments.names[..], &arguments.command[..]) else {
        return Err(Failure::usage("new takes a name, '--' and a program"));
    };
    if name.is_empty() || base::is_hidden(name) || is_path(name) {
        let name = escaped(name);
        return Err(Failure::usage(format_args!(
            "'{name}' is no name: it is empty, begins with a dot or has a slash"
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
    // The scripts will run elsewhere.
    let program: OsString = if is_path(program) {
        base::absolute(program.into())?.into()
    } else {
        program.clone()
    };
    let log = arguments
        .log
        .as_ref()
        .map(|path| base::absolute(path.into()))
        .transpose()?;
    let log = log.map(|path| ("rc.log", log_script(&path)));
    let main = main_script([&program].into_iter().chain(words));
    let is_found = is_on_path(&program);

    let chosen = shared.base.chosen().unwrap_or_default();
    DirBuilder::new()
        .recursive(true)
        .mode(0o755)
        .create(&chosen)
        .context(format_args!("cannot make {}", escaped(&chosen)))?;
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
            return Ok(Exit::No);
        }
        made => made.context(format_args!("cannot make {}", escaped(&path)))?,
    }
    let scripts = [("rc.main", main)].into_iter().chain(log);
    if let Err(error) = scripts
        .into_iter()
        .try_for_each(|(file, text)| write(&Path::new(name).join(file), &text))
    {
        // Half a service would be in the way of the next attempt.
        let _ = fs::remove_dir_all(name);
        return Err(
            SystemError::new(format_args!("cannot write in {}", escaped(&path)), error).into(),
        );
    }

    if !is_found && is_path(&program) && Path::new(&program).is_file() {
        cli::warn(format_args!(
            "{} is not executable; use 'chmod +x' on it",
            escaped(&program)
        ));
    } else if !is_found {
        cli::warn(format_args!(
            "no program {} is to be found here",
            escaped(&program)
        ));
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

fn main_script<'a>(command: impl Iterator<Item = &'a OsString>) -> Vec<u8> {
    let words: Vec<_> = command.map(|word| shell_word(word)).collect();
    [SCRIPT_HEADER, b"exec 2>&1\nexec ", &words.join(&b' '), b"\n"].concat()
}

fn log_script(path: &Path) -> Vec<u8> {
    // perpd may have been started with a PATH that does not lead to the suite.
    let suite = suite_directory().map(|directory| shell_word(directory.as_os_str()));
    let search_path = suite
        .map(|suite| [b"PATH=$PATH:", &suite[..], b"\n"].concat())
        .unwrap_or_default();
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

/// Beside this program's file or, as with symbolic links to perpbox, beside the link that was executed.
fn suite_directory() -> Option<PathBuf> {
    let directory = |program: PathBuf| program.parent().map(Path::to_owned);
    let link = entry::executed_path().and_then(|path| directory(base::absolute(path.into()).ok()?));
    let file = std::env::current_exe().ok().and_then(directory);
    let has_logger = |directory: &PathBuf| directory.join("tinylog").exists();
    file.clone()
        .filter(has_logger)
        .or(link.filter(has_logger))
        .or(file)
}

fn write(path: &Path, text: &[u8]) -> io::Result<()> {
    let mut file = File::options()
        .write(true)
        .create_new(true)
        .mode(0o755)
        .open(path)?;
    file.write_all(text).and_then(|()| file.sync_all())
}
