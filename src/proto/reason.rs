//! The reason for a state, as a code that programs can act on.

use crate::lasagna::upak::{Packer, Unpacker};

/// Why a process is in its state. The text that comes with the code is for people, and its wording
/// may change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(u8)]
pub enum ReasonCode {
    /// The daemon sent no code, or one that this library does not know.
    #[default]
    Unknown = 0,
    /// Nothing has happened to the process since the service was activated.
    Activated = 1,
    /// A command asked for the process to be up.
    WantedUp = 2,
    /// A command asked for the process to be down.
    WantedDown = 3,
    /// The service is being deactivated.
    Deactivated = 4,
    /// The process was started.
    Started = 5,
    /// The process has reported that it is ready.
    Ready = 6,
    /// The process was paused by a command.
    Paused = 7,
    /// The process exited without being stopped.
    #[doc(alias = "Exited")]
    Ended = 8,
    /// The script cannot be executed.
    CannotExecute = 9,
    /// The system is out of processes, memory or descriptors.
    NoResources = 10,
    /// The process was not ready within `ready-timeout`.
    ReadyTimeout = 11,
    /// The check has failed too often.
    CheckFailed = 12,
    /// The watchdog has expired.
    Watchdog = 13,
    /// The process has reached its `restart-limit`.
    RestartLimit = 14,
    /// The service's settings are invalid.
    InvalidSettings = 15,
    /// One of the service's `listen` addresses is in use.
    AddressInUse = 16,
    /// Something else that the settings ask for cannot be set up.
    SetupFailed = 17,
    /// The service's dependencies form a cycle.
    DependencyCycle = 18,
    /// A dependency is not active.
    DependencyMissing = 19,
    /// A dependency is not ready yet.
    DependencyNotReady = 20,
    /// A dependency has failed or is down.
    DependencyFailed = 21,
    /// An earlier service with the same name is still being deactivated.
    NameInUse = 22,
    /// The process will be stopped once the service's dependents have stopped.
    StopPending = 23,
    /// The process has reported that it is stopping.
    StoppingItself = 24,
    /// The main process is ready, but the logger keeps failing.
    LoggerFailing = 25,
}

impl ReasonCode {
    /// Every code, indexed by its number.
    const ALL: [Self; 26] = [
        Self::Unknown,
        Self::Activated,
        Self::WantedUp,
        Self::WantedDown,
        Self::Deactivated,
        Self::Started,
        Self::Ready,
        Self::Paused,
        Self::Ended,
        Self::CannotExecute,
        Self::NoResources,
        Self::ReadyTimeout,
        Self::CheckFailed,
        Self::Watchdog,
        Self::RestartLimit,
        Self::InvalidSettings,
        Self::AddressInUse,
        Self::SetupFailed,
        Self::DependencyCycle,
        Self::DependencyMissing,
        Self::DependencyNotReady,
        Self::DependencyFailed,
        Self::NameInUse,
        Self::StopPending,
        Self::StoppingItself,
        Self::LoggerFailing,
    ];

    /// Writes the code as a packet's last field. `Unknown` is left out, as an earlier daemon leaves
    /// it out.
    pub(super) fn pack_last(self, fields: &mut Packer) {
        if self != Self::Unknown {
            fields.u8(self as u8);
        }
    }

    /// Reads the code. The result is `Unknown` if the packet ends before this field, as an earlier
    /// daemon's does.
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
