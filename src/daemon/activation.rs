//! Taking hold of what a service needs, and trying again when that cannot be had.

use std::fs::File;
use std::mem;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::unistd::pipe2;

use super::journal::{Complaint, Journal, Level};
use super::server::FEWEST_CLIENTS;
use super::{RETRY, clock, may_pass};
use crate::base;
use crate::definition::{Definition, means_absent};
use crate::proto::ServiceKey;
use crate::supervisor::{Entry, Moment, Role, Script};
use crate::sys::descriptors::{FileLimit, hold_directory};
use crate::text::{Cause, shown};

/// The highest descriptors are not for services: perpd must still scan, and answer a few clients.
const RESERVE: RawFd = FEWEST_CLIENTS as RawFd + 4;

/// What perpd holds open for a service. Nothing more is needed to restart it.
pub(super) struct Holdings {
    /// It follows a rename, and keeps the inode from being reused while the service lasts.
    pub directory: OwnedFd,
    pub log_output: Option<OwnedFd>,
    pub log_input: Option<OwnedFd>,
}

impl Holdings {
    /// The end of the log pipe that a script gets.
    pub fn pipe_end(&self, role: Role, script: Script) -> Option<BorrowedFd<'_>> {
        match (role, script) {
            (Role::Main, _) => self.log_input.as_ref().map(AsFd::as_fd),
            (Role::Logger, Script::Start) => self.log_output.as_ref().map(AsFd::as_fd),
            (Role::Logger, Script::Reset(_)) => None,
        }
    }
}

#[derive(Default)]
pub(super) struct Activator {
    postponed: Vec<(Entry, Errno)>,
    retry_at: Option<Moment>,
    complaint: Complaint,
}

impl Activator {
    /// `None` if the service is not to be activated now.
    pub fn attempt(&mut self, entry: Entry, journal: &mut Journal) -> Option<(Entry, Definition, Holdings)> {
        match take_hold(&entry) {
            Ok((definition, holdings)) => return Some((entry, definition, holdings)),
            // It has changed since the scan, and the next scan will say how.
            Err(errno) if means_absent(errno) => {}
            Err(errno) if may_pass(errno) => {
                self.postponed.push((entry, errno));
                self.retry_at.get_or_insert_with(|| clock::now() + RETRY);
            }
            Err(errno) => {
                journal.record(
                    Level::Error,
                    format_args!("{}: cannot activate: {}", shown(&entry.name), Cause(errno)),
                );
            }
        }
        None
    }

    /// Gives up the postponed services, to be tried again or because a scan supersedes them.
    pub fn take_postponed(&mut self) -> impl Iterator<Item = Entry> + use<> {
        self.retry_at = None;
        mem::take(&mut self.postponed).into_iter().map(|(entry, _)| entry)
    }

    /// One line for all of them, however many they are and however often they are tried.
    pub fn report_postponed(&mut self, journal: &mut Journal) {
        let trouble = self.postponed.split_first().map(|((entry, errno), others)| {
            let others =
                if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
            format!(
                "{}{others}: cannot activate yet, will keep trying: {}",
                shown(&entry.name),
                Cause(*errno)
            )
        });
        self.complaint.update(trouble, journal);
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.retry_at
    }

    pub fn is_short_of_descriptors(&self) -> bool {
        self.postponed.first().is_some_and(|&(_, errno)| errno == Errno::EMFILE)
    }
}

fn take_hold(entry: &Entry) -> nix::Result<(Definition, Holdings)> {
    let reserved = FileLimit::ceiling().saturating_sub(RESERVE);
    let within_share = |fd: OwnedFd| if fd.as_raw_fd() < reserved { Ok(fd) } else { Err(Errno::EMFILE) };

    let directory = File::from(within_share(hold_directory(&entry.name)?)?);
    let found = directory.metadata().map_err(|error| Cause::from(error).0)?;
    if !base::is_active(&found) || ServiceKey::from(&found) != entry.key {
        return Err(Errno::ENOENT);
    }
    let definition = Definition::read(directory.as_fd())?;
    let (log_output, log_input) =
        definition.has_logger().then(|| pipe2(OFlag::O_CLOEXEC)).transpose()?.unzip();
    // The write end is the higher of the two.
    let log_input = log_input.map(within_share).transpose()?;
    Ok((definition, Holdings { directory: directory.into(), log_output, log_input }))
}
