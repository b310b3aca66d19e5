//! Datagrams as types, in both directions. perpshd(8) describes them.

mod frame;
mod reply;
mod request;

pub(crate) use frame::{ChannelId, Form, Frame, MOST_DATA, PAUSE, RESUME, memory_cost};
pub(crate) use reply::{Entry, Reply, STDIN_IS_CLOSED, Stream, Tally};
pub(crate) use request::{Request, Spawn};
