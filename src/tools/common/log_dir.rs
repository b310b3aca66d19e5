//! Finding a service's log directory, which only its logger's script knows.

use std::ffi::{OsStr, OsString};
use std::os::fd::AsFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use nix::fcntl::AT_FDCWD;

use crate::definition::shell::{Doubt, Script, Start, ExpandedWord};
use crate::definition::{DEFAULT_LOG_SCRIPT, Definition, Logger};
use crate::error::OsError;
use crate::log::directory::CURRENT;
use crate::proto::Pid;
use crate::sys::descriptors::open_dir_path;
use crate::sys::procfs;
use crate::text::escaped;

/// Each takes its directory as its last argument, and calls the newest file there `current`.
const LOGGERS: [&[u8]; 4] = [b"tinylog", b"svlogd", b"s6-log", b"multilog"];

/// `logger` is its process, if that runs. The error says why there is nothing to read.
pub(crate) fn find(service: &OsStr, logger: Option<Pid>) -> Result<PathBuf, String> {
    let processes = logger
        .into_iter()
        .flat_map(|pid| [vec![pid], procfs::children(pid)].concat());
    let is_current = |file: &PathBuf| file.ends_with(CURRENT);
    match processes
        .flat_map(procfs::open_files)
        .map(|(_, file)| file)
        .find(is_current)
        .as_deref()
        .and_then(Path::parent)
    {
        Some(directory) => Ok(directory.to_owned()),
        None => from_script(service),
    }
}

fn from_script(service: &OsStr) -> Result<PathBuf, String> {
    let home = Path::new(service);
    let unreadable = |errno| format!("cannot read its directory: {}", OsError(errno));
    let (directory, definition) = (
        open_dir_path(service).map_err(unreadable)?,
        Definition::read(home, |_| {}).map_err(unreadable)?,
    );
    let (script, name, workplace) = match definition.logger {
        None => {
            return Err(
                "it has no logger, so what it prints goes to perpd's own output".to_owned(),
            );
        }
        Some(Logger::Own) => (
            Script::read(directory.as_fd(), "rc.log"),
            "rc.log",
            home.to_owned(),
        ),
        Some(Logger::Foreign) => (
            Script::read(directory.as_fd(), "log/run"),
            "log/run",
            home.join("log"),
        ),
        Some(Logger::Default) => (
            Script::read(AT_FDCWD, DEFAULT_LOG_SCRIPT),
            DEFAULT_LOG_SCRIPT,
            home.to_owned(),
        ),
    };
    let base = std::env::current_dir().unwrap_or_default();
    let service_name = home.file_name().unwrap_or(service).as_bytes();
    let absolute_workplace = base.join(&workplace);
    let variables = [
        ("1", &b"start"[..]),
        ("2", service_name),
        ("PERP_BASE", base.as_os_str().as_bytes()),
        ("PWD", absolute_workplace.as_os_str().as_bytes()),
    ];
    let start = Start {
        variables: &variables,
        doubt: Doubt::LastValue,
    };
    let commands = script
        .map(|script| script.analyse(&start).commands)
        .unwrap_or_default();
    match commands
        .iter()
        .find_map(|command| logged_to(&command.words))
    {
        Some(Some(place)) => Ok(workplace.join(place)),
        Some(None) => Err(format!(
            "its logger copies it to perpd's own output, by {}",
            escaped(name)
        )),
        None => Err(format!(
            "no log directory can be made out from {name}, or from a running logger"
        )),
    }
}

/// The inner `None` is a logger that keeps no directory.
fn logged_to(command: &[ExpandedWord]) -> Option<Option<PathBuf>> {
    let runs = |programs: &[&[u8]]| {
        let is_one = |word: &Vec<u8>| {
            word.rsplit(|&byte| byte == b'/')
                .next()
                .is_some_and(|name| programs.contains(&name))
        };
        // As `mkdir` or `chown` may be given a user or a directory of that name.
        let is_run = matches!(command.first(), Some(Some(word)) if word == b"exec" || is_one(word));
        is_run && command.iter().rev().skip(1).flatten().any(is_one)
    };
    let last = || Some(PathBuf::from(OsString::from_vec(command.last()?.clone()?)));
    if runs(&[b"tinylog_run"]) {
        let start = Start {
            variables: &[],
            doubt: Doubt::LastValue,
        };
        let settings =
            Script::read(AT_FDCWD, "/etc/tinylog.conf").map(|script| script.analyse(&start));
        let place = settings
            .and_then(|settings| settings.variable("TINYLOG_BASE"))
            .unwrap_or(Some(b"/var/log".to_vec()))?;
        Some(Some(Path::new(OsStr::from_bytes(&place)).join(last()?)))
    } else if !runs(&LOGGERS) {
        None
    } else if command.iter().flatten().any(|word| word == b"--stdout") {
        Some(None)
    } else {
        last().map(Some)
    }
}
