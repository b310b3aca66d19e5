//! Events and lists on one connection that never waits, for a program with a loop of its own.

use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::time::Duration;

use super::Error;
use super::connection::{ControlConnection, unexpected};
use crate::proto::{Details, ErrorCode, Event, LEVEL, Reply, Request};

/// For a place in perpd's queue. A socket's timeout cannot be zero.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(1);

pub(crate) enum Sighting {
    Event(Event),
    Missed(u64),
    /// One service of a list.
    Listed(Box<Details>),
    EndOfList,
}

/// The answer that is due.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Awaiting {
    Hello,
    Subscription,
    List,
    Nothing,
}

pub(crate) struct Watch {
    connection: ControlConnection,
    awaiting: Awaiting,
}

impl Watch {
    /// It subscribes and then asks for a list, so that nothing falls between the two.
    pub fn open(socket: &Path) -> Result<Self, Error> {
        let connection = ControlConnection::connect(socket, CONNECT_TIMEOUT)?;
        connection.send(&[Request::Hello(LEVEL)])?;
        Ok(Self {
            connection,
            awaiting: Awaiting::Hello,
        })
    }

    /// Only once the last has ended.
    pub fn list(&mut self) -> Result<(), Error> {
        self.awaiting = Awaiting::List;
        self.connection.send(&[Request::List])
    }

    /// `None` until the socket is readable again.
    pub fn next(&mut self) -> Result<Option<Sighting>, Error> {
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
                    return Ok(Some(Sighting::Listed(details)));
                }
                (Awaiting::List, Reply::Code(ErrorCode::SUCCESS)) => {
                    self.awaiting = Awaiting::Nothing;
                    return Ok(Some(Sighting::EndOfList));
                }
                (_, Reply::Event(event)) => return Ok(Some(Sighting::Event(event))),
                (_, Reply::Missed(count)) => return Ok(Some(Sighting::Missed(count))),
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
