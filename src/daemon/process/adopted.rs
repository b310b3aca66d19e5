//! Watching adopted processes: those that a previous perpd started before it crashed. An adopted
//! process is not perpd's child, so its exit sends no SIGCHLD, and its pid can be reused at any
//! time. perpd watches it through a pidfd where possible, and polls `/proc` otherwise.

use std::collections::BTreeSet;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;
use nix::poll::PollFlags;

use crate::collections::Map;
use crate::daemon::clock;
use crate::daemon::fd_limits::check_fd_budget;
use crate::daemon::tokens::FIRST_ADOPTED;
use crate::serialize::stored;
use crate::supervisor::{MonoTime, earliest};
use crate::sys::descriptors::is_ready;
use crate::sys::inherited_fds::FdsToKeep;
use crate::sys::pidfd::Pidfd;
use crate::sys::process::{Exit, Pid, SignalNumber};
use crate::sys::start_time::{Liveness, StartTime};

/// How often the processes that have no pidfd are polled.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// A pidfd gives the exit status only after the parent has reaped the zombie. perpd retries this
/// many times, `STATUS_RETRY_DELAY` apart, before it does without the status.
const MAX_STATUS_RETRIES: u8 = 20;
const STATUS_RETRY_DELAY: Duration = Duration::from_millis(5);

/// How an adopted process has exited.
#[derive(Clone, Copy)]
pub struct AdoptedExit {
    /// The exit status, if the kernel reveals it.
    pub exit: Option<Exit>,
    /// True if a process group with the process's number is certainly still the group that it led.
    pub owns_group: bool,
}

/// An adopted process as it is passed on in an upgrade.
pub struct SavedAdoptedProcess {
    pub pid: Pid,
    pub start_time: StartTime,
    pub pidfd: Option<RawFd>,
}

stored!(struct SavedAdoptedProcess { pid, start_time, pidfd });

struct AdoptedProcess {
    start_time: StartTime,
    pidfd: Option<Pidfd>,
    /// How many times the process has been found to be a zombie whose exit status cannot be read.
    status_retries: u8,
}

impl AdoptedProcess {
    /// Returns `None` while the process is alive.
    fn poll_exit(&self, pid: Pid) -> nix::Result<Option<AdoptedExit>> {
        if let Some(pidfd) = &self.pidfd
            && !is_ready(pidfd.0.as_fd(), PollFlags::POLLIN, Duration::ZERO)?
        {
            return Ok(None);
        }
        let liveness = self.start_time.liveness(pid)?;
        let exit = match liveness {
            Liveness::Alive | Liveness::Hidden if self.pidfd.is_none() => return Ok(None),
            Liveness::Zombie(Some(exit)) => Some(exit),
            _ => self.pidfd.as_ref().and_then(Pidfd::exit),
        };
        Ok(Some(AdoptedExit {
            exit,
            owns_group: matches!(liveness, Liveness::Zombie(_) | Liveness::Gone),
        }))
    }
}

#[derive(Default)]
pub struct AdoptedProcesses {
    by_pid: Map<Pid, AdoptedProcess>,
    /// The processes that may have exited.
    to_check: BTreeSet<Pid>,
    /// The processes whose exit would not wake the loop, and which are therefore polled.
    unwatched: BTreeSet<Pid>,
    next_poll: Option<MonoTime>,
    has_released_pidfds: bool,
}

impl AdoptedProcesses {
    /// Starts to watch a process that was alive a moment ago.
    pub fn adopt(&mut self, pid: Pid, start_time: StartTime, registry: &Registry) {
        let pidfd = open_verified_pidfd(pid, start_time);
        self.add(pid, start_time, pidfd, registry);
    }

    /// Watches a process through `pidfd`, or by polling if there is none or it cannot be
    /// registered.
    pub fn add(
        &mut self,
        pid: Pid,
        start_time: StartTime,
        pidfd: Option<Pidfd>,
        registry: &Registry,
    ) {
        let token = Token(FIRST_ADOPTED + pid.get() as usize);
        let is_watched = match &pidfd {
            Some(pidfd) => registry
                .register(
                    &mut SourceFd(&pidfd.0.as_raw_fd()),
                    token,
                    Interest::READABLE,
                )
                .is_ok(),
            None => false,
        };
        if !is_watched {
            self.unwatched.insert(pid);
            self.next_poll = Some(MonoTime::ORIGIN);
        }
        self.by_pid.insert(
            pid,
            AdoptedProcess {
                start_time,
                pidfd,
                status_retries: 0,
            },
        );
    }

    pub fn save(&self, to_keep: &mut FdsToKeep) -> Vec<SavedAdoptedProcess> {
        let mut saved = Vec::with_capacity(self.by_pid.len());
        for (&pid, adopted) in &self.by_pid {
            saved.push(SavedAdoptedProcess {
                pid,
                start_time: adopted.start_time,
                pidfd: adopted.pidfd.as_ref().map(|pidfd| to_keep.add(&pidfd.0)),
            });
        }
        saved
    }

    pub fn contains(&self, pid: Pid) -> bool {
        self.by_pid.contains_key(&pid)
    }

    pub fn forget(&mut self, pid: Pid) {
        self.by_pid.remove(&pid);
        self.unwatched.remove(&pid);
    }

