//! A process's start time, which distinguishes it from a later process with the same pid.

use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

use super::process::{Exit, Pid};
use super::procfs;
use super::procfs::ProcessInfo;

/// The bounds of a process's start time, in hundredths of a second since boot. They wrap after 497
/// days.
///
/// Reading the clock before and after a fork gives the bounds almost for free, whereas reading the
/// exact time from `/proc` would slow every start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct StartTime {
    pub earliest: u32,
    pub latest: u32,
}

/// The present state of a process that was recorded earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Liveness {
    Alive,
    /// The process has exited but has not been reaped. Its status is included if we are allowed to
    /// see it.
    Zombie(Option<Exit>),
    /// The process no longer exists.
    Gone,
    /// The pid now belongs to an unrelated process.
    Replaced,
    /// `/proc` hides the process with this pid, so its start time is unknown. It is probably ours:
    /// we have permission to signal it, and it leads a session, as perpd's children do.
    Hidden,
}

/// The time since boot, including any time in suspend.
pub(crate) fn since_boot() -> Duration {
    clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(Duration::ZERO, Duration::from)
}

pub(crate) fn hundredths(since_boot: Duration) -> u32 {
    (since_boot.as_millis() / 10) as u32
}

impl StartTime {
    /// Calls `fork`, and returns its result with the start time of the process that it created.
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

    /// Reads the start time from `/proc`. Returns `None` if the process does not exist, or is
    /// hidden from us.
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

    /// The state of the process that had `pid` and this start time.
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

    /// True if the process still exists, perhaps as a zombie, and has not called `execve` since it
    /// was forked.
    pub fn is_before_exec(self, pid: Pid) -> nix::Result<bool> {
        Ok(
            procfs::process_info(pid)?
                .is_some_and(|info| self.matches(&info) && !info.has_executed),
        )
    }

    /// True if `earliest <= started <= latest`, allowing for wrap-around.
    fn matches(self, info: &ProcessInfo) -> bool {
        hundredths(info.started).wrapping_sub(self.earliest)
            <= self.latest.wrapping_sub(self.earliest)
    }
}
