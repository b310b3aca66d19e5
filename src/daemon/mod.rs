//! perpd: the host that performs the supervisor's actions, on one thread.

mod activation;
mod clock;
mod connection;
mod control_files;
mod event_loop;
mod holdings;
mod journal;
mod launcher;
mod notices;
mod reaper;
mod requests;
mod runscript;
mod scan;
mod server;
mod services;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use nix::errno::Errno;
use nix::unistd::{Gid, Group};

use crate::base;
use crate::cli::{self, Arguments, Exit, Failure, Outcome, Program, option};
use crate::sys::accounts;
use crate::text::{Context, shown};
use event_loop::Daemon;

pub(crate) const PROGRAM: Program = Program {
    name: "perpd",
    about: "Run and supervise the services in a base directory, in the foreground.",
    usage: "perpd [-hV] [-a secs] [-g group] [basedir]",
    notes: "\
The base is the operand, else $PERP_BASE, else /etc/perp. Each subdirectory with
the sticky bit is a service. SIGHUP scans again; SIGTERM and SIGINT shut down.",
    options: || {
        vec![
            option('a', "autoscan", "SECS", "Also scan this often [default: 0, never]"),
            option('g', "group", "GROUP", "Let this group, by name or number, use the control socket"),
        ]
    },
    body: run,
};

/// How soon anything that failed for want of resources is tried again.
const RETRY: Duration = Duration::from_millis(500);

/// Whether a failure is for want of resources, and so may pass by itself.
fn may_pass(errno: Errno) -> bool {
    matches!(
        errno,
        Errno::EMFILE | Errno::ENFILE | Errno::ENOMEM | Errno::ENOBUFS | Errno::EAGAIN | Errno::EINTR
    )
}

struct Settings {
    /// Absolute, since services are told it and work elsewhere.
    base: PathBuf,
    autoscan: Option<Duration>,
    group: Option<Gid>,
}

fn run(arguments: &Arguments) -> Outcome {
    let autoscan = arguments.seconds("autoscan")?;
    let group = arguments.value("group").map(find_group).transpose()?;
    let started = base::absolute(base::from_operand(arguments.operands().next()))
        .and_then(|base| Daemon::start(&Settings { base, autoscan, group }));
    match started {
        Ok(daemon) => {
            daemon.run();
            Ok(Exit::Success)
        }
        Err(error) => {
            cli::remark(journal::Level::Error.line(format_args!("{error}")).as_bytes());
            Ok(Exit::System)
        }
    }
}

/// A number needs no entry in the group database, which a container may lack.
fn find_group(word: &OsString) -> Result<Gid, Failure> {
    if let Some(number) = accounts::id(word) {
        return Ok(Gid::from_raw(number));
    }
    match word.to_str().map_or(Ok(None), Group::from_name) {
        Ok(Some(group)) => Ok(group.gid),
        Ok(None) => Err(Failure::usage(format_args!("there is no group '{}'", shown(word)))),
        Err(errno) => Err(errno).context(format_args!("cannot look up the group '{}'", shown(word)))?,
    }
}
