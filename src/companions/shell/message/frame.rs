//! What requests and replies share.

use std::fmt;

use crate::companions::shell::cbor::Item;

const MESSAGE: u8 = 0;
pub(crate) const PAUSE: u8 = 1;
pub(crate) const RESUME: u8 = 2;

/// Of data in one message.
pub(crate) const MAX_DATA_LEN: usize = 4096;

/// What a datagram takes of a socket's buffer. The kernel rounds up to a power of two, and adds its own.
pub(crate) const fn memory_cost(len: usize) -> usize {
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
pub(crate) enum ShellFrame<T> {
    /// With what is wrong with it, if it cannot be read past its channel.
    Message(ChannelId, Result<T, String>),
    Pause,
    Resume,
    /// What gets no reply.
    Ignored,
}

/// Of a list's entries: the published protocol has maps, and the Kubos client reads only arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ListFormat {
    Maps,
    Arrays,
}

/// `read` is given the command and its parameters, and gives `None` for noise.
pub(super) fn read_frame<T>(
    datagram: &[u8],
    read: impl Fn(&[u8], &[Item]) -> Result<Option<T>, String>,
) -> ShellFrame<T> {
    let (channel, body) = match datagram {
        [PAUSE, ..] => return ShellFrame::Pause,
        [RESUME, ..] => return ShellFrame::Resume,
        [MESSAGE, body @ ..] => (Item::leading_number(body), body),
        _ => return ShellFrame::Ignored,
    };
    let Some(channel) = channel.map(ChannelId) else {
        return ShellFrame::Ignored;
    };
    let message = Item::decode(body).and_then(|item| match &item {
        Item::Array(items) if items.len() > 1 => {
            read(require(items[1].data(), "a command as text")?, &items[2..])
        }
        _ => Err("a command is missing".to_owned()),
    });
    message.transpose().map_or(ShellFrame::Ignored, |message| {
        ShellFrame::Message(channel, message)
    })
}

pub(super) fn write_frame(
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

pub(super) fn require<T>(found: Option<T>, what: &str) -> Result<T, String> {
    found.ok_or_else(|| format!("expected {what}"))
}

pub(super) fn number(value: impl Into<u64>) -> Item {
    Item::Number(value.into())
}

pub(super) fn data_or_close(parameters: &[Item]) -> Result<Option<Vec<u8>>, String> {
    let given = parameters.first().filter(|&item| *item != Item::Null);
    given
        .map(|item| require(item.data().map(<[u8]>::to_vec), "data as a string"))
        .transpose()
}

/// No more than `most` bytes, with no character cut.
pub(super) fn truncated(text: &[u8], most: usize) -> &[u8] {
    let is_boundary = |&len: &usize| text.get(len).is_none_or(|byte| byte & 0xc0 != 0x80);
    &text[..(0..=most.min(text.len())).rfind(is_boundary).unwrap_or(0)]
}
