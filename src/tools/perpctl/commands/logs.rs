//! `logs`: the end of a service's log, and what follows.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::Path;
use std::thread;
use std::time::Duration;

use clap::Args;
use nix::poll::PollFlags;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};

use super::{SharedOptions, report_error, enter};
use crate::cli;
use crate::cli::{Checked, Exit, Failure, Outcome, checked, whole_number};
use crate::error::SystemError;
use crate::log::colour::{Colours, for_display};
use crate::log::reading::Reader;
use crate::proto::ServiceKey;
use crate::sys::descriptors::is_ready;
use crate::text::escaped;
use crate::tools::common::query::StatusQuery;
use crate::tools::common::{log_dir, operand};

const DEFAULT_LINES: u32 = 20;

/// inotify says nothing of a directory that is made anew, or written from another machine.
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) const USAGE: &str = "perpctl logs [options] sv";

pub(crate) const NOTES: &str = "\
It reads the service's log directory, archives included, and needs no perpd.

Examples:
  perpctl logs -n 100 web
  perpctl logs -f web";

#[derive(Args)]
pub(crate) struct Arguments {
    /// Go on printing what is logged
    #[arg(short, long)]
    pub(crate) follow: bool,
    /// Print this many lines [default: 20]
    #[arg(short = 'n', long, value_name = "COUNT", value_parser = checked(whole_number))]
    pub(crate) lines: Option<Checked<u32>>,
    /// The service
    #[arg(value_name = "SERVICE")]
    service: Option<OsString>,
}

pub(crate) fn run(arguments: Arguments, shared: &SharedOptions) -> Outcome {
    let count = arguments.lines.unwrap_or(Ok(DEFAULT_LINES))?;
    let Some(name) = &arguments.service else {
        return Err(Failure::usage("no service was named"));
    };
    let daemon = enter(shared)?;
    // A log can be read without perpd.
    let mut query = StatusQuery::new(&daemon).ok();
    let replaced = query
        .as_mut()
        .and_then(|query| query.find_replaced(name).ok())
        .unwrap_or_default();
    let old_status = replaced
        .iter()
        .map(|old| old.status)
        .find(|status| status.log.is_some_and(|log| log.pid.is_some()));
    let status = match operand::examine_or_suggest(name) {
        // The service that still runs under the name is the one that is logging.
        _ if old_status.is_some() => old_status,
        Ok(directory) => query
            .as_mut()
            .and_then(|query| query.client.query(ServiceKey::from(&directory)).ok()),
        Err(problem) => {
            report_error(name, problem);
            return Ok(Exit::System);
        }
    };
    drop(query);
    let follows = arguments.follow;
    let path = log_dir::find(name, status.and_then(|status| status.log?.pid)).and_then(|path| {
        let is_absent = !follows && matches!(path.try_exists(), Ok(false));
        if is_absent {
            Err(format!("its logger has yet to make {}", escaped(&path)))
        } else {
            Ok(path)
        }
    });
    let path = match path {
        Ok(path) => path,
        Err(problem) => {
            report_error(name, problem);
            return Ok(Exit::No);
        }
    };

    let is_terminal = io::stdout().is_terminal();
    let mut print = |lines: &[u8]| {
        if is_terminal {
            cli::print(&for_display(lines, Colours::Keep))
        } else {
            cli::print(lines)
        }
    };
    let (mut reader, lines) = Reader::open(&path, count as usize)?;
    print(&lines)?;
    let is_whole = reader.gaps.drain(..).map(cli::warn).count() == 0;
    if follows {
        follow(reader, &path, &mut print)?;
    }
    Ok(if is_whole {
        Exit::Success
    } else {
        Exit::System
    })
}

fn follow(
    mut reader: Reader,
    path: &Path,
    print: &mut impl FnMut(&[u8]) -> Result<(), SystemError>,
) -> Result<(), SystemError> {
    let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok();
    let changes = AddWatchFlags::IN_MODIFY | AddWatchFlags::IN_CREATE | AddWatchFlags::IN_MOVED_TO;
    loop {
        let watching = inotify
            .as_ref()
            .filter(|inotify| inotify.add_watch(path, changes).is_ok());
        reader.catch_up(print)?;
        for gap in reader.gaps.drain(..) {
            cli::warn(gap);
        }
        match watching.map(|inotify| {
            (
                is_ready(inotify.as_fd(), PollFlags::POLLIN, MAX_POLL_INTERVAL),
                inotify,
            )
        }) {
            Some((Ok(_), inotify)) => drop(inotify.read_events()),
            _ => thread::sleep(MAX_POLL_INTERVAL / 4),
        }
    }
}
