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
use crate::daemon::fd_limits::check_share;
use crate::daemon::tokens::FIRST_ADOPTED;
use crate::supervisor::{MonoTime, earliest};
use crate::sys::descriptors::is_ready;
use crate::sys::inherited_fds::FdsToKeep;
use crate::sys::pidfd::Pidfd;
use crate::sys::process::{Exit, Pid, SignalNumber};
use crate::sys::start_time::{Liveness, StartTime};

/// How often those that have no pidfd are looked at.
const LOOK_INTERVAL: Duration = Duration::from_secs(1);

/// A pidfd tells a status only once the zombie is collected, which is awaited so often for so long.
const MOST_HIDDEN_ENDS: u8 = 20;
const COLLECTION_PAUSE: Duration = Duration::from_millis(5);

/// How one has ended.
#[derive(Clone, Copy)]
pub struct AdoptedExit {
    /// Where the kernel tells it.
    pub exit: Option<Exit>,
    /// Whether a process group of its number must still be the one that it led.
    pub owns_group: bool,
}

struct Adoptee {
    birth: StartTime,
    pidfd: Option<Pidfd>,
    /// How often it has been found a zombie whose status is kept from us.
    hidden_ends: u8,
}

impl Adoptee {
    /// `None` while it lives.
    fn look(&self, pid: Pid) -> nix::Result<Option<AdoptedExit>> {
        let has_ended = self
            .pidfd
            .as_ref()
            .map(|it| is_ready(it.0.as_fd(), PollFlags::POLLIN, Duration::ZERO));
        if has_ended.transpose()? == Some(false) {
            return Ok(None);
        }
        let liveness = self.birth.liveness(pid)?;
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
pub struct Adoptees {
    all: Map<Pid, Adoptee>,
    /// Those that may have ended.
    suspects: BTreeSet<Pid>,
    /// Those whose ends would not wake the loop.
    unwatched: BTreeSet<Pid>,
    look_at: Option<MonoTime>,
    has_no_pidfds: bool,
}

impl Adoptees {
    /// For one that was alive a moment ago.
    pub fn adopt(&mut self, pid: Pid, birth: StartTime, registry: &Registry) {
        // Only a look after the opening shows that it holds the right process.
        let is_right = |_: &Pidfd| {
            matches!(
                birth.liveness(pid),
                Ok(Liveness::Alive | Liveness::Zombie(_) | Liveness::Hidden)
            )
        };
        let pidfd = Pidfd::open(pid)
            .ok()
            .filter(|it| check_share(&it.0).is_ok())
            .filter(is_right);
        self.add(pid, birth, pidfd, registry);
    }

    pub fn add(&mut self, pid: Pid, birth: StartTime, pidfd: Option<Pidfd>, registry: &Registry) {
        let token = Token(FIRST_ADOPTED + pid.get() as usize);
        let watch = |it: &Pidfd| {
            registry.register(&mut SourceFd(&it.0.as_raw_fd()), token, Interest::READABLE)
        };
        if pidfd.as_ref().is_none_or(|it| watch(it).is_err()) {
            self.unwatched.insert(pid);
            self.look_at = Some(MonoTime::ORIGIN);
        }
        self.all.insert(
            pid,
            Adoptee {
                birth,
                pidfd,
                hidden_ends: 0,
            },
        );
    }

    pub fn describe(&self, to_keep: &mut FdsToKeep) -> Vec<((Pid, StartTime), Option<RawFd>)> {
        self.all
            .iter()
            .map(|(&pid, it)| {
                (
                    (pid, it.birth),
                    it.pidfd.as_ref().map(|it| to_keep.add(&it.0)),
                )
            })
            .collect()
    }

    pub fn contains(&self, pid: Pid) -> bool {
        self.all.contains_key(&pid)
    }

    pub fn forget(&mut self, pid: Pid) {
        self.all.remove(&pid);
        self.unwatched.remove(&pid);
    }

    /// `false` if the token is not one of these.
    pub fn wake(&mut self, token: Token) -> bool {
        let pid = token
            .0
            .checked_sub(FIRST_ADOPTED)
            .and_then(|number| Pid::new(number.try_into().ok()?));
        self.suspects.extend(pid);
        pid.is_some()
    }

    pub fn next_suspect(&mut self, now: MonoTime) -> Option<Pid> {
        if self.suspects.is_empty() && self.look_at.take_if(|at| *at <= now).is_some() {
            self.suspects.extend(&self.unwatched);
            self.look_at = (!self.unwatched.is_empty()).then(|| now + LOOK_INTERVAL);
        }
        self.suspects.pop_first()
    }

    /// `None` if it lives, if there is no telling just now, or if it is no adoptee.
    pub fn demise(&mut self, pid: Pid) -> Option<AdoptedExit> {
        let adoptee = self.all.get_mut(&pid)?;
        let pause = match adoptee.look(pid) {
            Ok(Some(AdoptedExit { exit: None, .. }))
                if adoptee.pidfd.is_some()
                    && adoptee.hidden_ends < MOST_HIDDEN_ENDS
                    && pid.session().is_ok() =>
            {
                adoptee.hidden_ends += 1;
                COLLECTION_PAUSE
            }
            // It may have been collected just after the look.
            Ok(Some(demise @ AdoptedExit { exit: None, .. })) => {
                return Some(AdoptedExit {
                    exit: adoptee.pidfd.as_ref().and_then(Pidfd::exit),
                    ..demise
                });
            }
            Ok(demise) => return demise,
            Err(_) => LOOK_INTERVAL,
        };
        self.look_within(pid, pause);
        None
    }

    fn look_within(&mut self, pid: Pid, pause: Duration) {
        self.unwatched.insert(pid);
        self.look_at = earliest([self.look_at, Some(clock::now() + pause)]);
    }

    /// For when services lack descriptors. `false` if there were none to give up.
    pub fn give_up_pidfds(&mut self) -> bool {
        let were_given_up = std::mem::replace(&mut self.has_no_pidfds, true);
        let all = self.all.iter_mut().take_while(|_| !were_given_up);
        let pids: Vec<_> = all
            .filter_map(|(&pid, it)| it.pidfd.take().map(|_| pid))
            .collect();
        pids.iter()
            .for_each(|&pid| self.look_within(pid, LOOK_INTERVAL));
        !pids.is_empty()
    }

    /// For when no service lacks descriptors.
    pub fn regain_pidfds(&mut self, registry: &Registry) {
        if std::mem::take(&mut self.has_no_pidfds) {
            for (pid, adoptee) in std::mem::take(&mut self.all) {
                self.unwatched.remove(&pid);
                self.adopt(pid, adoptee.birth, registry);
            }
        }
    }

    /// Whether the pid is that of an adoptee that has ended, and so may be anyone's. EACCES if there is no
    /// telling whose it is.
    pub fn is_stale(&self, pid: Pid) -> nix::Result<bool> {
        match self
            .all
            .get(&pid)
            .map(|it| it.birth.liveness(pid))
            .transpose()
        {
            Ok(None | Some(Liveness::Alive)) => Ok(false),
            Ok(Some(Liveness::Hidden)) => Err(Errno::EACCES),
            Ok(Some(Liveness::Zombie(_) | Liveness::Gone | Liveness::Replaced)) => Ok(true),
            // With no descriptor to read `/proc`, a pidfd still knows.
            Err(errno) => {
                let pidfd = self
                    .all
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
            .all
            .get(&pid)
            .and_then(|it| it.pidfd.as_ref())
            .map(|pidfd| pidfd.signal(signal))
        {
            Some(Ok(()) | Err(Errno::ESRCH)) => Ok(()),
            _ => pid.signal(signal),
        }
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        if self.suspects.is_empty() {
            self.look_at
        } else {
            Some(MonoTime::ORIGIN)
        }
    }
}
