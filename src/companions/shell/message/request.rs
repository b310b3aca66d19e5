//! The messages that a client sends to the server.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use nix::sys::signal::Signal;
use nix::unistd::{Gid, Uid};

use super::frame::{
    ChannelId, ListFormat, ShellFrame, data_or_close, number, read_frame, require, truncated,
    write_frame,
};
use crate::companions::shell::cbor::Item;
use crate::sys::process::SignalNumber;
use crate::sys::terminal::TerminalSize;
use crate::text::escaped;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ShellRequest {
    Spawn(Spawn),
    /// Data for the process's stdin. `None` closes stdin.
    Stdin(Option<Vec<u8>>),
    Kill(SignalNumber),
    Resize(TerminalSize),
    List(ListFormat),
}

/// The program and the options of a `spawn` request.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Spawn {
    pub path: Vec<u8>,
    pub args: Vec<Vec<u8>>,
    /// `KEY=value` strings that replace the server's environment.
    pub env: Option<Vec<Vec<u8>>>,
    pub cwd: Option<Vec<u8>>,
    pub uid: Option<Uid>,
    pub gid: Option<Gid>,
    /// Run the process on a pseudo-terminal instead of pipes.
    pub pty: bool,
    /// Let the process outlive the server.
    pub detached: bool,
    /// Ask for byte counts with the exit, so that loss can be detected. This option is an extension
    /// to the published protocol.
    pub tally: bool,
}

impl ShellRequest {
    pub fn decode(datagram: &[u8]) -> ShellFrame<Self> {
        read_frame(datagram, Self::read)
    }

    fn read(command: &[u8], parameters: &[Item]) -> Result<Option<Self>, String> {
        let dimension = |index: usize| {
            let value = parameters.get(index).and_then(Item::number);
            require(value, "columns and rows up to 65535")
        };
        let request = match (command, parameters.first()) {
            (b"spawn", _) => Self::Spawn(Spawn::read(parameters)?),
            (b"stdin", _) => Self::Stdin(data_or_close(parameters)?),
            (b"kill", None) => Self::Kill(Signal::SIGTERM.into()),
            (b"kill", Some(Item::Null)) => Self::Kill(Signal::SIGKILL.into()),
            (b"kill", Some(item)) => {
                Self::Kill(SignalNumber(require(item.number(), "a signal's number")?))
            }
            (b"resize", _) => Self::Resize(TerminalSize {
                columns: dimension(0)?,
                rows: dimension(1)?,
            }),
            (b"list", None) => Self::List(ListFormat::Maps),
            (b"list", Some(_)) => Self::List(ListFormat::Arrays),
            // An error is not answered, or two servers could exchange errors for ever.
            (b"error", _) => return Ok(None),
            _ => {
                let name = OsStr::from_bytes(truncated(command, 64));
                return Err(format!("unknown command '{}'", escaped(name)));
            }
        };
        Ok(Some(request))
    }

    pub fn encode(&self, channel: ChannelId) -> Vec<u8> {
        match self {
            Self::Spawn(spawn) => write_frame(
                channel,
                "spawn",
                [Item::Data(spawn.path.clone()), spawn.options()],
            ),
            Self::Stdin(data) => write_frame(channel, "stdin", data.clone().map(Item::Data)),
            Self::Kill(signal) => write_frame(channel, "kill", [number(signal.0)]),
            Self::Resize(size) => {
                write_frame(channel, "resize", [size.columns, size.rows].map(number))
            }
            Self::List(ListFormat::Maps) => write_frame(channel, "list", []),
            Self::List(ListFormat::Arrays) => write_frame(channel, "list", [Item::Null]),
        }
    }
}

impl Spawn {
    fn read(parameters: &[Item]) -> Result<Self, String> {
        let options = match parameters.get(1) {
            Some(options @ Item::Map(_)) => options,
            // A client in Lua cannot tell an empty map from an empty array.
            Some(Item::Array(items)) if items.is_empty() => &Item::Null,
            None | Some(Item::Null) => &Item::Null,
            Some(_) => return Err("expected the options as a map".to_owned()),
        };
        let id = |name| read_option(options, name, "a number below 4294967295", as_id);
        let flag = |name| read_option(options, name, "true or false", as_bool);

        let path = require(
            parameters.first().and_then(as_string),
            "a path as a string with no NUL",
        )?;
        let args = read_option(
            options,
            "args",
            "an array of strings with no NUL",
            as_strings,
        )?;
        let env = read_option(
            options,
            "env",
            "an array of KEY=value strings with no NUL",
            as_environment,
        )?;
        Ok(Self {
            path,
            args: args.unwrap_or_default(),
            env,
            cwd: read_option(options, "cwd", "a string with no NUL", as_string)?,
            uid: id("uid")?.map(Uid::from_raw),
            gid: id("gid")?.map(Gid::from_raw),
            pty: flag("pty")?.unwrap_or(false),
            detached: flag("detached")?.unwrap_or(false),
            tally: flag("tally")?.unwrap_or(false),
        })
    }

    /// Returns the map of the options that differ from their defaults.
    fn options(&self) -> Item {
        let array =
            |strings: &[Vec<u8>]| Item::Array(strings.iter().cloned().map(Item::Data).collect());
        let mut options = Vec::new();
        if !self.args.is_empty() {
            options.push(("args".into(), array(&self.args)));
        }
        if let Some(env) = &self.env {
            options.push(("env".into(), array(env)));
        }
        if let Some(cwd) = &self.cwd {
            options.push(("cwd".into(), Item::Data(cwd.clone())));
        }
        if let Some(uid) = self.uid {
            options.push(("uid".into(), number(uid.as_raw())));
        }
        if let Some(gid) = self.gid {
            options.push(("gid".into(), number(gid.as_raw())));
        }
        for (name, is_set) in [
            ("pty", self.pty),
            ("detached", self.detached),
            ("tally", self.tally),
        ] {
            if is_set {
                options.push((name.into(), Item::Bool(true)));
            }
        }
        Item::Map(options)
    }
}

/// Reads one option of a `spawn`, if it is present. `expected` describes the values that `convert`
/// accepts, for the error text.
fn read_option<T>(
    options: &Item,
    name: &str,
    expected: &str,
    convert: impl Fn(&Item) -> Option<T>,
) -> Result<Option<T>, String> {
    let Some(item) = options.get(name) else {
        return Ok(None);
    };
    match convert(item) {
        Some(value) => Ok(Some(value)),
        None => Err(format!("expected {name} as {expected}")),
    }
}

/// Accepts a string with no NUL, since only such a string can be passed to `execve`.
fn as_string(item: &Item) -> Option<Vec<u8>> {
    match item {
        Item::Data(bytes) if !bytes.contains(&0) => Some(bytes.clone()),
        _ => None,
    }
}

fn as_strings(item: &Item) -> Option<Vec<Vec<u8>>> {
    match item {
        Item::Array(items) => items.iter().map(as_string).collect(),
        _ => None,
    }
}

fn as_environment(item: &Item) -> Option<Vec<Vec<u8>>> {
    let variables = as_strings(item)?;
    if variables.iter().all(|variable| variable.contains(&b'=')) {
        Some(variables)
    } else {
        None
    }
}

/// Accepts a uid or gid. The highest number is refused, because the kernel takes it to mean "leave
/// the id unchanged".
fn as_id(item: &Item) -> Option<u32> {
    item.number().filter(|&id| id != u32::MAX)
}

fn as_bool(item: &Item) -> Option<bool> {
    match item {
        Item::Bool(value) => Some(*value),
        _ => None,
    }
}
