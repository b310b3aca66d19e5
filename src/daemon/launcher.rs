//! perpd's side of running a script. It never waits for the child, and opens nothing to make it.
//!
//! A child copies perpd's descriptors up to the highest that it needs (see `sys::fork`). So a log
//! pipe with a high number is lent to it in a low *slot*, until it reports that it has its copy.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::net::UnixDatagram;
use std::path::Path;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::fcntl::OFlag;
use nix::unistd::dup3;

use super::runscript::{CANNOT_EXECUTE, Inheritance, Runscript};
use crate::lasagna::upak::Unpacker;
use crate::sys::descriptors::FileLimit;
use crate::sys::fork::Forker;
use crate::sys::process::Pid;
use crate::sys::uninterrupted;

const SLOTS: usize = 8;

/// Up to this number, copying descriptors costs a child no more than a slot would.
const CHEAP_TO_COPY: RawFd = 256;

/// Longer than any report: one holds at most a `#!` line, with every byte escaped.
const REPORT_LEN: usize = 2048;

struct Slot {
    /// `/dev/null` while there is no borrower.
    fd: OwnedFd,
    borrower: Option<Pid>,
}

pub(super) struct Launcher {
    forker: Forker,
    inheritance: Inheritance,
    /// Each datagram is a child's pid, then why it failed, or nothing if it is only done with its slot.
    reports: UnixDatagram,
    /// The children's end. It blocks, so no report is lost.
    report_line: UnixDatagram,
    slots: Vec<Slot>,
}

impl Launcher {
    /// To be made once signals are set up, and before any service has taken the low descriptors.
    pub fn new(
        base: &Path,
        original_limit: FileLimit,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        let forker = Forker::for_this_system();
        let (reports, report_line) = UnixDatagram::pair()?;
        reports.set_nonblocking(true)?;
        registry.register(&mut SourceFd(&reports.as_raw_fd()), token, Interest::READABLE)?;

        let useful = forker.shares_descriptors() && FileLimit::ceiling() > 4 * CHEAP_TO_COPY;
        let slot = |_| Ok(Slot { fd: io::stdin().as_fd().try_clone_to_owned()?, borrower: None });
        let slots = (0..if useful { SLOTS } else { 0 }).map(slot).collect::<io::Result<_>>()?;
        Ok(Self { forker, inheritance: Inheritance::new(base, original_limit), reports, report_line, slots })
    }

    pub fn launch(&mut self, runscript: Runscript) -> nix::Result<Pid> {
        // With no slot free the child copies more, which is only slower.
        let mut slot = runscript.pipe.filter(|pipe| pipe.as_raw_fd() > CHEAP_TO_COPY).and_then(|pipe| {
            let slot = self.slots.iter_mut().find(|slot| slot.borrower.is_none())?;
            slot.hold(pipe).is_ok().then_some(slot)
        });
        let lent = slot.as_ref().map(|slot| slot.fd.as_fd());
        let runscript = Runscript { pipe: lent.or(runscript.pipe), ..runscript };
        let line = &self.report_line;
        let report =
            |text: &str| drop(line.send(&[&std::process::id().to_le_bytes(), text.as_bytes()].concat()));

        let outcome = self.forker.spawn(|child| {
            let detached = || lent.into_iter().for_each(|_| report(""));
            report(&runscript.execute(child, &self.inheritance, line.as_fd(), detached));
            CANNOT_EXECUTE
        });
        match (&mut slot, outcome) {
            (Some(slot), Ok(pid)) => slot.borrower = Some(pid),
            (Some(slot), Err(_)) => slot.clear(),
            (None, _) => {}
        }
        outcome
    }

    /// Takes in reports up to the next that says why a child could not execute its script.
    pub fn next_failure(&mut self) -> Option<(Pid, String)> {
        let mut buffer = [0; REPORT_LEN];
        loop {
            let len = self.reports.recv(&mut buffer).ok()?;
            let (pid, text) = buffer[..len].split_at_checked(size_of::<u32>())?;
            let pid = Pid::new(Unpacker::new(pid).u32().ok()?)?;
            self.free_slot(pid);
            if !text.is_empty() {
                return Some((pid, String::from_utf8_lossy(text).into_owned()));
            }
        }
    }

    /// For a child that has reported, or has ended.
    pub fn free_slot(&mut self, pid: Pid) {
        self.slots.iter_mut().filter(|slot| slot.borrower == Some(pid)).for_each(Slot::clear);
    }

    pub fn slots_are_all_taken(&self) -> bool {
        !self.slots.is_empty() && self.slots.iter().all(|slot| slot.borrower.is_some())
    }
}

impl Slot {
    fn hold(&mut self, fd: BorrowedFd) -> nix::Result<()> {
        uninterrupted(|| dup3(fd, &mut self.fd, OFlag::O_CLOEXEC))
    }

    /// A write end left here would keep a logger from seeing the end of its input.
    fn clear(&mut self) {
        self.borrower = None;
        let _ = self.hold(io::stdin().as_fd());
    }
}
