//! The framing that requests and replies share.
//!
//! The first byte of a datagram is its frame type: a message, a pause or a resume. A message
//! continues with the CBOR array `[channel, command, parameters...]`.

use std::fmt;

use crate::companions::shell::cbor::Item;

const MESSAGE: u8 = 0;
pub(crate) const PAUSE: u8 = 1;
pub(crate) const RESUME: u8 = 2;

/// The most bytes of stdin, stdout or stderr data that this implementation puts in one message.
pub(crate) const MAX_DATA_LEN: usize = 4096;

/// Estimates how much of a socket's buffer a datagram of `len` bytes uses. The kernel rounds the
/// length up to a power of two, and adds its own overhead.
pub(crate) const fn memory_cost(len: usize) -> usize {
    2 * len + 1280
}

/// The number of a channel, which names one process. The client chooses the number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ChannelId(pub u64);

impl fmt::Display for ChannelId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One decoded datagram. `T` is the request type or the reply type.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum ShellFrame<T> {
    /// A message, or an error text if nothing after its channel number could be decoded.
    Message(ChannelId, Result<T, String>),
    /// The sender asks to be sent nothing until it resumes.
    Pause,
    Resume,
    /// A datagram that gets no reply, for example because it has no channel number.
    Ignored,
}

/// The format of a list's entries. The published protocol uses maps, but the Kubos client reads
/// only arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ListFormat {
    Maps,
    Arrays,
}

/// Decodes a datagram. `read_message` receives the command and its parameters, and returns
/// `Ok(None)` for a message that is to be ignored.
pub(super) fn read_frame<T>(
    datagram: &[u8],
    read_message: impl Fn(&[u8], &[Item]) -> Result<Option<T>, String>,
) -> ShellFrame<T> {
    let body = match datagram {
        [PAUSE, ..] => return ShellFrame::Pause,
        [RESUME, ..] => return ShellFrame::Resume,
        [MESSAGE, body @ ..] => body,
        _ => return ShellFrame::Ignored,
    };
    let Some(channel) = Item::leading_number(body).map(ChannelId) else {
        return ShellFrame::Ignored;
    };
    match read_body(body, read_message) {
        Ok(Some(message)) => ShellFrame::Message(channel, Ok(message)),
        Ok(None) => ShellFrame::Ignored,
        Err(text) => ShellFrame::Message(channel, Err(text)),
    }
}

fn read_body<T>(
    body: &[u8],
    read_message: impl Fn(&[u8], &[Item]) -> Result<Option<T>, String>,
) -> Result<Option<T>, String> {
    if let Item::Array(items) = Item::decode(body)?
        && let [_channel, command, parameters @ ..] = items.as_slice()
    {
        read_message(require(command.data(), "a command as text")?, parameters)
    } else {
        Err("a command is missing".to_owned())
    }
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

/// Turns a missing or mistyped parameter into an error text that says what was expected.
pub(super) fn require<T>(found: Option<T>, what: &str) -> Result<T, String> {
    found.ok_or_else(|| format!("expected {what}"))
}

pub(super) fn number(value: impl Into<u64>) -> Item {
    Item::Number(value.into())
}

/// Reads the parameter of `stdin`, `stdout` or `stderr`. `None` means that the stream is closed.
pub(super) fn data_or_close(parameters: &[Item]) -> Result<Option<Vec<u8>>, String> {
    match parameters.first() {
        None | Some(Item::Null) => Ok(None),
        Some(item) => Ok(Some(require(item.data(), "data as a string")?.to_vec())),
    }
}

/// Returns at most the first `max_len` bytes of `text`, without splitting a UTF-8 character.
pub(super) fn truncated(text: &[u8], max_len: usize) -> &[u8] {
    let is_continuation_byte = |byte: &u8| byte & 0xc0 == 0x80;
    let mut len = max_len.min(text.len());
    while len > 0 && text.get(len).is_some_and(is_continuation_byte) {
        len -= 1;
    }
    &text[..len]
}