    /// Marks the process of `token` to be checked. Returns false if the token is not a pidfd's.
    pub fn wake(&mut self, token: Token) -> bool {
        let pid = token
            .0
            .checked_sub(FIRST_ADOPTED)
            .and_then(|number| Pid::new(number.try_into().ok()?));
        self.to_check.extend(pid);
        pid.is_some()
    }

    /// The next process that may have exited, to be passed to `check_exit`.
    pub fn next_to_check(&mut self, now: MonoTime) -> Option<Pid> {
        if self.to_check.is_empty() && self.next_poll.take_if(|at| *at <= now).is_some() {
            self.to_check.extend(&self.unwatched);
            if !self.unwatched.is_empty() {
                self.next_poll = Some(now + POLL_INTERVAL);
            }
        }
        self.to_check.pop_first()
    }

    /// Returns `None` if the process is alive, if its state cannot be determined yet, or if it is
    /// not an adopted process.
    pub fn check_exit(&mut self, pid: Pid) -> Option<AdoptedExit> {
        let adopted = self.by_pid.get_mut(&pid)?;
        let delay = match adopted.poll_exit(pid) {
            Ok(Some(AdoptedExit { exit: None, .. }))
                if adopted.pidfd.is_some()
                    && adopted.status_retries < MAX_STATUS_RETRIES
                    && pid.session().is_ok() =>
            {
                adopted.status_retries += 1;
                STATUS_RETRY_DELAY
            }
            // The parent may have reaped the process just after the poll, so ask the pidfd again.
            Ok(Some(adopted_exit @ AdoptedExit { exit: None, .. })) => {
                return Some(AdoptedExit {
                    exit: adopted.pidfd.as_ref().and_then(Pidfd::exit),
                    ..adopted_exit
                });
            }
            Ok(adopted_exit) => return adopted_exit,
            Err(_) => POLL_INTERVAL,
        };
        self.poll_within(pid, delay);
        None
    }

    fn poll_within(&mut self, pid: Pid, delay: Duration) {
        self.unwatched.insert(pid);
        self.next_poll = earliest([self.next_poll, Some(clock::now() + delay)]);
    }

    /// Closes the pidfds, because services lack descriptors. Returns true if any was closed.
    pub fn release_pidfds(&mut self) -> bool {
        if self.has_released_pidfds {
            return false;
        }
        self.has_released_pidfds = true;
        let mut pids = Vec::new();
        for (&pid, adopted) in &mut self.by_pid {
            if adopted.pidfd.take().is_some() {
                pids.push(pid);
            }
        }
        for &pid in &pids {
            self.poll_within(pid, POLL_INTERVAL);
        }
        !pids.is_empty()
    }

    /// Undoes `release_pidfds`, once no service lacks descriptors.
    pub fn reopen_pidfds(&mut self, registry: &Registry) {
        if std::mem::take(&mut self.has_released_pidfds) {
            for (pid, adopted) in std::mem::take(&mut self.by_pid) {
                self.unwatched.remove(&pid);
                self.adopt(pid, adopted.start_time, registry);
            }
        }
    }

    /// True if `pid` belonged to an adopted process that has exited, and so may now name an
    /// unrelated process. Fails with EACCES if that cannot be determined.
    pub fn is_stale(&self, pid: Pid) -> nix::Result<bool> {
        let Some(adopted) = self.by_pid.get(&pid) else {
            return Ok(false);
        };
        match adopted.start_time.liveness(pid) {
            Ok(Liveness::Alive) => Ok(false),
            Ok(Liveness::Hidden) => Err(Errno::EACCES),
            Ok(Liveness::Zombie(_) | Liveness::Gone | Liveness::Replaced) => Ok(true),
            // Reading `/proc` takes a free descriptor, but polling the pidfd does not.
            Err(errno) => {
                let pidfd = adopted.pidfd.as_ref().ok_or(errno)?;
                is_ready(pidfd.0.as_fd(), PollFlags::POLLIN, Duration::ZERO)
            }
        }
    }

    /// Signals any supervised process, adopted or not. The pidfd is preferred, because with it the
    /// pid cannot be reused between the check and the signal.
    pub fn signal(&self, pid: Pid, signal: SignalNumber) -> nix::Result<()> {
        if let Some(adopted) = self.by_pid.get(&pid)
            && let Some(pidfd) = &adopted.pidfd
            && matches!(pidfd.signal(signal), Ok(()) | Err(Errno::ESRCH))
        {
            return Ok(());
        }
        pid.signal(signal)
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        if self.to_check.is_empty() {
            self.next_poll
        } else {
            Some(MonoTime::ORIGIN)
        }
    }
}

/// Opens a pidfd, if the descriptor budget allows one and `pid` is still the process that started
/// at `start_time`.
fn open_verified_pidfd(pid: Pid, start_time: StartTime) -> Option<Pidfd> {
    let pidfd = Pidfd::open(pid).ok()?;
    check_fd_budget(&pidfd.0).ok()?;
    // Only a check after the pidfd is open proves that it refers to the right process.
    match start_time.liveness(pid) {
        Ok(Liveness::Alive | Liveness::Zombie(_) | Liveness::Hidden) => Some(pidfd),
        Ok(Liveness::Gone | Liveness::Replaced) | Err(_) => None,
    }
}
