//! Finds a service's log directory. No setting names it, so it is taken from the files that the
//! running logger has open, or else from an analysis of the logger's script.

use std::ffi::{OsStr, OsString};
use std::os::fd::AsFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use nix::fcntl::AT_FDCWD;

use crate::definition::layout::Stage;
use crate::definition::shell::{BranchMerge, ExpandedWord, InitialState, ShellScript};
use crate::definition::{Definition, Logger};
use crate::error::OsError;
use crate::log::directory::CURRENT;
use crate::proto::Pid;
use crate::sys::descriptors::open_dir_path;
use crate::sys::procfs;

/// The known loggers. Each takes its directory as its last argument, and calls the newest file in
/// that directory `current`.
const LOGGERS: [&[u8]; 4] = [b"tinylog", b"svlogd", b"s6-log", b"multilog"];

/// Where a logger writes.
enum LogDestination {
    Directory(PathBuf),
    /// The logger keeps no files, and copies the log to its stdout, which is perpd's.
    Stdout,
}

/// Returns the log directory of `service`. `logger` is the pid of its logger, if that runs. The
/// error is a message that says why there is no log to read.
pub(crate) fn find(service: &OsStr, logger: Option<Pid>) -> Result<PathBuf, String> {
    if let Some(directory) = logger.and_then(from_open_files) {
        return Ok(directory);
    }
    from_script(service)
}

/// Returns the directory of the file `current` that the logger or one of its children has open.
fn from_open_files(logger: Pid) -> Option<PathBuf> {
    let mut processes = vec![logger];
    processes.extend(procfs::children(logger));
    for pid in processes {
        for (_, file) in procfs::open_files(pid) {
            if file.ends_with(CURRENT) {
                return file.parent().map(Path::to_owned);
            }
        }
    }
    None
}

fn from_script(service: &OsStr) -> Result<PathBuf, String> {
    let service_path = Path::new(service);
    let unreadable = |errno| format!("cannot read its directory: {}", OsError(errno));
    let directory = open_dir_path(service).map_err(unreadable)?;
    let definition = Definition::read(service_path, |_| {}).map_err(unreadable)?;
    let Some(logger) = definition.logger else {
        return Err("it has no logger, so what it prints goes to perpd's own output".to_owned());
    };
    let script_file = logger.script(Stage::Startup);
    let name = script_file.name;
    let script = match logger {
        Logger::Default => ShellScript::read(AT_FDCWD, name),
        Logger::Own | Logger::Foreign => ShellScript::read(directory.as_fd(), name),
    };
    let mut working_directory = service_path.to_owned();
    if let Some(subdirectory) = script_file.subdirectory {
        working_directory.push(OsStr::from_bytes(subdirectory.to_bytes()));
    }
    let base = std::env::current_dir().unwrap_or_default();
    let service_name = service_path.file_name().unwrap_or(service).as_bytes();
    let absolute_working_directory = base.join(&working_directory);
    let variables = [
        ("1", &b"start"[..]),
        ("2", service_name),
        ("PERP_BASE", base.as_os_str().as_bytes()),
        ("PWD", absolute_working_directory.as_os_str().as_bytes()),
    ];
    let start = InitialState {
        variables: &variables,
        branch_merge: BranchMerge::LastValue,
    };
    if let Some(script) = script {
        for command in script.analyse(&start).commands {
            match destination_of(&command.words) {
                Some(LogDestination::Directory(path)) => return Ok(working_directory.join(path)),
                Some(LogDestination::Stdout) => {
                    return Err(format!(
                        "its logger copies it to perpd's own output, by {name}"
                    ));
                }
                None => {}
            }
        }
    }
    Err(format!(
        "no log directory can be determined from {name}, or from a running logger"
    ))
}

/// Returns where `command` logs, or `None` if it runs no known logger or its directory is unknown.
fn destination_of(command: &[ExpandedWord]) -> Option<LogDestination> {
    if runs_one_of(command, &[b"tinylog_run"]) {
        let directory = tinylog_base()?.join(last_argument(command)?);
        return Some(LogDestination::Directory(directory));
    }
    if !runs_one_of(command, &LOGGERS) {
        return None;
    }
    if command.iter().flatten().any(|word| word == b"--stdout") {
        return Some(LogDestination::Stdout);
    }
    Some(LogDestination::Directory(last_argument(command)?))
}

/// True if `command` runs one of `programs` with at least one argument, either directly or
/// somewhere in an `exec` line.
fn runs_one_of(command: &[ExpandedWord], programs: &[&[u8]]) -> bool {
    let is_program = |word: &Vec<u8>| {
        let file_name = word.rsplit(|&byte| byte == b'/').next();
        file_name.is_some_and(|name| programs.contains(&name))
    };
    let Some((_, all_but_last)) = command.split_last() else {
        return false;
    };
    // Other commands do not count, because `chown` or `mkdir` may be given a user or a directory
    // that is named after a logger.
    match all_but_last {
        [Some(first), rest @ ..] if first == b"exec" => rest.iter().flatten().any(is_program),
        [Some(first), ..] => is_program(first),
        _ => false,
    }
}

fn last_argument(command: &[ExpandedWord]) -> Option<PathBuf> {
    let word = command.last()?.clone()?;
    Some(OsString::from_vec(word).into())
}

/// Returns the directory below which tinylog_run logs, or `None` if its settings make that unknown.
fn tinylog_base() -> Option<PathBuf> {
    let start = InitialState {
        variables: &[],
        branch_merge: BranchMerge::LastValue,
    };
    if let Some(settings) = ShellScript::read(AT_FDCWD, "/etc/tinylog.conf")
        && let Some(value) = settings.analyse(&start).variable("TINYLOG_BASE")
    {
        return Some(OsString::from_vec(value?).into());
    }
    Some(PathBuf::from("/var/log"))
}
