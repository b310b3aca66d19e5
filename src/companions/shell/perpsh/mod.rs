//! perpsh, the client of perpshd: its command line and its five commands.
//!
//! `run`, `shell` and `join` relay the standard streams in a [`ShellSession`]. Every command
//! reaches the server through a [`ServerConnection`].

mod connection;
mod flow_control;
mod local;
mod session;
mod terminal;
mod transport;

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use clap::Parser;
use nix::sys::signal::Signal;
use nix::unistd::isatty;

use super::message::{ChannelId, ListFormat, ShellRequest, Spawn};
use crate::cli::{self, CliResult, CommandLine, Exit, Failure, Program};
use crate::error::Context;
use crate::sys::descriptors::{STDIN, reserve_stdio};
use crate::sys::process::SignalNumber;
use crate::sys::terminal::TerminalSize;
use crate::text::escaped;
use connection::{ServerConnection, new_channel};
use session::{AttachMode, RemoteIo, ShellSession};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpsh");

const USAGE: &str = "perpsh [-hV] [--to addr:port] run program [arg ...]\n       perpsh [--to addr:port] shell | list | join channel | kill channel [signal]";

const NOTES: &str = "\
run    runs a program, relays its stdin, stdout and stderr, and exits with its status
shell  opens an interactive shell; type Enter ~ . to detach and leave it running
list   shows each channel (a remote process) with its pid and program
join   attaches to a channel that another client has opened
kill   signals a channel's process group [default: TERM]";

/// Run a program or a shell through perpshd.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Where perpshd listens [default: 127.0.0.1:8050]
    #[arg(long, value_name = "ADDR:PORT")]
    to: Option<OsString>,
    /// One of the commands below, with its operands
    #[arg(trailing_var_arg = true, value_name = "COMMAND")]
    operands: Vec<OsString>,
}

/// Sets TERM and then executes the server's shell. The `env` option of `spawn` cannot set TERM,
/// because it would replace all of perpshd's variables.
const SHELL_SCRIPT: &str = r#"[ -z "$1" ] || export TERM="$1"; exec "${SHELL:-/bin/sh}""#;

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        reserve_stdio().context("cannot set up the standard streams")?;
        let ([command], words) = cli::required(&self.operands, ["command"])?;
        let address = super::parse_address(self.to.as_ref())?;
        let connect = || ServerConnection::open(address);
        match (command.as_bytes(), words) {
            (b"run", [program, args @ ..]) => run_program(connect()?, program, args),
            (b"shell", []) => run_shell(connect()?),
            (b"list", []) => list(connect()?),
            (b"join", [word]) => join(parse_channel(word)?, connect()?),
            (b"kill", [word]) => kill(parse_channel(word)?, Signal::SIGTERM.into(), connect()?),
            (b"kill", [word, name]) => kill(parse_channel(word)?, parse_signal(name)?, connect()?),
            (b"run", []) => Err(Failure::usage("no program was named")),
            (b"join" | b"kill", []) => Err(Failure::usage("no channel was given")),
            (b"shell" | b"list" | b"join" | b"kill", _) => Err(Failure::usage("too many operands")),
            _ => Err(Failure::usage(format_args!(
                "unknown command '{}'",
                escaped(command)
            ))),
        }
    }
}

fn parse_channel(word: &OsStr) -> Result<ChannelId, Failure> {
    cli::number("a channel", word, u64::MAX).map(ChannelId)
}

fn parse_signal(word: &OsStr) -> Result<SignalNumber, Failure> {
    let named = word.to_str().and_then(SignalNumber::named);
    named.ok_or_else(|| Failure::usage(format_args!("unknown signal '{}'", escaped(word))))
}

fn run_program(connection: ServerConnection, program: &OsStr, args: &[OsString]) -> CliResult {
    let spawn = Spawn {
        path: program.as_bytes().to_vec(),
        args: args.iter().map(|arg| arg.as_bytes().to_vec()).collect(),
        ..Spawn::default()
    };
    spawn_and_relay(connection, spawn)
}

fn run_shell(connection: ServerConnection) -> CliResult {
    let term = std::env::var_os("TERM").unwrap_or_default();
    let args = [b"-c", SHELL_SCRIPT.as_bytes(), b"sh", term.as_bytes()];
    let spawn = Spawn {
        path: b"/bin/sh".to_vec(),
        args: args.map(<[u8]>::to_vec).into(),
        pty: isatty(STDIN) == Ok(true),
        ..Spawn::default()
    };
    spawn_and_relay(connection, spawn)
}

fn spawn_and_relay(connection: ServerConnection, mut spawn: Spawn) -> CliResult {
    let channel = new_channel()?;
    let remote_io = if spawn.pty {
        RemoteIo::Terminal
    } else {
        RemoteIo::Pipes
    };
    spawn.tally = !spawn.pty;
    let session = ShellSession::new(connection, channel, AttachMode::Spawned, remote_io)?;
    session.run(ShellRequest::Spawn(spawn))
}

fn list(mut connection: ServerConnection) -> CliResult {
    let mut text = String::new();
    for entry in connection.list()? {
        text += &format!(
            "{} {} {}\n",
            entry.channel,
            entry.pid,
            escaped(OsStr::from_bytes(&entry.path))
        );
    }
    cli::print(text.as_bytes())?;
    Ok(Exit::Success)
}

/// Attaches to a channel that another client has opened.
fn join(channel: ChannelId, mut connection: ServerConnection) -> CliResult {
    let entries = connection.list()?;
    if !entries.iter().any(|entry| entry.channel == channel) {
        return Err(Failure::fatal(format_args!(
            "no process runs on channel {channel}"
        )));
    }
    // The only way to learn whether the channel has a terminal is to see if it accepts a `resize`.
    let mut remote_io = RemoteIo::Pipes;
    if let Ok(size) = TerminalSize::of(STDIN) {
        let error = connection.send_confirmed(channel, &ShellRequest::Resize(size))?;
        if error.is_none() {
            remote_io = RemoteIo::Terminal;
        }
    }
    let session = ShellSession::new(connection, channel, AttachMode::Joined, remote_io)?;
    // The server sends a channel's output to whoever last sent on it, and a `list` has no other
    // effect.
    session.run(ShellRequest::List(ListFormat::Maps))
}

fn kill(channel: ChannelId, signal: SignalNumber, mut connection: ServerConnection) -> CliResult {
    // A `kill` from a paused client does not take the channel's output away from its present
    // client.
    connection.pause()?;
    match connection.send_confirmed(channel, &ShellRequest::Kill(signal))? {
        None => Ok(Exit::Success),
        Some(error) => Err(Failure::fatal(escaped(&error))),
    }
}
