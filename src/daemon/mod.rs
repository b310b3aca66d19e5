//! perpd: the host that performs the supervisor's actions, on one thread.

mod activation;
mod addresses;
mod audience;
mod channels;
mod clock;
mod configuration;
mod connection;
mod control_files;
mod event_loop;
mod hearing;
mod holdings;
mod journal;
mod launcher;
mod listeners;
mod notices;
mod orphans;
mod provisions;
mod reaper;
mod reasons;
mod reporting;
mod requests;
mod runscript;
mod scan;
mod server;
mod services;
mod switchboard;
mod tasks;
mod trees;
mod watcher;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use nix::unistd::{Gid, Group};

use crate::base;
use crate::cli::{self, Arguments, Exit, Failure, Outcome, Program, flag, option};
use crate::sys::accounts;
use crate::text::{Context, shown};
use event_loop::Daemon;

pub(crate) const PROGRAM: Program = Program {
    name: "perpd",
    about: "Run and supervise the services in a base directory, in the foreground.",
    usage: "perpd [-hV] [-a secs] [-g group] [--watch] [basedir]",
    notes: "\
The base is the operand, else $PERP_BASE, else /etc/perp. Each subdirectory with
the sticky bit is a service. SIGHUP scans again; SIGTERM and SIGINT shut down.",
    options: || {
        vec![
            option('a', "autoscan", "SECS", "Also scan this often [default: 0, never]"),
            option('g', "group", "GROUP", "Let this group, by name or number, use the control socket"),
            flag(None, "watch", "Also scan whenever the base changes"),
        ]
    },
    body: run,
};

/// How soon anything that failed for want of resources is tried again.
const RETRY: Duration = Duration::from_millis(500);

struct Options {
    /// Absolute, since services are told it and work elsewhere.
    base: PathBuf,
    autoscan: Option<Duration>,
    watch: bool,
    group: Option<Gid>,
}

fn run(arguments: &Arguments) -> Outcome {
    let autoscan = arguments.seconds("autoscan")?;
    let group = arguments.value("group").map(find_group).transpose()?;
    let started = base::absolute(base::from_operand(arguments.operands().next()))
        .and_then(|base| Daemon::start(&Options { base, autoscan, watch: arguments.flag("watch"), group }));
    match started {
        Ok(daemon) => Ok(daemon.run().map_or(Exit::Success, |exit| Exit::Relayed(exit.status()))),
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
