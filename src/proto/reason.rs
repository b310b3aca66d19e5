//! The reason for a state, as a code that programs can act on.

use crate::lasagna::upak::{Packer, Unpacker};

/// Why a process is in its state. The text that comes with it is for people, and its wording may change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(u8)]
pub enum ReasonCode {
    /// The daemon sent no code, or one that this library does not know.
    #[default]
    Unknown = 0,
    /// Nothing has happened to it since the activation.
    Activated = 1,
    /// It was ordered up.
    OrderedUp = 2,
    /// It was ordered down.
    OrderedDown = 3,
    /// The service is being deactivated.
    Deactivated = 4,
    /// It was started.
    Started = 5,
    /// It has reported that it is ready.
    Ready = 6,
    /// It was paused by a command.
    Paused = 7,
    /// It ended without being stopped.
    Ended = 8,
    /// Its script cannot be executed.
    CannotExecute = 9,
    /// The system lacks processes, memory or descriptors for it.
    NoResources = 10,
    /// It was not ready within `ready-timeout`.
    ReadyTimeout = 11,
    /// Its check has failed too often.
    CheckFailed = 12,
    /// Its watchdog has run out.
    Watchdog = 13,
    /// It has reached its `restart-limit`.
    RestartLimit = 14,
    /// Its settings have an error.
    BadSettings = 15,
    /// One of its `listen` addresses is in use.
    AddressInUse = 16,
    /// Something else that its settings ask for cannot be set up.
    SetupFailed = 17,
    /// Its needs form a cycle.
    NeedCycle = 18,
    /// It needs a service that is not active.
    NeedMissing = 19,
    /// It needs a service that is not ready yet.
    NeedNotReady = 20,
    /// It needs a service that has failed or is down.
    NeedFailed = 21,
    /// The service that had its name is still being deactivated.
    NameInUse = 22,
    /// It will be stopped once the services that need it have stopped.
    StopPending = 23,
    /// It has reported that it is stopping.
    OwnStop = 24,
    /// Main is ready, but the logger keeps failing.
    LoggerFailing = 25,
}

impl ReasonCode {
    /// In the order of their numbers.
    #[rustfmt::skip]
    const ALL: [Self; 26] = [
        Self::Unknown, Self::Activated, Self::OrderedUp, Self::OrderedDown, Self::Deactivated, Self::Started,
        Self::Ready, Self::Paused, Self::Ended, Self::CannotExecute, Self::NoResources, Self::ReadyTimeout,
        Self::CheckFailed, Self::Watchdog, Self::RestartLimit, Self::BadSettings, Self::AddressInUse,
        Self::SetupFailed, Self::NeedCycle, Self::NeedMissing, Self::NeedNotReady, Self::NeedFailed,
        Self::NameInUse, Self::StopPending, Self::OwnStop, Self::LoggerFailing,
    ];

    /// Writes the code as a packet's last field. `Unknown` is left out, as an earlier daemon leaves it out.
    pub(super) fn pack_last(self, fields: &mut Packer) {
        if self != Self::Unknown {
            fields.u8(self as u8);
        }
    }

    /// An earlier daemon ends its packet before this field.
    pub(super) fn unpack(fields: &mut Unpacker) -> Self {
        let number = fields.u8().unwrap_or(0);
        Self::ALL
            .get(usize::from(number))
            .copied()
            .unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_code_is_read_back_and_any_other_is_unknown() {
        for code in ReasonCode::ALL {
            assert_eq!(ReasonCode::unpack(&mut Unpacker::new(&[code as u8])), code);
        }
        assert_eq!(
            ReasonCode::unpack(&mut Unpacker::new(&[200])),
            ReasonCode::Unknown
        );
        assert_eq!(
            ReasonCode::unpack(&mut Unpacker::new(&[])),
            ReasonCode::Unknown
        );
    }
}
