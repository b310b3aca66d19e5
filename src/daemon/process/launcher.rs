//! Running scripts: perpd never waits for a child, and opens nothing to make one.
//!
//! A child copies perpd's descriptors up to the highest that it needs (see `sys::spawn`). So one
//! with a high number is lent to it in a low *slot*, until it reports that it has its copy.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::time::Duration;
use std::{io, mem};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::signal::Signal;
use nix::unistd::dup3;

use super::adopted::AdoptedProcesses;
use super::runscript;
use crate::daemon::clock;
use crate::supervisor::MonoTime;
use crate::sys::descriptors::{FileLimit, STDIN};
use crate::sys::process::Pid;
use crate::sys::spawn::{Gate, SpawnSpec, Spawner, Step};
use crate::sys::{memory, retry_on_eintr};

const SLOTS: usize = 16;

/// Up to this number, copying descriptors costs a child no more than a slot would.
const CHEAP_TO_COPY: RawFd = 256;

/// Borrowers that take longer than this may be hung, and are not waited for.
const SLOT_TIMEOUT: Duration = Duration::from_millis(20);

/// How long after the last launch its memory is given back.
const CLEANUP_DELAY: Duration = Duration::from_millis(100);

/// How often that is put off for children that are slow to start. A hung one must not keep us awake.
const MAX_CLEANUP_DELAYS: u8 = 50;

/// So many launches in one burst leave garbage enough to be worth a walk through the heap.
const MASS_LAUNCH: u32 = 32;

struct FdSlot {
    /// `/dev/null` while there is no borrower.
    fd: OwnedFd,
    borrower: Option<Pid>,
}

pub(crate) struct Launcher {
    pub spawner: Spawner,
    slots: Vec<FdSlot>,
    /// What perpd holds only until these children have their copies.
    held_for_children: Vec<(Pid, OwnedFd)>,
    last_loan: MonoTime,
    cleanup_at: Option<MonoTime>,
    cleanup_delays: u8,
    launches_since_cleanup: u32,
}

impl Launcher {
    /// To be made once signals are set up, and before any service has taken the low descriptors.
    /// `line` is that of the last program in this process, on which children may yet report.
    pub fn new(
        base: &Path,
        original_limit: FileLimit,
        line: Option<[UnixDatagram; 2]>,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        let line = line.map_or_else(|| UnixDatagram::pair().map(Into::into), Ok)?;
        let spawner = Spawner::new(runscript::environment(base), original_limit, line)?;
        registry.register(
            &mut SourceFd(&spawner.line()[0].as_raw_fd()),
            token,
            Interest::READABLE,
        )?;

        let useful = spawner.shares_descriptors() && FileLimit::ceiling() > 4 * CHEAP_TO_COPY;
        let slot = |_| {
            Ok(FdSlot {
                fd: STDIN.try_clone_to_owned()?,
                borrower: None,
            })
        };
        let slots = (0..if useful { SLOTS } else { 0 })
            .map(slot)
            .collect::<io::Result<_>>()?;
        Ok(Self {
            spawner,
            slots,
            held_for_children: Vec::new(),
            last_loan: MonoTime::ORIGIN,
            cleanup_at: None,
            cleanup_delays: 0,
            launches_since_cleanup: 0,
        })
    }

    pub fn launch(
        &mut self,
        spec: SpawnSpec,
        adopted_processes: &AdoptedProcesses,
    ) -> nix::Result<(Pid, Gate)> {
        (self.cleanup_at, self.cleanup_delays) = (Some(clock::now() + CLEANUP_DELAY), 0);
        self.launches_since_cleanup = self.launches_since_cleanup.saturating_add(1);
        // With no slot free the child copies more, which is only slower.
        let mut free = self
            .slots
            .iter_mut()
            .enumerate()
            .filter(|(_, slot)| slot.borrower.is_none());
        let costly = spec
            .descriptors
            .iter()
            .enumerate()
            .filter(|(_, (fd, _))| fd.as_raw_fd() > CHEAP_TO_COPY);
        let loans: Vec<_> = costly
            .filter_map(|(index, (fd, _))| {
                let (number, slot) = free.next()?;
                slot.hold(*fd).is_ok().then_some((index, number))
            })
            .collect();
        let mut spec = SpawnSpec {
            announce_detachment: spec.announce_detachment || !loans.is_empty(),
            ..spec
        };
        for &(index, number) in &loans {
            spec.descriptors[index].0 = self.slots[number].fd.as_fd();
        }
        let outcome = self.spawner.spawn(spec).and_then(|(pid, gate)| {
            // It has the pid of an adoptee whose end is yet to be dealt with, and would be taken for that.
            if adopted_processes.contains(pid) {
                pid.signal(Signal::SIGKILL).and(Err(Errno::EAGAIN))
            } else {
                Ok((pid, gate))
            }
        });
        for (_, number) in loans {
            match outcome {
                Ok((pid, _)) => {
                    (self.slots[number].borrower, self.last_loan) = (Some(pid), clock::now())
                }
                Err(_) => self.slots[number].clear(),
            }
        }
        outcome
    }

    /// For a descriptor of a program that announces its detachment.
    pub fn keep_until_detached(&mut self, child: Pid, descriptor: OwnedFd) {
        self.held_for_children.push((child, descriptor));
    }

    /// Takes in reports up to the next that says why a child could not execute its script.
    pub fn next_failure(&mut self) -> Option<(Pid, Step, Errno)> {
        loop {
            let report = self.spawner.next_report()?;
            self.detached(report.pid);
            if let Some((step, errno)) = report.failure {
                return Some((report.pid, step, errno));
            }
        }
    }

    pub fn ended(&mut self, pid: Pid) {
        self.spawner.ended(pid);
        self.detached(pid);
    }

    fn detached(&mut self, pid: Pid) {
        self.slots
            .iter_mut()
            .filter(|slot| slot.borrower == Some(pid))
            .for_each(FdSlot::clear);
        self.held_for_children.retain(|(child, _)| *child != pid);
    }

    /// Until when a mass start or stop should pause, unless a report frees a slot sooner.
    pub fn throttled_until(&self) -> MonoTime {
        // A service that starts takes two.
        let free = self
            .slots
            .iter()
            .filter(|slot| slot.borrower.is_none())
            .count();
        if free < 2 {
            self.last_loan + SLOT_TIMEOUT
        } else {
            MonoTime::ORIGIN
        }
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        self.cleanup_at
    }

    pub fn clean_up_if_due(&mut self, now: MonoTime) {
        if self.cleanup_at.take_if(|at| *at <= now).is_some() {
            self.spawner.tidy();
            if self.spawner.has_guests() && self.cleanup_delays < MAX_CLEANUP_DELAYS {
                (self.cleanup_at, self.cleanup_delays) =
                    (Some(now + CLEANUP_DELAY), self.cleanup_delays + 1);
            } else if mem::take(&mut self.launches_since_cleanup) >= MASS_LAUNCH {
                memory::trim();
            }
        }
    }
}

impl FdSlot {
    fn hold(&mut self, fd: BorrowedFd) -> nix::Result<()> {
        retry_on_eintr(|| dup3(fd, &mut self.fd, OFlag::O_CLOEXEC))
    }

    /// A write end left here would keep a logger from seeing the end of its input.
    fn clear(&mut self) {
        self.borrower = None;
        let _ = self.hold(STDIN);
    }
}
