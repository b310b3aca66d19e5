//! Replies.

use super::frame::{
    ChannelId, ListFormat, MAX_DATA_LEN, ShellFrame, data_or_close, number, read_frame, require,
    truncated, write_frame,
};
use crate::companions::shell::cbor::Item;
use crate::sys::process::{Exit, Pid, SignalNumber};

/// The one error whose text perpsh knows.
pub(crate) const STDIN_IS_CLOSED: &str = "stdin is closed";

/// The Kubos client reads no more of a datagram.
const MAX_KUBOS_DATAGRAM_LEN: usize = 4146;
const MAX_LIST_LEN: usize = 16 << 10;
const MAX_ERROR_LEN: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OutputStream {
    Stdout,
    Stderr,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ShellReply {
    Pid(Pid),
    /// `None` says that it has closed.
    Output(OutputStream, Option<Vec<u8>>),
    Exit(Exit, Option<ByteCounts>),
    List(ListFormat, Vec<ListEntry>),
    Error(String),
}

/// The bytes that a channel has carried, by which a client can tell whether any were lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ByteCounts {
    pub output: u64,
    pub input: u64,
    /// Until the client has closed stdin, more may be on its way.
    pub has_all_input: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ListEntry {
    pub channel: ChannelId,
    pub path: Vec<u8>,
    pub pid: Pid,
    /// How much of its input the server holds. This is our addition, by which perpsh paces itself.
    pub unread: usize,
    /// How much it has received, if a [`ByteCounts`] is kept.
    pub input: Option<u64>,
    /// Whether such a channel has yet to be told that its input has ended.
    pub awaits_input: bool,
}

impl ShellReply {
    pub fn decode(datagram: &[u8]) -> ShellFrame<Self> {
        read_frame(datagram, |command, parameters| {
            let byte = |index: usize| {
                require(
                    parameters.get(index).and_then(Item::number),
                    "a code and a signal",
                )
            };
            Ok(Some(match (command, parameters.first()) {
                (b"pid", Some(item)) => {
                    Self::Pid(require(item.number().and_then(Pid::new), "a pid")?)
                }
                (b"stdout", _) => Self::Output(OutputStream::Stdout, data_or_close(parameters)?),
                (b"stderr", _) => Self::Output(OutputStream::Stderr, data_or_close(parameters)?),
                (b"exit", _) => {
                    let exit = match byte(1)? {
                        0 => Exit::Code(byte(0)?),
                        signal => Exit::Signal(SignalNumber(signal)),
                    };
                    Self::Exit(exit, parameters.get(2).and_then(ByteCounts::read))
                }
                (b"list", Some(Item::Map(pairs))) => {
                    let has_arrays = matches!(pairs.first(), Some((_, Item::Array(_))));
                    let entries = require(
                        pairs.iter().map(ListEntry::read).collect(),
                        "a path and a pid for each channel",
                    )?;
                    Self::List(
                        if has_arrays {
                            ListFormat::Arrays
                        } else {
                            ListFormat::Maps
                        },
                        entries,
                    )
                }
                (b"list", _) => Self::List(ListFormat::Maps, Vec::new()),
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
                let command = if stream == OutputStream::Stdout {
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
                        .chain(tally.map(ByteCounts::write)),
                )
            }
            Self::List(format, entries) => write_list(channel, format, &entries),
            Self::Error(text) => write_frame(
                channel,
                "error",
                [Item::Data(truncated(text.as_bytes(), MAX_ERROR_LEN).into())],
            ),
        }
    }
}

/// A list is one datagram, so the longest paths are cut until it fits.
fn write_list(channel: ChannelId, format: ListFormat, entries: &[ListEntry]) -> Vec<u8> {
    let room = if format == ListFormat::Arrays {
        MAX_KUBOS_DATAGRAM_LEN
    } else {
        MAX_LIST_LEN
    };
    let mut max_path_len = MAX_DATA_LEN;
    loop {
        let pairs = entries
            .iter()
            .map(|entry| entry.write(format, max_path_len))
            .collect();
        let datagram = write_frame(channel, "list", [Item::Map(pairs)]);
        if datagram.len() <= room || max_path_len == 0 {
            return datagram;
        }
        max_path_len /= 2;
    }
}

impl ByteCounts {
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

impl ListEntry {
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

    fn write(&self, format: ListFormat, max_path_len: usize) -> (Item, Item) {
        let (path, pid) = (
            Item::Data(truncated(&self.path, max_path_len).into()),
            number(self.pid.get()),
        );
        let entry = match format {
            ListFormat::Arrays => Item::Array(vec![path, pid]),
            ListFormat::Maps => {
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
