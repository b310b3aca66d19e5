//! Processes that an earlier perpd started. They are not our children, so no SIGCHLD tells of their ends,
//! and their pids can be reused at any time.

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
use crate::supervisor::{MonoTime, earliest};
use crate::sys::descriptors::is_ready;
use crate::sys::inherited_fds::FdsToKeep;
use crate::sys::pidfd::Pidfd;
use crate::sys::process::{Exit, Pid, SignalNumber};
use crate::sys::start_time::{Liveness, StartTime};

/// How often those that have no pidfd are looked at.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// A pidfd tells a status only once the zombie is collected, which is awaited so often for so long.
const MAX_STATUS_RETRIES: u8 = 20;
const STATUS_RETRY_DELAY: Duration = Duration::from_millis(5);

/// How one has ended.
#[derive(Clone, Copy)]
pub struct AdoptedExit {
    /// Where the kernel tells it.
    pub exit: Option<Exit>,
    /// Whether a process group of its number must still be the one that it led.
    pub owns_group: bool,
}

struct AdoptedProcess {
    start_time: StartTime,
    pidfd: Option<Pidfd>,
    /// How often it has been found a zombie whose status is kept from us.
    status_retries: u8,
}

impl AdoptedProcess {
    /// `None` while it lives.
    fn poll_exit(&self, pid: Pid) -> nix::Result<Option<AdoptedExit>> {
        let has_ended = self
            .pidfd
            .as_ref()
            .map(|it| is_ready(it.0.as_fd(), PollFlags::POLLIN, Duration::ZERO));
        if has_ended.transpose()? == Some(false) {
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
    /// Those that may have ended.
    to_check: BTreeSet<Pid>,
    /// Those whose ends would not wake the loop.
    unwatched: BTreeSet<Pid>,
    next_poll: Option<MonoTime>,
    has_released_pidfds: bool,
}

impl AdoptedProcesses {
    /// For one that was alive a moment ago.
    pub fn adopt(&mut self, pid: Pid, start_time: StartTime, registry: &Registry) {
        // Only a look after the opening shows that it holds the right process.
        let is_right = |_: &Pidfd| {
            matches!(
                start_time.liveness(pid),
                Ok(Liveness::Alive | Liveness::Zombie(_) | Liveness::Hidden)
            )
        };
        let pidfd = Pidfd::open(pid)
            .ok()
            .filter(|it| check_fd_budget(&it.0).is_ok())
            .filter(is_right);
        self.add(pid, start_time, pidfd, registry);
    }

    pub fn add(
        &mut self,
        pid: Pid,
        start_time: StartTime,
        pidfd: Option<Pidfd>,
        registry: &Registry,
    ) {
        let token = Token(FIRST_ADOPTED + pid.get() as usize);
        let watch = |it: &Pidfd| {
            registry.register(&mut SourceFd(&it.0.as_raw_fd()), token, Interest::READABLE)
        };
        if pidfd.as_ref().is_none_or(|it| watch(it).is_err()) {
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

    pub fn save(&self, to_keep: &mut FdsToKeep) -> Vec<((Pid, StartTime), Option<RawFd>)> {
        self.by_pid
            .iter()
            .map(|(&pid, it)| {
                (
                    (pid, it.start_time),
                    it.pidfd.as_ref().map(|it| to_keep.add(&it.0)),
                )
            })
            .collect()
    }

    pub fn contains(&self, pid: Pid) -> bool {
        self.by_pid.contains_key(&pid)
    }

    pub fn forget(&mut self, pid: Pid) {
        self.by_pid.remove(&pid);
        self.unwatched.remove(&pid);
    }

    /// `false` if the token is not one of these.
    pub fn wake(&mut self, token: Token) -> bool {
        let pid = token
            .0
            .checked_sub(FIRST_ADOPTED)
            .and_then(|number| Pid::new(number.try_into().ok()?));
        self.to_check.extend(pid);
        pid.is_some()
    }

    pub fn next_to_check(&mut self, now: MonoTime) -> Option<Pid> {
        if self.to_check.is_empty() && self.next_poll.take_if(|at| *at <= now).is_some() {
            self.to_check.extend(&self.unwatched);
            self.next_poll = (!self.unwatched.is_empty()).then(|| now + POLL_INTERVAL);
        }
        self.to_check.pop_first()
    }

    /// `None` if it lives, if there is no telling just now, or if it is no adoptee.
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
            // It may have been collected just after the look.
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

    /// For when services lack descriptors. `false` if there were none to give up.
    pub fn release_pidfds(&mut self) -> bool {
        let were_given_up = std::mem::replace(&mut self.has_released_pidfds, true);
        let by_pid = self.by_pid.iter_mut().take_while(|_| !were_given_up);
        let pids: Vec<_> = by_pid
            .filter_map(|(&pid, it)| it.pidfd.take().map(|_| pid))
            .collect();
        pids.iter()
            .for_each(|&pid| self.poll_within(pid, POLL_INTERVAL));
        !pids.is_empty()
    }

    /// For when no service lacks descriptors.
    pub fn reopen_pidfds(&mut self, registry: &Registry) {
        if std::mem::take(&mut self.has_released_pidfds) {
            for (pid, adopted) in std::mem::take(&mut self.by_pid) {
                self.unwatched.remove(&pid);
                self.adopt(pid, adopted.start_time, registry);
            }
        }
    }

    /// Whether the pid is that of an adoptee that has ended, and so may be anyone's. EACCES if there is no
    /// telling whose it is.
    pub fn is_stale(&self, pid: Pid) -> nix::Result<bool> {
        match self
            .by_pid
            .get(&pid)
            .map(|it| it.start_time.liveness(pid))
            .transpose()
        {
            Ok(None | Some(Liveness::Alive)) => Ok(false),
            Ok(Some(Liveness::Hidden)) => Err(Errno::EACCES),
            Ok(Some(Liveness::Zombie(_) | Liveness::Gone | Liveness::Replaced)) => Ok(true),
            // With no descriptor to read `/proc`, a pidfd still knows.
            Err(errno) => {
                let pidfd = self
                    .by_pid
                    .get(&pid)
                    .and_then(|it| it.pidfd.as_ref())
                    .ok_or(errno)?;
                is_ready(pidfd.0.as_fd(), PollFlags::POLLIN, Duration::ZERO)
            }
        }
    }

    /// For any process of ours. A pidfd leaves no moment between the look and the signal.
    pub fn signal(&self, pid: Pid, signal: SignalNumber) -> nix::Result<()> {
        match self
            .by_pid
            .get(&pid)
            .and_then(|it| it.pidfd.as_ref())
            .map(|pidfd| pidfd.signal(signal))
        {
            Some(Ok(()) | Err(Errno::ESRCH)) => Ok(()),
            _ => pid.signal(signal),
        }
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        if self.to_check.is_empty() {
            self.next_poll
        } else {
            Some(MonoTime::ORIGIN)
        }
    }
}
