//! Requests.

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
use crate::sys::terminal::Size;
use crate::text::escaped;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ShellRequest {
    Spawn(Spawn),
    /// `None` closes it.
    Stdin(Option<Vec<u8>>),
    Kill(SignalNumber),
    Resize(Size),
    List(ListFormat),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Spawn {
    pub path: Vec<u8>,
    pub args: Vec<Vec<u8>>,
    pub env: Option<Vec<Vec<u8>>>,
    pub cwd: Option<Vec<u8>>,
    pub uid: Option<Uid>,
    pub gid: Option<Gid>,
    pub pty: bool,
    pub detached: bool,
    /// Our addition, which asks for a [`ByteCounts`].
    pub tally: bool,
}

impl ShellRequest {
    pub fn decode(datagram: &[u8]) -> ShellFrame<Self> {
        read_frame(datagram, |command, parameters| {
            let side = |index: usize| {
                require(
                    parameters.get(index).and_then(Item::number),
                    "columns and rows up to 65535",
                )
            };
            Ok(Some(match (command, parameters.first()) {
                (b"spawn", _) => Self::Spawn(Spawn::read(parameters)?),
                (b"stdin", _) => Self::Stdin(data_or_close(parameters)?),
                (b"kill", None) => Self::Kill(Signal::SIGTERM.into()),
                (b"kill", Some(Item::Null)) => Self::Kill(Signal::SIGKILL.into()),
                (b"kill", Some(item)) => {
                    Self::Kill(SignalNumber(require(item.number(), "a signal's number")?))
                }
                (b"resize", _) => Self::Resize(Size {
                    columns: side(0)?,
                    rows: side(1)?,
                }),
                (b"list", None) => Self::List(ListFormat::Maps),
                (b"list", Some(_)) => Self::List(ListFormat::Arrays),
                // Two servers would answer each other for ever.
                (b"error", _) => return Ok(None),
                _ => Err(format!(
                    "unknown command '{}'",
                    escaped(OsStr::from_bytes(truncated(command, 64)))
                ))?,
            }))
        })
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
            Self::List(format) => write_frame(
                channel,
                "list",
                (*format == ListFormat::Arrays).then_some(Item::Null),
            ),
        }
    }
}

impl Spawn {
    fn read(parameters: &[Item]) -> Result<Self, String> {
        let options = match parameters.get(1) {
            Some(options @ Item::Map(_)) => options,
            // Lua cannot tell an empty map from an empty array.
            Some(Item::Array(items)) if items.is_empty() => &Item::Null,
            None | Some(Item::Null) => &Item::Null,
            Some(_) => return require(None, "the options as a map"),
        };
        fn option<T>(
            options: &Item,
            name: &str,
            kind: &str,
            read: impl Fn(&Item) -> Option<T>,
        ) -> Result<Option<T>, String> {
            options
                .get(name)
                .map(|item| require(read(item), &format!("{name} as {kind}")))
                .transpose()
        }
        let word = |item: &Item| {
            item.data()
                .filter(|bytes| !bytes.contains(&0))
                .map(<[u8]>::to_vec)
        };
        let words = |item: &Item| {
            if let Item::Array(items) = item {
                items.iter().map(word).collect()
            } else {
                None
            }
        };
        let variables = |item: &Item| {
            words(item).filter(|all: &Vec<Vec<u8>>| all.iter().all(|it| it.contains(&b'=')))
        };
        // To the kernel the highest number means "leave it as it is".
        let id = |name| {
            option(options, name, "a number below 4294967295", |item| {
                item.number().filter(|&id| id != u32::MAX)
            })
        };
        let truth = |name| {
            option(options, name, "true or false", |item| {
                if let Item::Bool(it) = *item {
                    Some(it)
                } else {
                    None
                }
            })
        };
        Ok(Self {
            path: require(
                parameters.first().and_then(word),
                "a path as a string with no NUL",
            )?,
            args: option(options, "args", "an array of strings with no NUL", words)?
                .unwrap_or_default(),
            env: option(
                options,
                "env",
                "an array of KEY=value strings with no NUL",
                variables,
            )?,
            cwd: option(options, "cwd", "a string with no NUL", word)?,
            uid: id("uid")?.map(Uid::from_raw),
            gid: id("gid")?.map(Gid::from_raw),
            pty: truth("pty")?.unwrap_or(false),
            detached: truth("detached")?.unwrap_or(false),
            tally: truth("tally")?.unwrap_or(false),
        })
    }

    fn options(&self) -> Item {
        let words =
            |words: &Vec<Vec<u8>>| Item::Array(words.iter().cloned().map(Item::Data).collect());
        let options = [
            (
                "args",
                Some(&self.args).filter(|args| !args.is_empty()).map(words),
            ),
            ("env", self.env.as_ref().map(words)),
            ("cwd", self.cwd.clone().map(Item::Data)),
            ("uid", self.uid.map(|uid| number(uid.as_raw()))),
            ("gid", self.gid.map(|gid| number(gid.as_raw()))),
            ("pty", self.pty.then_some(Item::Bool(true))),
            ("detached", self.detached.then_some(Item::Bool(true))),
            ("tally", self.tally.then_some(Item::Bool(true))),
        ];
        Item::Map(
            options
                .into_iter()
                .filter_map(|(name, value)| Some((name.into(), value?)))
                .collect(),
        )
    }
}
