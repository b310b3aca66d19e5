//! The payloads of the protocol's extensions: details, events, and the outcomes of waits.
//!
//! A later release may add fields at the end of each payload, so decoding ignores any bytes after
//! the known fields.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use super::status::{pack_pid, unpack_stamp};
use super::{DecodeError, End, Pid, ReasonCode, ServiceKey, State, Status};
use crate::lasagna::tain::Tain;
use crate::lasagna::upak::{Packer, Unpacker};

/// All that the daemon knows of one service.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "ServiceInfo")]
pub struct Details {
    /// The service's identity.
    pub service: ServiceKey,
    /// The service's name in the base directory.
    pub name: OsString,
    /// The status that a query would have returned.
    pub status: Status,
    /// The state of the main process.
    pub state: State,
    /// The reason for that state, for people. A service that is simply up has none.
    pub reason: Option<String>,
    /// The reason, for programs.
    pub reason_code: ReasonCode,
    /// Whether the main process has reported readiness, in one of the ways that `service.conf` can
    /// ask for.
    pub has_declared_ready: bool,
    /// How many times the main process has been restarted since the activation.
    pub restarts: u32,
    /// How the main process last exited.
    pub last_end: Option<End>,
    /// The logger's state, if the service has a logger.
    pub log_state: Option<State>,
    /// Whether another service with the same name is still being deactivated.
    pub shares_name: bool,
    /// How many of the logger's runs in a row have failed, up to 255. The count returns to 0 once a
    /// run lasts.
    pub log_failures: u8,
    /// How many times the logger has been restarted since the activation. Earlier daemons do not
    /// report this.
    pub log_restarts: Option<u32>,
}

/// A change of state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// The service's identity.
    pub service: ServiceKey,
    /// The service's name in the base directory.
    pub name: OsString,
    /// When the state changed.
    pub time: Tain,
    /// True if the event concerns the logger, and false if it concerns the main process.
    pub logger: bool,
    /// The new state.
    pub state: State,
    /// The pid of the process while it is running. The pid of a reset script is not given.
    pub pid: Option<Pid>,
    /// The reason for the new state, for people.
    pub reason: Option<String>,
    /// The reason, for programs.
    pub reason_code: ReasonCode,
}

/// The result of a [`Request::Wait`](super::Request::Wait).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "WaitResult")]
pub struct Outcome {
    /// The service that was waited for.
    pub service: ServiceKey,
    /// Whether the service reached the state that was waited for.
    pub reached: bool,
    /// The state of the main process when the wait ended.
    pub state: State,
    /// How the main process exited, if that exit is the only reason for the state.
    pub end: Option<End>,
    /// The reason for that state, for people.
    pub reason: Option<String>,
    /// The reason, for programs.
    pub reason_code: ReasonCode,
}

impl Details {
    /// The number of failures in a row that shows that a logger cannot work. A single failure may
    /// be an accident.
    pub(crate) const TOO_MANY_LOG_FAILURES: u8 = 2;

    /// Whether the logger is wanted up and keeps failing. The main process blocks once the log pipe
    /// is full.
    pub fn logger_keeps_failing(&self) -> bool {
        self.log_failures >= Self::TOO_MANY_LOG_FAILURES
    }

    pub(super) fn pack(&self, fields: &mut Packer) {
        self.service.pack(fields);
        self.status.pack(fields);
        fields.u8(self.state as u8);
        fields.u8(self.log_state.unwrap_or(State::Inactive) as u8);
        fields.u8(self.has_declared_ready.into());
        fields.u32(self.restarts);
        End::pack(self.last_end, fields);
        fields.counted(self.name.as_bytes());
        pack_reason(&self.reason, fields);
        // Earlier daemons end the payload here. Leave out the later fields if they are unset, so
        // that such a reply encodes to the bytes that it was decoded from.
        if self.reason_code == ReasonCode::Unknown
            && !self.shares_name
            && self.log_restarts.is_none()
        {
            return;
        }
        fields.u8(self.reason_code as u8);
        fields.u8(self.shares_name.into());
        fields.u8(self.log_failures);
        if let Some(restarts) = self.log_restarts {
            fields.u32(restarts);
        }
    }

    pub(super) fn unpack(fields: &mut Unpacker) -> Result<Self, DecodeError> {
        Ok(Self {
            service: ServiceKey::unpack(fields)?,
            status: Status::unpack(fields)?,
            state: State::unpack(fields)?,
            log_state: match State::unpack(fields)? {
                State::Inactive => None,
                state => Some(state),
            },
            has_declared_ready: unpack_flag(fields)?,
            restarts: fields.u32()?,
            last_end: End::unpack(fields)?,
            name: OsStr::from_bytes(fields.counted()?).to_owned(),
            reason: unpack_reason(fields)?,
            reason_code: ReasonCode::unpack(fields),
            shares_name: unpack_flag(fields).unwrap_or(false),
            log_failures: fields.u8().unwrap_or(0),
            log_restarts: fields.u32().ok(),
        })
    }
}

impl Event {
    pub(super) fn pack(&self, fields: &mut Packer) {
        self.service.pack(fields);
        fields.bytes(&self.time.to_bytes());
        fields.u8(self.logger.into());
        fields.u8(self.state as u8);
        pack_pid(fields, self.pid);
        fields.counted(self.name.as_bytes());
        pack_reason(&self.reason, fields);
        self.reason_code.pack_last(fields);
    }

    pub(super) fn unpack(fields: &mut Unpacker) -> Result<Self, DecodeError> {
        Ok(Self {
            service: ServiceKey::unpack(fields)?,
            time: unpack_stamp(fields)?,
            logger: unpack_flag(fields)?,
            state: State::unpack(fields)?,
            pid: Pid::new(fields.u32()?),
            name: OsStr::from_bytes(fields.counted()?).to_owned(),
            reason: unpack_reason(fields)?,
            reason_code: ReasonCode::unpack(fields),
        })
    }
}

impl Outcome {
    pub(super) fn pack(&self, fields: &mut Packer) {
        self.service.pack(fields);
        fields.u8(self.reached.into());
        fields.u8(self.state as u8);
        End::pack(self.end, fields);
        pack_reason(&self.reason, fields);
        self.reason_code.pack_last(fields);
    }

    pub(super) fn unpack(fields: &mut Unpacker) -> Result<Self, DecodeError> {
        Ok(Self {
            service: ServiceKey::unpack(fields)?,
            reached: unpack_flag(fields)?,
            state: State::unpack(fields)?,
            end: End::unpack(fields)?,
            reason: unpack_reason(fields)?,
            reason_code: ReasonCode::unpack(fields),
        })
    }
}

/// Reads a flag from the lowest bit of a byte. The other bits are reserved for later releases.
fn unpack_flag(fields: &mut Unpacker) -> Result<bool, DecodeError> {
    Ok(fields.u8()? & 1 != 0)
}

/// Writes a reason. No reason is written as an empty text.
fn pack_reason(reason: &Option<String>, fields: &mut Packer) {
    fields.counted(reason.as_deref().unwrap_or_default().as_bytes());
}

fn unpack_reason(fields: &mut Unpacker) -> Result<Option<String>, DecodeError> {
    let text = fields.counted()?;
    if text.is_empty() {
        return Ok(None);
    }
    Ok(Some(String::from_utf8_lossy(text).into_owned()))
}
