//! perpls: prints one line for each service.
//!
//! A line begins with the *panel*, such as `[+ +++ +++]`: one character for the service, then a
//! *triplet* for the main process and another for the logger. perpls(8) explains the characters.

use std::ffi::{OsStr, OsString};
use std::fs::Metadata;
use std::io::{self, IsTerminal, Write};

use clap::Parser;
use nix::errno::Errno;

use super::OrDash;
use super::common::colours::{ColourClass, ColourTable};
use super::common::operand::OperandError;
use super::common::process_view::{DisplayState, ProcessView};
use super::common::query::{LegacyStatus, StatusQuery};
use super::common::status_rows::status_table;
use super::common::target::{BaseOption, DaemonTarget};
use super::common::{formats, operand};
use crate::base;
use crate::cli::{self, CliResult, CommandLine, Exit, Program};
use crate::collections::sort_by;
use crate::error::SystemError;
use crate::proto::{ServiceFlags, ServiceKey};
use crate::text::printable;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpls");

const USAGE: &str = "perpls [-hV] [-b basedir] [-cGgKrt] [--json] [sv ...]";

const NOTES: &str = "\
A line begins with [SERVICE MAIN LOGGER]. All + means that all is well:
  . down    - none, or not active    ! not as wanted    E error
  o once    p paused    r resetting    R reactivating

Example: perpls -t    (those that were started last come first)";

/// List services, in one line each.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    #[command(flatten)]
    base: BaseOption,
    /// Use the current directory as the base
    #[arg(short, long, overrides_with = "base")]
    current: bool,
    /// Colour the names
    #[arg(short = 'G', long, overrides_with = "no_color")]
    color: bool,
    /// Do not colour the names
    #[arg(short = 'g', long)]
    no_color: bool,
    /// Print the colour table to stderr and exit
    #[arg(short = 'K', long)]
    color_table: bool,
    /// Reverse the order
    #[arg(short, long)]
    reverse: bool,
    /// Sort by uptime, the shortest first
    #[arg(short = 't', long)]
    by_uptime: bool,
    /// Print one JSON array, with states and reasons
    #[arg(long)]
    json: bool,
    /// The services [default: all]
    #[arg(trailing_var_arg = true, value_name = "SV")]
    services: Vec<OsString>,
}

/// The flags of a service that is being deactivated, and will then be activated again.
const REACTIVATING: ServiceFlags = ServiceFlags::CULL.union(ServiceFlags::CYCLE);

/// The state of a service, as far as perpls shows it.
enum ListedState {
    /// The state could not be found out. The text says which step failed.
    Error(&'static str, Errno),
    NotActive,
    Supervised {
        flags: ServiceFlags,
        main: ProcessView,
        log: Option<ProcessView>,
    },
}

/// One line of the output.
struct Listing {
    name: Vec<u8>,
    state: ListedState,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let custom_table = ColourTable::from_environment();
        let coloured =
            self.color || (!self.no_color && custom_table.is_some() && io::stdout().is_terminal());
        let table = custom_table.unwrap_or_else(ColourTable::built_in);
        if self.color_table {
            cli::eprint(&[b"perpls: color capabilities: ", table.text(), b"\n"].concat());
            return Ok(Exit::Success);
        }

        let daemon = if self.current {
            DaemonTarget::current_directory()
        } else {
            DaemonTarget::from_option(&self.base)?
        };
        if self.json {
            return self.print_json(&daemon.with_remedies());
        }
        let mut rows = gather(&daemon, self.services)?;
        if self.by_uptime {
            sort_by(&mut rows, |a, b| {
                (a.state.uptime(), &a.name).cmp(&(b.state.uptime(), &b.name))
            });
        }
        if self.reverse {
            rows.reverse();
        }
        let colours = if coloured { Some(&table) } else { None };
        cli::print(&render(rows, colours))?;
        Ok(Exit::Success)
    }
}

impl Arguments {
    fn print_json(&self, daemon: &DaemonTarget) -> CliResult {
        let table = status_table(&mut StatusQuery::new(daemon)?, &self.services)?;
        let mut rows = table.report_invalid_operands();
        if self.by_uptime {
            sort_by(&mut rows, |a, b| {
                (a.main.uptime, &a.name).cmp(&(b.main.uptime, &b.name))
            });
        }
        if self.reverse {
            rows.reverse();
        }
        cli::print(formats::json(&rows).as_bytes())?;
        Ok(Exit::Success)
    }
}

/// Asks perpd about the `named` services or, if there are none, about every directory in the base.
fn gather(daemon: &DaemonTarget, named: Vec<OsString>) -> Result<Vec<Listing>, SystemError> {
    let mut query = StatusQuery::new(daemon)?;
    let list_all = named.is_empty();
    let names: Vec<OsString> = if list_all { query.list_base()? } else { named };
    let mut rows = Vec::with_capacity(names.len());
    for name in &names {
        let state = match operand::examine(name) {
            Ok(directory) => state_of(&mut query, &directory)?,
            Err(_) if list_all => continue,
            Err(OperandError::NotADirectory) => {
                ListedState::Error("not a directory", Errno::ENOTDIR)
            }
            Err(OperandError::Unreachable(errno)) => {
                ListedState::Error("failure stat() on service directory", errno)
            }
        };
        rows.push(Listing {
            name: printable(OsStr::new(name)),
            state,
        });
    }
    Ok(rows)
}

