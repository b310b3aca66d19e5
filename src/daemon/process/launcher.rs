//! Spawning scripts. perpd never waits for a child, and opens no descriptor to spawn one.
//!
//! A new child shares perpd's descriptor table until it *detaches*, which copies the table up to
//! the highest descriptor that the child needs (see `sys::spawn`). To keep that copy small, a
//! descriptor with a high number is lent to the child in a *slot*, a reserved descriptor with a low
//! number, until the child reports that it has detached.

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
use crate::sys::spawn::{Gate, SpawnSpec, SpawnStep, Spawner};
use crate::sys::{memory, retry_on_eintr};

const SLOTS: usize = 16;

/// Up to this descriptor number, copying the table costs a child no more than using a slot would.
const CHEAP_TO_COPY: RawFd = 256;

/// A child that keeps a slot for longer than this may be hung, so perpd stops waiting for it.
const SLOT_TIMEOUT: Duration = Duration::from_millis(20);

/// How long after the last launch the memory used for spawning is released.
const CLEANUP_DELAY: Duration = Duration::from_millis(100);

/// How many times the cleanup is postponed for children that are slow to start. The limit keeps a
/// hung child from waking perpd for ever.
const MAX_CLEANUP_DELAYS: u8 = 50;

/// A burst of this many launches frees enough memory to make trimming the heap worthwhile.
const MASS_LAUNCH: u32 = 32;

struct FdSlot {
    /// The lent descriptor, or `/dev/null` while there is no borrower.
    fd: OwnedFd,
    borrower: Option<Pid>,
}

/// The use of one slot for one descriptor of a spawn.
#[derive(Clone, Copy)]
struct Loan {
    /// The index in the spawn's list of descriptors.
    descriptor_index: usize,
    slot_index: usize,
}

pub(crate) struct Launcher {
    pub spawner: Spawner,
    slots: Vec<FdSlot>,
    /// Descriptors that perpd keeps open only until the given child has detached.
    held_for_children: Vec<(Pid, OwnedFd)>,
    last_loan: MonoTime,
    cleanup_at: Option<MonoTime>,
    cleanup_delays: u8,
    launches_since_cleanup: u32,
}

impl Launcher {
    /// Call this after signals are set up, and before any service has taken the low descriptors.
    ///
    /// After an upgrade, `report_sockets` is the socket pair of the previous perpd, on which its
    /// children may still report.
    pub fn new(
        base: &Path,
        original_limit: FileLimit,
        report_sockets: Option<[UnixDatagram; 2]>,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        let report_sockets = match report_sockets {
            Some(sockets) => sockets,
            None => UnixDatagram::pair()?.into(),
        };
        let spawner = Spawner::new(runscript::environment(base), original_limit, report_sockets)?;
        registry.register(
            &mut SourceFd(&spawner.line()[0].as_raw_fd()),
            token,
            Interest::READABLE,
        )?;

        let mut slots = Vec::new();
        if spawner.shares_descriptors() && FileLimit::ceiling() > 4 * CHEAP_TO_COPY {
            for _ in 0..SLOTS {
                slots.push(FdSlot {
                    fd: STDIN.try_clone_to_owned()?,
                    borrower: None,
                });
            }
        }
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

    /// Spawns a child, which runs its script only after the returned gate is opened.
    pub fn launch(
        &mut self,
        spec: SpawnSpec,
        adopted_processes: &AdoptedProcesses,
    ) -> nix::Result<(Pid, Gate)> {
        self.cleanup_at = Some(clock::now() + CLEANUP_DELAY);
        self.cleanup_delays = 0;
        self.launches_since_cleanup = self.launches_since_cleanup.saturating_add(1);
        let loans = self.lend_slots(&spec);
        let mut spec = SpawnSpec {
            announce_detachment: spec.announce_detachment || !loans.is_empty(),
            ..spec
        };
        for loan in &loans {
            spec.descriptors[loan.descriptor_index].0 = self.slots[loan.slot_index].fd.as_fd();
        }
        let outcome = match self.spawner.spawn(spec) {
            // The child has reused the pid of an adopted process whose exit has not been handled
            // yet, and would be mistaken for that process.
            Ok((pid, _gate)) if adopted_processes.contains(pid) => {
                pid.signal(Signal::SIGKILL).and(Err(Errno::EAGAIN))
            }
            outcome => outcome,
        };
        for loan in loans {
            let slot = &mut self.slots[loan.slot_index];
            match outcome {
                Ok((pid, _)) => {
                    slot.borrower = Some(pid);
                    self.last_loan = clock::now();
                }
                Err(_) => slot.clear(),
            }
        }
        outcome
    }

    /// Copies the high-numbered descriptors of `spec` into free slots. If the slots run out, the
    /// child copies more of the table, which is only slower.
    fn lend_slots(&mut self, spec: &SpawnSpec) -> Vec<Loan> {
        let mut free_slots = self
            .slots
            .iter_mut()
            .enumerate()
            .filter(|(_, slot)| slot.borrower.is_none());
        let mut loans = Vec::new();
        for (descriptor_index, (fd, _)) in spec.descriptors.iter().enumerate() {
            if fd.as_raw_fd() > CHEAP_TO_COPY
                && let Some((slot_index, slot)) = free_slots.next()
                && slot.hold(*fd).is_ok()
            {
                loans.push(Loan {
                    descriptor_index,
                    slot_index,
                });
            }
        }
        loans
    }

    /// Keeps `descriptor` open until `child` has detached. The child must have been spawned with
    /// `announce_detachment`.
    pub fn keep_until_detached(&mut self, child: Pid, descriptor: OwnedFd) {
        self.held_for_children.push((child, descriptor));
    }

    /// Reads the children's reports until one says that a child could not execute its script.
    pub fn next_failure(&mut self) -> Option<(Pid, SpawnStep, Errno)> {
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
        for slot in &mut self.slots {
            if slot.borrower == Some(pid) {
                slot.clear();
            }
        }
        self.held_for_children.retain(|(child, _)| *child != pid);
    }

    /// The time until which a mass start or stop should pause, unless a report frees a slot sooner.
    pub fn throttled_until(&self) -> MonoTime {
        // Starting a service takes two slots.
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
            self.spawner.free_finished();
            if self.spawner.has_shared_vm_children() && self.cleanup_delays < MAX_CLEANUP_DELAYS {
                self.cleanup_at = Some(now + CLEANUP_DELAY);
                self.cleanup_delays += 1;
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

    /// Puts `/dev/null` back in the slot. The write end of a log pipe, if left here, would keep the
    /// logger from seeing the end of its input.
    fn clear(&mut self) {
        self.borrower = None;
        let _ = self.hold(STDIN);
    }
}
