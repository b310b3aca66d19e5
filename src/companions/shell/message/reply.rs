//! The messages that the server sends to a client.

use super::frame::{
    ChannelId, ListFormat, MAX_DATA_LEN, ShellFrame, data_or_close, number, read_frame, require,
    truncated, write_frame,
};
use crate::companions::shell::cbor::Item;
use crate::sys::process::{Exit, Pid, SignalNumber};

/// The protocol has no error codes, so perpsh recognizes this one error by its text.
pub(crate) const STDIN_IS_CLOSED: &str = "stdin is closed";

/// The size of the Kubos client's receive buffer.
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
    /// Output of the process. `None` means that the stream has closed.
    Output(OutputStream, Option<Vec<u8>>),
    Exit(Exit, Option<ByteCounts>),
    List(ListFormat, Vec<ListEntry>),
    Error(String),
}

/// How many bytes a channel has carried. A client compares these with its own counts to detect lost
/// datagrams. The server keeps them if the `spawn` had the `tally` option.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ByteCounts {
    pub output: u64,
    pub input: u64,
    /// True once the client has closed stdin. Until then, more input may still be in transit.
    pub has_all_input: bool,
}

/// One channel in the reply to `list`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ListEntry {
    pub channel: ChannelId,
    pub path: Vec<u8>,
    pub pid: Pid,
    /// Bytes of input that the server holds and the process has not read. perpsh uses this
    /// extension to the protocol for flow control.
    pub unread: usize,
    /// Bytes of input that the server has received, if it keeps [`ByteCounts`] for the channel.
    pub input: Option<u64>,
    /// True if the server keeps [`ByteCounts`] and has not received the end of input.
    pub awaits_input: bool,
}

impl ShellReply {
    pub fn decode(datagram: &[u8]) -> ShellFrame<Self> {
        read_frame(datagram, Self::read)
    }

    fn read(command: &[u8], parameters: &[Item]) -> Result<Option<Self>, String> {
        let byte = |index: usize| {
            let value = parameters.get(index).and_then(Item::number);
            require(value, "a code and a signal")
        };
        let reply = match (command, parameters.first()) {
            (b"pid", Some(item)) => Self::Pid(require(item.number().and_then(Pid::new), "a pid")?),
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
                let format = match pairs.first() {
                    Some((_, Item::Array(_))) => ListFormat::Arrays,
                    _ => ListFormat::Maps,
                };
                let entries = pairs.iter().map(ListEntry::read).collect();
                Self::List(
                    format,
                    require(entries, "a path and a pid for each channel")?,
                )
            }
            (b"list", _) => Self::List(ListFormat::Maps, Vec::new()),
            (b"error", text) => {
                let bytes = text.and_then(Item::data).unwrap_or_default();
                Self::Error(String::from_utf8_lossy(bytes).into_owned())
            }
            _ => return Ok(None),
        };
        Ok(Some(reply))
    }

    pub fn encode(self, channel: ChannelId) -> Vec<u8> {
        match self {
            Self::Pid(pid) => write_frame(channel, "pid", [number(pid.get())]),
            Self::Output(stream, data) => {
                let command = match stream {
                    OutputStream::Stdout => "stdout",
                    OutputStream::Stderr => "stderr",
                };
                write_frame(channel, command, data.map(Item::Data))
            }
            Self::Exit(exit, counts) => {
                let code_and_signal = match exit {
                    Exit::Code(code) => [number(code), number(0_u8)],
                    Exit::Signal(signal) => [number(0_u8), number(signal.0)],
                };
                let counts = counts.map(ByteCounts::write);
                write_frame(channel, "exit", code_and_signal.into_iter().chain(counts))
            }
            Self::List(format, entries) => write_list(channel, format, &entries),
            Self::Error(text) => {
                let text = truncated(text.as_bytes(), MAX_ERROR_LEN);
                write_frame(channel, "error", [Item::Data(text.into())])
            }
        }
    }
}

/// Encodes a list. A list must fit one datagram, so the longest paths are truncated until it does.
fn write_list(channel: ChannelId, format: ListFormat, entries: &[ListEntry]) -> Vec<u8> {
    let max_len = match format {
        ListFormat::Arrays => MAX_KUBOS_DATAGRAM_LEN,
        ListFormat::Maps => MAX_LIST_LEN,
    };
    let mut max_path_len = MAX_DATA_LEN;
    loop {
        let pairs = entries
            .iter()
            .map(|entry| entry.write(format, max_path_len))
            .collect();
        let datagram = write_frame(channel, "list", [Item::Map(pairs)]);
        if datagram.len() <= max_len || max_path_len == 0 {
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

    /// Returns the entry's key and value in the map of channels.
    fn write(&self, format: ListFormat, max_path_len: usize) -> (Item, Item) {
        let path = Item::Data(truncated(&self.path, max_path_len).into());
        let pid = number(self.pid.get());
        let entry = match format {
            ListFormat::Arrays => Item::Array(vec![path, pid]),
            ListFormat::Maps => {
                let mut members = Vec::with_capacity(5);
                members.push(("path".into(), path));
                members.push(("pid".into(), pid));
                if self.unread > 0 {
                    members.push(("unread".into(), number(self.unread as u64)));
                }
                if let Some(input) = self.input {
                    members.push(("input".into(), number(input)));
                }
                if self.awaits_input {
                    members.push(("closed".into(), Item::Bool(false)));
                }
                Item::Map(members)
            }
        };
        (number(self.channel.0), entry)
    }
}