fn state_of(query: &mut StatusQuery, directory: &Metadata) -> Result<ListedState, SystemError> {
    if !base::is_active(directory) {
        return Ok(ListedState::NotActive);
    }
    Ok(match query.legacy_status(ServiceKey::from(directory))? {
        Err(code) => ListedState::Error("error reported in status reply", code.errno()),
        Ok(LegacyStatus {
            status, main, log, ..
        }) => ListedState::Supervised {
            flags: status.flags,
            main,
            log,
        },
    })
}

fn render(rows: Vec<Listing>, colours: Option<&ColourTable>) -> Vec<u8> {
    let width = rows.iter().map(|row| row.name.len()).max().unwrap_or(0);
    let mut out = Vec::new();
    for Listing { mut name, state } in rows {
        name.resize(width, b' ');
        if let Some(colours) = colours {
            name = colours.paint(state.colour_class(), &name);
        }
        for part in [&state.panel()[..], b"  ", &name, b"  "] {
            out.extend_from_slice(part);
        }
        // Writing to memory cannot fail.
        let _ = state.write_detail(&mut out);
        out.push(b'\n');
    }
    out
}

impl ListedState {
    /// Returns the uptime of the main process in seconds, if that runs.
    fn uptime(&self) -> Option<u64> {
        match self {
            Self::Supervised { main, .. } => main.uptime(),
            Self::Error(..) | Self::NotActive => None,
        }
    }

    fn panel(&self) -> [u8; 11] {
        let mark = match *self {
            Self::Error(..) => b'E',
            Self::NotActive => b'-',
            Self::Supervised { flags, .. } if flags.contains(REACTIVATING) => b'R',
            Self::Supervised { flags, .. } if flags.contains(ServiceFlags::CULL) => b'!',
            Self::Supervised { .. } => b'+',
        };
        let mut panel = *b"[? --- ---]";
        panel[1] = mark;
        if let Self::Supervised { main, log, .. } = *self {
            panel[3..6].copy_from_slice(&triplet(main));
            if let Some(log) = log {
                panel[7..10].copy_from_slice(&triplet(log));
            }
        }
        panel
    }

    /// Writes the part of the line that follows the name.
    fn write_detail(&self, out: &mut Vec<u8>) -> io::Result<()> {
        match *self {
            Self::Error(what, errno) => write!(out, "error: {what} [{errno:?}]"),
            Self::NotActive => write!(out, "(service not activated)"),
            Self::Supervised { flags, .. } if flags.contains(REACTIVATING) => {
                write!(out, "(service reactivation in progress)")
            }
            Self::Supervised { flags, .. } if flags.contains(ServiceFlags::CULL) => {
                write!(out, "(service deactivation in progress)")
            }
            Self::Supervised { main, log, .. } => {
                let main_uptime = OrDash(main.uptime());
                let log_uptime = OrDash(log.and_then(|log| log.uptime()));
                let main_pid = OrDash(main.pid());
                let log_pid = OrDash(log.and_then(|log| log.pid()));
                write!(
                    out,
                    "uptime: {main_uptime}s/{log_uptime}s  pids: {main_pid}/{log_pid}"
                )
            }
        }
    }

    fn colour_class(&self) -> ColourClass {
        let (main, log) = match *self {
            Self::Error(..) => return ColourClass::Error,
            Self::NotActive => return ColourClass::NotActive,
            Self::Supervised { flags, .. } if flags.contains(ServiceFlags::CULL) => {
                return ColourClass::Deactivating;
            }
            Self::Supervised { main, log, .. } => (main, log),
        };
        if let Some(class) = unmet_want(main) {
            return class;
        }
        if let Some(class) = log.and_then(unmet_want) {
            return class;
        }
        match main.state {
            DisplayState::Down | DisplayState::JustStarted => ColourClass::Down,
            _ if main.is_paused() => ColourClass::Paused,
            DisplayState::Resetting(_) => ColourClass::Resetting,
            DisplayState::Up(_) => ColourClass::Normal,
        }
    }
}

/// Returns the colour of a process that is down but wanted up, or up but wanted down.
fn unmet_want(process: ProcessView) -> Option<ColourClass> {
    if process.should_be_up() {
        Some(ColourClass::WantsUp)
    } else if process.should_be_down() {
        Some(ColourClass::WantsDown)
    } else {
        None
    }
}

fn triplet(process: ProcessView) -> [u8; 3] {
    let running = process.pid().is_some();
    let plain = if running { b'+' } else { b'.' };
    let first = if unmet_want(process).is_some() {
        b'!'
    } else {
        plain
    };
    let second = if running && process.is_once() {
        b'o'
    } else {
        plain
    };
    let third = match process.state {
        DisplayState::Resetting(_) => b'r',
        _ if process.is_paused() => b'p',
        _ => plain,
    };
    [first, second, third]
}
