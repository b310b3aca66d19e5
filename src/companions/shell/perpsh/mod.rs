//! perpsh: the client of perpshd.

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

use super::message::{ChannelId, ShellRequest, Spawn};
use crate::cli::{self, CommandLine, Exit, Failure, Outcome, Program};
use crate::error::Context;
use crate::sys::descriptors::{STDIN, reserve_stdio};
use crate::sys::process::SignalNumber;
use crate::sys::terminal::Size;
use crate::text::escaped;
use connection::{ServerConnection, new_channel};
use session::{AttachMode, ShellSession};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpsh");

const USAGE: &str = "perpsh [-hV] [--to addr:port] run program [arg ...]\n       perpsh [--to addr:port] shell | list | join channel | kill channel [signal]";

const NOTES: &str = "\
run    relays stdin, stdout and stderr, and exits as the program does
shell  is a terminal there; Enter ~ . leaves it running
list   shows each channel with its pid and program
join   takes up a channel that another client has left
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

/// `env` would replace all of perpshd's variables, so a first shell sets this one.
const SHELL_SCRIPT: &str = r#"[ -z "$1" ] || export TERM="$1"; exec "${SHELL:-/bin/sh}""#;

impl CommandLine for Arguments {
    fn run(self) -> Outcome {
        reserve_stdio().context("cannot set up the standard streams")?;
        let ([command], words) = cli::required(&self.operands, ["command"])?;
        let address = super::address(self.to.as_ref())?;
        let connection = || ServerConnection::open(address);
        match (command.as_bytes(), words) {
            (b"run", [program, words @ ..]) => {
                let args = words.iter().map(|word| word.as_bytes().to_vec()).collect();
                start(
                    connection()?,
                    Spawn {
                        path: program.as_bytes().to_vec(),
                        args,
                        ..Spawn::default()
                    },
                )
            }
            (b"shell", []) => {
                let kind = std::env::var_os("TERM").unwrap_or_default();
                let args = [b"-c", SHELL_SCRIPT.as_bytes(), b"sh", kind.as_bytes()]
                    .map(<[u8]>::to_vec)
                    .into();
                start(
                    connection()?,
                    Spawn {
                        path: b"/bin/sh".to_vec(),
                        args,
                        pty: isatty(STDIN) == Ok(true),
                        ..Spawn::default()
                    },
                )
            }
            (b"list", []) => list(connection()?),
            (b"join", [word]) => join(channel(word)?, connection()?),
            (b"kill", [word]) => kill(channel(word)?, Signal::SIGTERM.into(), connection()?),
            (b"kill", [word, name]) => kill(channel(word)?, signal(name)?, connection()?),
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

fn channel(word: &OsStr) -> Result<ChannelId, Failure> {
    cli::number("a channel", word, u64::MAX).map(ChannelId)
}

fn signal(word: &OsStr) -> Result<SignalNumber, Failure> {
    let named = word.to_str().and_then(SignalNumber::named);
    named.ok_or_else(|| Failure::usage(format_args!("unknown signal '{}'", escaped(word))))
}

fn start(connection: ServerConnection, spawn: Spawn) -> Outcome {
    let channel = new_channel()?;
    let session = ShellSession::new(connection, channel, AttachMode::Spawned, spawn.pty)?;
    session.run(Some(ShellRequest::Spawn(Spawn {
        tally: !spawn.pty,
        ..spawn
    })))
}

fn list(mut connection: ServerConnection) -> Outcome {
    let mut text = String::new();
    for entry in connection.confirm(None)?.entries {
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

/// Only a channel with a terminal takes a `resize`, and nothing else tells whether it has one.
fn join(channel: ChannelId, mut connection: ServerConnection) -> Outcome {
    if !connection
        .confirm(None)?
        .entries
        .iter()
        .any(|entry| entry.channel == channel)
    {
        return Err(Failure::refusal(format_args!(
            "no process runs on channel {channel}"
        )));
    }
    let has_terminal = match Size::of(STDIN) {
        Ok(size) => connection
            .confirm(Some((channel, ShellRequest::Resize(size))))?
            .error
            .is_none(),
        Err(_) => false,
    };
    ShellSession::new(connection, channel, AttachMode::Joined, has_terminal)?.run(None)
}

fn kill(channel: ChannelId, signal: SignalNumber, mut connection: ServerConnection) -> Outcome {
    // While we are paused, the output stays with whoever has it.
    connection.pause()?;
    let error = connection
        .confirm(Some((channel, ShellRequest::Kill(signal))))?
        .error;
    error.map_or(Ok(Exit::Success), |text| {
        Err(Failure::refusal(escaped(&text)))
    })
}
