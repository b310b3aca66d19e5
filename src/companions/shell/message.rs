//! Datagrams as types, in both directions. perpshd(8) describes them.

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;

use nix::sys::signal::Signal;
use nix::unistd::{Gid, Uid};

use super::cbor::Item;
use crate::sys::process::{Exit, Pid, SignalNumber};
use crate::sys::terminal::Size;
use crate::text::escaped;

const MESSAGE: u8 = 0;
pub(super) const PAUSE: u8 = 1;
pub(super) const RESUME: u8 = 2;

/// Of data in one message.
pub(super) const MOST_DATA: usize = 4096;

/// The one error whose text perpsh knows.
pub(super) const STDIN_IS_CLOSED: &str = "stdin is closed";

/// The Kubos client reads no more of a datagram.
const LONGEST_FOR_KUBOS: usize = 4146;
const LONGEST_LIST: usize = 16 << 10;
const LONGEST_ERROR: usize = 1024;

/// What a datagram takes of a socket's buffer. The kernel rounds up to a power of two, and adds its own.
pub(super) const fn memory_cost(len: usize) -> usize {
    2 * len + 1280
}

/// Names one process. The client chooses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ChannelId(pub u64);

impl fmt::Display for ChannelId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Frame<T> {
    /// With what is wrong with it, if it cannot be read past its channel.
    Message(ChannelId, Result<T, String>),
    Pause,
    Resume,
    /// What gets no reply.
    Noise,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Request {
    Spawn(Spawn),
    /// `None` closes it.
    Stdin(Option<Vec<u8>>),
    Kill(SignalNumber),
    Resize(Size),
    List(Form),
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
    /// Our addition, which asks for a [`Tally`].
    pub tally: bool,
}

/// Of a list's entries: the published protocol has maps, and the Kubos client reads only arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Maps,
    Arrays,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stream {
    Stdout,
    Stderr,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reply {
    Pid(Pid),
    /// `None` says that it has closed.
    Output(Stream, Option<Vec<u8>>),
    Exit(Exit, Option<Tally>),
    List(Form, Vec<Entry>),
    Error(String),
}

/// The bytes that a channel has carried, by which a client can tell whether any were lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    pub output: u64,
    pub input: u64,
    /// Until the client has closed stdin, more may be on its way.
    pub has_all_input: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub channel: ChannelId,
    pub path: Vec<u8>,
    pub pid: Pid,
    /// How much of its input the server holds. This is our addition, by which perpsh paces itself.
    pub unread: usize,
    /// How much it has received, if a [`Tally`] is kept.
    pub input: Option<u64>,
    /// Whether such a channel has yet to be told that its input has ended.
    pub awaits_input: bool,
}

/// `read` is given the command and its parameters, and gives `None` for noise.
fn read_frame<T>(
    datagram: &[u8],
    read: impl Fn(&[u8], &[Item]) -> Result<Option<T>, String>,
) -> Frame<T> {
    let (channel, body) = match datagram {
        [PAUSE, ..] => return Frame::Pause,
        [RESUME, ..] => return Frame::Resume,
        [MESSAGE, body @ ..] => (Item::leading_number(body), body),
        _ => return Frame::Noise,
    };
    let Some(channel) = channel.map(ChannelId) else {
        return Frame::Noise;
    };
    let message = Item::decode(body).and_then(|item| match &item {
        Item::Array(items) if items.len() > 1 => {
            read(expect(items[1].data(), "a command as text")?, &items[2..])
        }
        _ => Err("a command is missing".to_owned()),
    });
    message
        .transpose()
        .map_or(Frame::Noise, |message| Frame::Message(channel, message))
}

fn write_frame(
    channel: ChannelId,
    command: &str,
    parameters: impl IntoIterator<Item = Item>,
) -> Vec<u8> {
    let mut datagram = vec![MESSAGE];
    let items = [Item::Number(channel.0), command.into()]
        .into_iter()
        .chain(parameters);
    Item::Array(items.collect()).encode(&mut datagram);
    datagram
}

fn expect<T>(found: Option<T>, what: &str) -> Result<T, String> {
    found.ok_or_else(|| format!("expected {what}"))
}

fn number(value: impl Into<u64>) -> Item {
    Item::Number(value.into())
}

fn data_or_close(parameters: &[Item]) -> Result<Option<Vec<u8>>, String> {
    let given = parameters.first().filter(|&item| *item != Item::Null);
    given
        .map(|item| expect(item.data().map(<[u8]>::to_vec), "data as a string"))
        .transpose()
}

/// No more than `most` bytes, with no character cut.
fn shortened(text: &[u8], most: usize) -> &[u8] {
    let is_boundary = |&len: &usize| text.get(len).is_none_or(|byte| byte & 0xc0 != 0x80);
    &text[..(0..=most.min(text.len())).rfind(is_boundary).unwrap_or(0)]
}

impl Request {
    pub fn decode(datagram: &[u8]) -> Frame<Self> {
        read_frame(datagram, |command, parameters| {
            let side = |index: usize| {
                expect(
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
                    Self::Kill(SignalNumber(expect(item.number(), "a signal's number")?))
                }
                (b"resize", _) => Self::Resize(Size {
                    columns: side(0)?,
                    rows: side(1)?,
                }),
                (b"list", None) => Self::List(Form::Maps),
                (b"list", Some(_)) => Self::List(Form::Arrays),
                // Two servers would answer each other for ever.
                (b"error", _) => return Ok(None),
                _ => Err(format!(
                    "unknown command '{}'",
                    escaped(OsStr::from_bytes(shortened(command, 64)))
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
            Self::List(form) => write_frame(
                channel,
                "list",
                (*form == Form::Arrays).then_some(Item::Null),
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
            Some(_) => return expect(None, "the options as a map"),
        };
        fn option<T>(
            options: &Item,
            name: &str,
            kind: &str,
            read: impl Fn(&Item) -> Option<T>,
        ) -> Result<Option<T>, String> {
            options
                .get(name)
                .map(|item| expect(read(item), &format!("{name} as {kind}")))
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
            path: expect(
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

impl Reply {
    pub fn decode(datagram: &[u8]) -> Frame<Self> {
        read_frame(datagram, |command, parameters| {
            let byte = |index: usize| {
                expect(
                    parameters.get(index).and_then(Item::number),
                    "a code and a signal",
                )
            };
            Ok(Some(match (command, parameters.first()) {
                (b"pid", Some(item)) => {
                    Self::Pid(expect(item.number().and_then(Pid::new), "a pid")?)
                }
                (b"stdout", _) => Self::Output(Stream::Stdout, data_or_close(parameters)?),
                (b"stderr", _) => Self::Output(Stream::Stderr, data_or_close(parameters)?),
                (b"exit", _) => {
                    let exit = match byte(1)? {
                        0 => Exit::Code(byte(0)?),
                        signal => Exit::Signal(SignalNumber(signal)),
                    };
                    Self::Exit(exit, parameters.get(2).and_then(Tally::read))
                }
                (b"list", Some(Item::Map(pairs))) => {
                    let has_arrays = matches!(pairs.first(), Some((_, Item::Array(_))));
                    let entries = expect(
                        pairs.iter().map(Entry::read).collect(),
                        "a path and a pid for each channel",
                    )?;
                    Self::List(if has_arrays { Form::Arrays } else { Form::Maps }, entries)
                }
                (b"list", _) => Self::List(Form::Maps, Vec::new()),
                (b"error", text) => Self::Error(
                    String::from_utf8_lossy(text.and_then(Item::data).unwrap_or_default())
                        .into_owned(),
                ),
                _ => return Ok(None),
            }))
        })
    }

    pub fn encode(self, channel: ChannelId) -> Vec<u8> {
        match self {
            Self::Pid(pid) => write_frame(channel, "pid", [number(pid.get())]),
            Self::Output(stream, data) => {
                let command = if stream == Stream::Stdout {
                    "stdout"
                } else {
                    "stderr"
                };
                write_frame(channel, command, data.map(Item::Data))
            }
            Self::Exit(exit, tally) => {
                let numbers = match exit {
                    Exit::Code(code) => [code, 0],
                    Exit::Signal(signal) => [0, signal.0],
                };
                write_frame(
                    channel,
                    "exit",
                    numbers
                        .map(number)
                        .into_iter()
                        .chain(tally.map(Tally::write)),
                )
            }
            Self::List(form, entries) => write_list(channel, form, &entries),
            Self::Error(text) => write_frame(
                channel,
                "error",
                [Item::Data(shortened(text.as_bytes(), LONGEST_ERROR).into())],
            ),
        }
    }
}

/// A list is one datagram, so the longest paths are cut until it fits.
fn write_list(channel: ChannelId, form: Form, entries: &[Entry]) -> Vec<u8> {
    let room = if form == Form::Arrays {
        LONGEST_FOR_KUBOS
    } else {
        LONGEST_LIST
    };
    let mut longest_path = MOST_DATA;
    loop {
        let pairs = entries
            .iter()
            .map(|entry| entry.write(form, longest_path))
            .collect();
        let datagram = write_frame(channel, "list", [Item::Map(pairs)]);
        if datagram.len() <= room || longest_path == 0 {
            return datagram;
        }
        longest_path /= 2;
    }
}

impl Tally {
    fn read(map: &Item) -> Option<Self> {
        let has_all_input = map.get("closed") == Some(&Item::Bool(true));
        Some(Self {
            output: map.get("output")?.number()?,
            input: map.get("input")?.number()?,
            has_all_input,
        })
    }

    fn write(self) -> Item {
        let members = [
            ("output", number(self.output)),
            ("input", number(self.input)),
            ("closed", Item::Bool(self.has_all_input)),
        ];
        Item::Map(members.map(|(name, value)| (name.into(), value)).into())
    }
}

impl Entry {
    fn read((channel, entry): &(Item, Item)) -> Option<Self> {
        let (path, pid) = match entry {
            Item::Array(items) => (items.first()?, items.get(1)?),
            _ => (entry.get("path")?, entry.get("pid")?),
        };
        Some(Self {
            channel: ChannelId(channel.number()?),
            path: path.data()?.to_vec(),
            pid: Pid::new(pid.number()?)?,
            unread: entry.get("unread").and_then(Item::number).unwrap_or(0),
            input: entry.get("input").and_then(Item::number),
            awaits_input: entry.get("closed") == Some(&Item::Bool(false)),
        })
    }

    fn write(&self, form: Form, longest_path: usize) -> (Item, Item) {
        let (path, pid) = (
            Item::Data(shortened(&self.path, longest_path).into()),
            number(self.pid.get()),
        );
        let entry = match form {
            Form::Arrays => Item::Array(vec![path, pid]),
            Form::Maps => {
                let unread =
                    (self.unread > 0).then(|| ("unread".into(), number(self.unread as u64)));
                let input = self.input.map(|input| ("input".into(), number(input)));
                let closed = self
                    .awaits_input
                    .then(|| ("closed".into(), Item::Bool(false)));
                Item::Map(
                    [("path".into(), path), ("pid".into(), pid)]
                        .into_iter()
                        .chain(unread)
                        .chain(input)
                        .chain(closed)
                        .collect(),
                )
            }
        };
        (number(self.channel.0), entry)
    }
}
