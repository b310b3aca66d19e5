//! A non-blocking connection that receives events and lists of services, for a program with its own
//! event loop.

use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::time::Duration;

use super::Error;
use super::connection::{ControlConnection, unexpected};
use crate::proto::{Details, ErrorCode, Event, LEVEL, Reply, Request};

/// How long to wait for room in perpd's listen queue. This would be zero, but a socket's timeout
/// cannot be.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(1);

/// A message that a [`Watch`] receives.
pub(crate) enum WatchItem {
    Event(Event),
    /// The number of events that were dropped because they were not read in time.
    Missed(u64),
    /// One service of a list.
    Listed(Box<Details>),
    EndOfList,
}

/// The reply that is expected next.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Awaiting {
    Hello,
    Subscription,
    List,
    Nothing,
}

/// A subscription to perpd's events. Poll its descriptor, and call `next` when that is readable.
pub(crate) struct Watch {
    connection: ControlConnection,
    awaiting: Awaiting,
}

impl Watch {
    /// Connects and begins the handshake. `next` then subscribes before it asks for a list, so that
    /// no change is missed in between.
    pub fn open(socket: &Path) -> Result<Self, Error> {
        let connection = ControlConnection::connect(socket, CONNECT_TIMEOUT)?;
        connection.send(&[Request::Hello(LEVEL)])?;
        Ok(Self {
            connection,
            awaiting: Awaiting::Hello,
        })
    }

    /// Asks for another list. Call this only after the previous list has ended.
    pub fn list(&mut self) -> Result<(), Error> {
        self.awaiting = Awaiting::List;
        self.connection.send(&[Request::List])
    }

    /// Returns the next message, or `None` if the caller must wait until the socket is readable
    /// again.
    pub fn next(&mut self) -> Result<Option<WatchItem>, Error> {
        while let Some(reply) = self.connection.receive(Some(Duration::ZERO))? {
            match (self.awaiting, reply) {
                (Awaiting::Hello, Reply::Hello(1..)) => {
                    self.connection.send(&[Request::Subscribe, Request::List])?;
                    self.awaiting = Awaiting::Subscription;
                }
                (Awaiting::Hello, Reply::Hello(0) | Reply::Code(ErrorCode::EPROTO)) => {
                    return Err(Error::Unsupported);
                }
                (Awaiting::Subscription, Reply::Code(ErrorCode::SUCCESS)) => {
                    self.awaiting = Awaiting::List
                }
                (Awaiting::List, Reply::Details(details)) => {
                    return Ok(Some(WatchItem::Listed(details)));
                }
                (Awaiting::List, Reply::Code(ErrorCode::SUCCESS)) => {
                    self.awaiting = Awaiting::Nothing;
                    return Ok(Some(WatchItem::EndOfList));
                }
                (_, Reply::Event(event)) => return Ok(Some(WatchItem::Event(event))),
                (_, Reply::Missed(count)) => return Ok(Some(WatchItem::Missed(count))),
                (_, other) => return Err(unexpected(other)),
            }
        }
        Ok(None)
    }
}

impl AsFd for Watch {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.connection.stream.as_fd()
    }
}
