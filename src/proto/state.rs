//! The state of a process as the clients show it, and how the process last exited.

use std::fmt;

use super::DecodeError;
use crate::lasagna::upak::{Packer, Unpacker};
use crate::sys::process::{Exit, SignalNumber};

/// The state of a main process or a logger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(u8)]
pub enum State {
    /// perpd does not supervise the service.
    Inactive = 0,
    /// The process is not wanted up.
    Down = 1,
    /// A dependency is not ready.
    Waiting = 2,
    /// The process is running, and is not yet ready.
    Starting = 3,
    /// The process is running, and is ready.
    Up = 4,
    /// The process was paused by a command.
    Paused = 5,
    /// The process has been told to stop, and has not exited yet.
    Stopping = 6,
    /// The process has exited, and its reset script has not finished.
    Resetting = 7,
    /// The process will be restarted when its delay is over.
    Backoff = 8,
    /// A one-shot service has succeeded. Its reset script runs only when the service is stopped.
    Done = 9,
    /// The process will not be started until someone intervenes.
    Failed = 10,
}

impl State {
    /// Every state with its name, indexed by its number.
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

    /// Whether the state is `Up` or `Done`.
    pub fn is_ready(self) -> bool {
        matches!(self, Self::Up | Self::Done)
    }

    /// Whether the process itself is running. A running reset script does not count.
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

/// Displays the state's name in lower case, as the clients print it.
impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMED[*self as usize].1)
    }
}

/// How a process ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(alias = "ExitStatus")]
pub enum End {
    /// The process exited with this code.
    Code(u8),
    /// The process was killed by the signal with this number.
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

/// Displays as `exit 3` or `SIGKILL`.
impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Code(code) => write!(f, "exit {code}"),
            Self::Signal(number) => SignalNumber(number).fmt(f),
        }
    }
}
