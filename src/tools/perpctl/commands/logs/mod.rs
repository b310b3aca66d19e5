//! `perpctl logs`: prints the end of one or more services' logs, and with `-f` keeps printing new
//! lines.

mod follow;
mod output;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use clap::Args;

use super::selection::{Scope, Selected, Services};
use super::{SharedOptions, enter, report_error};
use crate::cli::{self, Checked, CliResult, Exit, Failure, checked, whole_number};
use crate::collections::Set;
use crate::log::reading::LogReader;
use crate::proto::{Pid, ServiceKey, Status};
use crate::sys::descriptors::FileLimit;
use crate::sys::wall_clock;
use crate::text::{duration, escaped};
use crate::tools::common::query::StatusQuery;
use crate::tools::common::{log_dir, operand};
use follow::{OpenLog, follow, warn_of_gaps};
use output::{Labels, Output};

const DEFAULT_LINES: usize = 20;

pub(crate) const USAGE: &str = "perpctl logs [options] [sv ...]";

pub(crate) const NOTES: &str = "\
It reads the log directories, archives included, and needs no perpd. Unless just
one service is named, it merges the logs by time and begins each line with its
service's name. With no service named, it shows them all.

Examples:
  perpctl logs -n 100 web
  perpctl logs --since 10m 'web*' db
  perpctl logs -f";

#[derive(Args)]
pub(crate) struct Arguments {
    /// Keep printing lines as they are logged
    #[arg(short, long)]
    pub(crate) follow: bool,
    /// Print this many lines in total [default: 20; with --since, no limit]
    #[arg(short = 'n', long, value_name = "COUNT", value_parser = checked(whole_number))]
    pub(crate) lines: Option<Checked<u32>>,
    /// Print only lines that are at most this old, as in 30s, 10m or 2d
    #[arg(long, value_name = "DURATION", value_parser = checked(parse_age))]
    since: Option<Checked<Duration>>,
    #[command(flatten)]
    services: Services,
}

fn parse_age(text: &OsStr) -> Result<Duration, String> {
    match text.to_str().and_then(duration::parse) {
        Some(age) => Ok(age),
        None => Err("a duration such as 30s, 10m or 2d, up to a year".to_owned()),
    }
}

/// Why a service has no log to print. Each variant holds the message.
enum NoLog {
    NoSuchService(String),
    NoDirectory(String),
}

pub(crate) fn run(arguments: Arguments, shared: &SharedOptions) -> CliResult {
    let mut since = None;
    let mut count = DEFAULT_LINES;
    if let Some(age) = arguments.since {
        let start = wall_clock::now().checked_sub(age?);
        since = Some(start.unwrap_or(SystemTime::UNIX_EPOCH));
        count = usize::MAX;
    }
    if let Some(lines) = arguments.lines {
        count = lines? as usize;
    }
    let daemon = enter(shared)?;
    // A log can be read without perpd, so a failure to ask it is ignored.
    let mut query = StatusQuery::new(&daemon).ok();
    let selected = match arguments.services.select(Scope::Any, query.as_mut()) {
        Err(Failure::System(_)) => arguments.services.select(Scope::Any, None)?.services,
        result => result?.services,
    };
    let mut output = Output::new(if arguments.services.is_one_name() {
        Labels::Omit
    } else {
        Labels::Print
    });
    if arguments.follow {
        // Each log keeps a file open. If the limit stays too low, opening a log reports that.
        let _ = FileLimit::current().and_then(|limit| limit.raised().apply());
    }

    let mut has_failed = false;
    let mut lacks_named_log = false;
    let mut directories = Set::default();
    let mut open_logs = Vec::new();
    let mut skipped = Vec::new();
    for Selected { name, is_named } in selected {
        let directory = match find_log(query.as_mut(), &name) {
            Ok(directory) if arguments.follow => Ok(directory),
            Ok(directory) => require_existence(directory),
            Err(no_log) => Err(no_log),
        };
        let directory = match directory {
            Ok(directory) => directory,
            Err(NoLog::NoSuchService(problem)) => {
                report_error(&name, problem);
                has_failed = true;
                continue;
            }
            Err(NoLog::NoDirectory(problem)) => {
                if is_named {
                    report_error(&name, problem);
                    lacks_named_log = true;
                } else {
                    skipped.push(name);
                }
                continue;
            }
        };
        // Two names of one service lead to the same log.
        if !directories.insert(resolved(&directory)) {
            continue;
        }
        let (mut reader, lines) = match LogReader::open_since(&directory, count, since) {
            Ok(opened) => opened,
            Err(error) => {
                report_error(&name, error);
                has_failed = true;
                continue;
            }
        };
        output.add(&name, &directory, &lines);
        has_failed |= !reader.gaps.is_empty();
        warn_of_gaps(&name, &mut reader);
        if arguments.follow {
            open_logs.push(OpenLog {
                service: name,
                directory,
                reader,
                last_error: None,
            });
        }
    }
    if !skipped.is_empty() && !directories.is_empty() && !shared.quiet {
        cli::info(format_args!(
            "finds no log for {}; name one to see why",
            operand::listed(&skipped)
        ));
    }
    // perpd would otherwise keep an idle connection for as long as the output takes.
    drop(query);
    output.print_last(count)?;
    if !open_logs.is_empty() {
        follow(open_logs, &mut output)?;
    }

    if has_failed {
        return Ok(Exit::System);
    }
    if lacks_named_log {
        return Ok(Exit::Negative);
    }
    if directories.is_empty() {
        cli::eprint(b"error: none of the services has a log; name one to see why\n");
        return Ok(Exit::Negative);
    }
    Ok(Exit::Success)
}

fn find_log(query: Option<&mut StatusQuery>, name: &OsStr) -> Result<PathBuf, NoLog> {
    let logger = running_logger(query, name).map_err(NoLog::NoSuchService)?;
    log_dir::find(name, logger).map_err(NoLog::NoDirectory)
}

/// Resolves the symbolic links in as much of `path` as exists.
fn resolved(path: &Path) -> PathBuf {
    for ancestor in path.ancestors() {
        if let Ok(real) = ancestor.canonicalize()
            && let Ok(rest) = path.strip_prefix(ancestor)
        {
            return real.join(rest);
        }
    }
    path.to_owned()
}

fn require_existence(directory: PathBuf) -> Result<PathBuf, NoLog> {
    if matches!(directory.try_exists(), Ok(false)) {
        let problem = format!("its logger has yet to make {}", escaped(&directory));
        return Err(NoLog::NoDirectory(problem));
    }
    Ok(directory)
}

/// Returns the pid of the service's logger, if perpd runs one. The error is the message for an
/// operand that names no service.
fn running_logger(query: Option<&mut StatusQuery>, name: &OsStr) -> Result<Option<Pid>, String> {
    let directory = operand::examine_or_suggest(name);
    let Some(query) = query else {
        directory?;
        return Ok(None);
    };
    // If an old service still runs under this name, that is the one that is logging.
    for old in query.find_replaced(name).unwrap_or_default() {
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
