//! `perpctl logs`: prints the end of a service's log, and with `-f` keeps printing new lines.

use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::Path;
use std::thread;
use std::time::Duration;

use clap::Args;
use nix::poll::PollFlags;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};

use super::{SharedOptions, enter, report_error};
use crate::cli;
use crate::cli::{Checked, CliResult, Exit, Failure, checked, whole_number};
use crate::error::SystemError;
use crate::log::colour::{Colours, for_display};
use crate::log::reading::LogReader;
use crate::proto::{Pid, ServiceKey, Status};
use crate::sys::descriptors::is_ready;
use crate::text::escaped;
use crate::tools::common::query::StatusQuery;
use crate::tools::common::target::DaemonTarget;
use crate::tools::common::{log_dir, operand};

const DEFAULT_LINES: u32 = 20;

/// The log is read at least this often, because inotify does not report a directory that has been
/// created again, or that is written from another machine.
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(1);

/// How often the log is read if inotify cannot be used.
const FALLBACK_POLL_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) const USAGE: &str = "perpctl logs [options] sv";

pub(crate) const NOTES: &str = "\
It reads the service's log directory, archives included, and needs no perpd.

Examples:
  perpctl logs -n 100 web
  perpctl logs -f web";

#[derive(Args)]
pub(crate) struct Arguments {
    /// Keep printing lines as they are logged
    #[arg(short, long)]
    pub(crate) follow: bool,
    /// Print this many lines [default: 20]
    #[arg(short = 'n', long, value_name = "COUNT", value_parser = checked(whole_number))]
    pub(crate) lines: Option<Checked<u32>>,
    /// The service
    #[arg(value_name = "SERVICE")]
    service: Option<OsString>,
}

pub(crate) fn run(arguments: Arguments, shared: &SharedOptions) -> CliResult {
    let count = arguments.lines.unwrap_or(Ok(DEFAULT_LINES))?;
    let Some(name) = &arguments.service else {
        return Err(Failure::usage("no service was named"));
    };
    let daemon = enter(shared)?;
    let logger = match running_logger(&daemon, name) {
        Ok(logger) => logger,
        Err(problem) => {
            report_error(name, problem);
            return Ok(Exit::System);
        }
    };
    let directory = match log_dir::find(name, logger) {
        Ok(directory) => directory,
        Err(problem) => {
            report_error(name, problem);
            return Ok(Exit::Negative);
        }
    };
    if !arguments.follow && matches!(directory.try_exists(), Ok(false)) {
        let problem = format!("its logger has yet to make {}", escaped(&directory));
        report_error(name, problem);
        return Ok(Exit::Negative);
    }

    let is_terminal = io::stdout().is_terminal();
    let mut print = |lines: &[u8]| {
        if is_terminal {
            cli::print(&for_display(lines, Colours::Keep))
        } else {
            cli::print(lines)
        }
    };
    let (mut reader, lines) = LogReader::open(&directory, count as usize)?;
    print(&lines)?;
    let has_gaps = !reader.gaps.is_empty();
    warn_of_gaps(&mut reader);
    if arguments.follow {
        follow(reader, &directory, &mut print)?;
    }
    Ok(if has_gaps {
        Exit::System
    } else {
        Exit::Success
    })
}

/// Returns the pid of the service's logger, if perpd runs one. The error is the message for an
/// operand that names no service. A log can be read without perpd, so a failure to ask it is
/// ignored.
fn running_logger(daemon: &DaemonTarget, name: &OsStr) -> Result<Option<Pid>, String> {
    let Ok(mut query) = StatusQuery::new(daemon) else {
        operand::examine_or_suggest(name)?;
        return Ok(None);
    };
    let replaced = query.find_replaced(name).unwrap_or_default();
    let directory = operand::examine_or_suggest(name);
    // If an old service still runs under this name, that is the one that is logging.
    for old in replaced {
        if let Some(pid) = logger_pid(old.status) {
            return Ok(Some(pid));
        }
    }
    match query.client.query(ServiceKey::from(&directory?)) {
        Ok(status) => Ok(logger_pid(status)),
        Err(_) => Ok(None),
    }
}

fn logger_pid(status: Status) -> Option<Pid> {
    status.log?.pid
}

/// Warns about each part of the log that the reader could not read.
fn warn_of_gaps(reader: &mut LogReader) {
    for gap in reader.gaps.drain(..) {
        cli::warn(gap);
    }
}

/// Prints new lines as they are logged. This returns only with an error.
fn follow(
    mut reader: LogReader,
    path: &Path,
    print: &mut impl FnMut(&[u8]) -> Result<(), SystemError>,
) -> Result<(), SystemError> {
    let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok();
    let changes = AddWatchFlags::IN_MODIFY | AddWatchFlags::IN_CREATE | AddWatchFlags::IN_MOVED_TO;
    loop {
        // The watch is added each time, because the directory may be new.
        let mut watcher = None;
        if let Some(inotify) = &inotify
            && inotify.add_watch(path, changes).is_ok()
        {
            watcher = Some(inotify);
        }
        reader.catch_up(print)?;
        warn_of_gaps(&mut reader);
        if let Some(inotify) = watcher
            && is_ready(inotify.as_fd(), PollFlags::POLLIN, MAX_POLL_INTERVAL).is_ok()
        {
            // The events are discarded, because they serve only to end the wait.
            let _ = inotify.read_events();
        } else {
            thread::sleep(FALLBACK_POLL_INTERVAL);
        }
    }
}
