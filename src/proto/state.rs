//! A process's state as people speak of it, and how it last ended.

use std::fmt;

use super::DecodeError;
use crate::lasagna::upak::{Packer, Unpacker};
use crate::sys::process::{Exit, SignalNumber};

/// What a main process or a logger is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(u8)]
pub enum State {
    /// perpd does not supervise the service.
    Inactive = 0,
    /// It is not wanted up.
    Down = 1,
    /// Something that it needs is not ready.
    Waiting = 2,
    /// It runs, and is not yet ready.
    Starting = 3,
    /// It runs, and is ready.
    Up = 4,
    /// It was paused by a command.
    Paused = 5,
    /// It has been told to end.
    Stopping = 6,
    /// It has ended, and its reset has not.
    Resetting = 7,
    /// It will start again when its delay is over.
    Backoff = 8,
    /// A one-shot has succeeded. Its reset waits until it is stopped.
    Done = 9,
    /// It will not start until someone acts.
    Failed = 10,
}

impl State {
    /// In the order of their numbers.
    pub(crate) const NAMED: [(Self, &str); 11] = [
        (Self::Inactive, "inactive"),
        (Self::Down, "down"),
        (Self::Waiting, "waiting"),
        (Self::Starting, "starting"),
        (Self::Up, "up"),
        (Self::Paused, "paused"),
        (Self::Stopping, "stopping"),
        (Self::Resetting, "resetting"),
        (Self::Backoff, "backoff"),
        (Self::Done, "done"),
        (Self::Failed, "failed"),
    ];

    /// Whether it is up or done.
    pub fn is_ready(self) -> bool {
        matches!(self, Self::Up | Self::Done)
    }

    /// Whether its start is running.
    pub fn is_running(self) -> bool {
        matches!(
            self,
            Self::Starting | Self::Up | Self::Paused | Self::Stopping
        )
    }

    pub(super) fn unpack(fields: &mut Unpacker) -> Result<Self, DecodeError> {
        let number = fields.u8()?;
        match Self::NAMED.get(usize::from(number)) {
            Some(&(state, _)) => Ok(state),
            None => Err(DecodeError::Value(number)),
        }
    }
}

/// Its name in lower case, as the clients print it.
impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMED[*self as usize].1)
    }
}

/// How a process ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum End {
    /// It exited with this code.
    Code(u8),
    /// The signal with this number ended it.
    Signal(u8),
}

impl End {
    pub(super) fn pack(end: Option<Self>, fields: &mut Packer) {
        fields.bytes(&match end {
            None => [0, 0],
            Some(Self::Code(code)) => [1, code],
            Some(Self::Signal(number)) => [2, number],
        });
    }

    pub(super) fn unpack(fields: &mut Unpacker) -> Result<Option<Self>, DecodeError> {
        match fields.bytes()? {
            [0, _] => Ok(None),
            [1, code] => Ok(Some(Self::Code(code))),
            [2, number] => Ok(Some(Self::Signal(number))),
            [other, _] => Err(DecodeError::Value(other)),
        }
    }

    pub(crate) fn of(exit: Exit) -> Self {
        match exit {
            Exit::Code(code) => Self::Code(code),
            Exit::Signal(SignalNumber(number)) => Self::Signal(number),
        }
    }
}

/// As `exit 3` or `SIGKILL`.
impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Code(code) => write!(f, "exit {code}"),
            Self::Signal(number) => SignalNumber(number).fmt(f),
        }
    }
}
