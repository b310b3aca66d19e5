//! The shell protocol's datagrams as types, in both directions. perpshd(8) describes them.

mod frame;
mod reply;
mod request;

pub(crate) use frame::{
    ChannelId, ListFormat, MAX_DATA_LEN, PAUSE, RESUME, ShellFrame, memory_cost,
};
pub(crate) use reply::{ByteCounts, ListEntry, OutputStream, STDIN_IS_CLOSED, ShellReply};
pub(crate) use request::{ShellRequest, Spawn};
