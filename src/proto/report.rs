//! What our daemon can tell beyond a status: details, events, and the outcomes of waits.
//!
//! A later release may add fields at the end of each, so what follows the known ones is passed over.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use super::status::{pack_pid, unpack_stamp};
use super::{DecodeError, End, Pid, ReasonCode, ServiceKey, State, Status};
use crate::lasagna::tain::Tain;
use crate::lasagna::upak::{Packer, Unpacker};

/// All that the daemon knows of one service.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Details {
    /// Its identity.
    pub service: ServiceKey,
    /// Its name in the base.
    pub name: OsString,
    /// What a query would have given.
    pub status: Status,
    /// Main's state.
    pub state: State,
    /// Why it is so, for people. A service that is simply up has none.
    pub reason: Option<String>,
    /// The reason, for programs.
    pub reason_code: ReasonCode,
    /// Whether main has said that it is ready, in one of the ways that `service.conf` can ask for.
    pub has_declared_ready: bool,
    /// How often main has been started since the activation, less one.
    pub restarts: u32,
    /// How main last ended.
    pub last_end: Option<End>,
    /// The logger's state, if there is one.
    pub log_state: Option<State>,
    /// Whether another service of its name is still being deactivated.
    pub shares_name: bool,
    /// How many of the logger's runs in a row have failed, up to 255. It is 0 again once a run lasts.
    pub log_failures: u8,
    /// How often the logger has been started since the activation, less one. Earlier daemons do not tell.
    pub log_restarts: Option<u32>,
}

/// A change of state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// The service's identity.
    pub service: ServiceKey,
    /// Its name in the base.
    pub name: OsString,
    /// When it happened.
    pub time: Tain,
    /// It is about the logger, not main.
    pub logger: bool,
    /// The new state.
    pub state: State,
    /// The process, while its start runs.
    pub pid: Option<Pid>,
    /// Why, for people.
    pub reason: Option<String>,
    /// The reason, for programs.
    pub reason_code: ReasonCode,
}

/// How a wait has ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The service that was waited for.
    pub service: ServiceKey,
    /// Whether it came to what was asked.
    pub reached: bool,
    /// Main's state at that moment.
    pub state: State,
    /// How main ended, if that and nothing else is the reason.
    pub end: Option<End>,
    /// Why it was in that state, for people.
    pub reason: Option<String>,
    /// The reason, for programs.
    pub reason_code: ReasonCode,
}

impl Details {
    /// One failure may be an accident. This many show a logger that cannot work.
    pub(crate) const TOO_MANY_LOG_FAILURES: u8 = 2;

    /// Whether the logger is wanted up and keeps failing. Main blocks once the log pipe is full.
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
        // A reply from an earlier daemon is written back as it came.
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

/// The other bits are for later releases.
fn unpack_flag(fields: &mut Unpacker) -> Result<bool, DecodeError> {
    Ok(fields.u8()? & 1 != 0)
}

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
