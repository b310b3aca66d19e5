//! Replies.

use super::frame::{
    ChannelId, Form, Frame, MOST_DATA, data_or_close, expect, number, read_frame, shortened,
    write_frame,
};
use crate::companions::shell::cbor::Item;
use crate::sys::process::{Exit, Pid, SignalNumber};

/// The one error whose text perpsh knows.
pub(crate) const STDIN_IS_CLOSED: &str = "stdin is closed";

/// The Kubos client reads no more of a datagram.
const LONGEST_FOR_KUBOS: usize = 4146;
const LONGEST_LIST: usize = 16 << 10;
const LONGEST_ERROR: usize = 1024;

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
