//! Telling a process from a later one with the same pid, by when it began.

use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

use super::process::{Exit, Pid};
use super::procfs;
use super::procfs::ProcessInfo;

/// The bounds of a process's start time, in hundredths of a second since boot. They wrap after 497 days.
///
/// The clock before and after a fork gives these for nothing, where `/proc` would slow every start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct StartTime {
    pub earliest: u32,
    pub latest: u32,
}

/// What has become of a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Liveness {
    Alive,
    /// With its status, if we may see that.
    Zombie(Option<Exit>),
    Gone,
    /// Its pid is another's now.
    Replaced,
    /// `/proc` hides the process that has its pid, but that is our user's and leads a session, as ours do.
    Hidden,
}

/// The time since boot, with the time that the machine has slept.
pub(crate) fn since_boot() -> Duration {
    clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(Duration::ZERO, Duration::from)
}

pub(crate) fn hundredths(since_boot: Duration) -> u32 {
    (since_boot.as_millis() / 10) as u32
}

impl StartTime {
    /// For a process that `fork` makes.
    pub fn during<T>(fork: impl FnOnce() -> T) -> (T, Self) {
        let now = || hundredths(since_boot());
        let earliest = now();
        let outcome = fork();
        let latest = now();
        (outcome, Self { earliest, latest })
    }

    /// The present time, for an event that is not a fork.
    pub fn now() -> Self {
        let now = hundredths(since_boot());
        Self {
            earliest: now,
            latest: now,
        }
    }

    /// `None` if there is no such process to be seen.
    pub fn of(pid: Pid) -> nix::Result<Option<Self>> {
        let Some(info) = procfs::process_info(pid)? else {
            return Ok(None);
        };
        let started = hundredths(info.started);
        Ok(Some(Self {
            earliest: started,
            latest: started,
        }))
    }

    pub fn liveness(self, pid: Pid) -> nix::Result<Liveness> {
        let Some(info) = procfs::process_info(pid)? else {
            if pid.session() == Ok(Some(pid)) && pid.may_be_signalled() {
                return Ok(Liveness::Hidden);
            }
            return Ok(Liveness::Gone);
        };
        if !self.matches(&info) {
            Ok(Liveness::Replaced)
        } else if info.has_ended {
            Ok(Liveness::Zombie(info.exit))
        } else {
            Ok(Liveness::Alive)
        }
    }

    /// Whether it is there, alive or not, and has yet to become a program.
    pub fn is_mere_fork(self, pid: Pid) -> nix::Result<bool> {
        Ok(
            procfs::process_info(pid)?
                .is_some_and(|info| self.matches(&info) && !info.has_executed),
        )
    }

    fn matches(self, info: &ProcessInfo) -> bool {
        hundredths(info.started).wrapping_sub(self.earliest)
            <= self.latest.wrapping_sub(self.earliest)
    }
}
