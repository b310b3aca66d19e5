//! The descriptors that perpd holds for a service. Nothing more is needed to restart it.

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::unistd::pipe2;

use super::server::FEWEST_CLIENTS;
use crate::base;
use crate::definition::Definition;
use crate::proto::ServiceKey;
use crate::supervisor::{Entry, Role, Script};
use crate::sys::descriptors::{FileLimit, hold_directory};
use crate::sys::pipe;
use crate::text::Cause;

/// The highest descriptors are not for services: perpd must still scan, and answer a few clients.
const RESERVE: RawFd = FEWEST_CLIENTS as RawFd + 4;

pub(super) struct Holdings {
    /// It follows a rename, and keeps the inode from being reused while the service lasts.
    pub directory: OwnedFd,
    log_output: Option<OwnedFd>,
    log_input: Option<OwnedFd>,
}

impl Holdings {
    /// ENOENT if the entry is no longer what the scan saw.
    pub fn take(entry: &Entry) -> nix::Result<(Definition, Self)> {
        let reserved = FileLimit::ceiling().saturating_sub(RESERVE);
        let within_share = |fd: OwnedFd| if fd.as_raw_fd() < reserved { Ok(fd) } else { Err(Errno::EMFILE) };

        // Read first: if the name still leads to the same directory afterwards, it did meanwhile.
        let definition = Definition::read(Path::new(&entry.name))?;
        let directory = File::from(within_share(hold_directory(&entry.name)?)?);
        let found = directory.metadata().map_err(|error| Cause::from(error).0)?;
        if !base::is_active(&found) || ServiceKey::from(&found) != entry.key {
            return Err(Errno::ENOENT);
        }
        let (log_output, log_input) =
            definition.has_logger().then(|| pipe2(OFlag::O_CLOEXEC)).transpose()?.unzip();
        // The write end is the higher of the two.
        let log_input = log_input.map(within_share).transpose()?;
        Ok((definition, Self { directory: directory.into(), log_output, log_input }))
    }

    /// The end of the log pipe that a script gets.
    pub fn pipe_end(&self, role: Role, script: Script) -> Option<BorrowedFd<'_>> {
        match (role, script) {
            (Role::Main, _) => self.log_input.as_ref().map(AsFd::as_fd),
            (Role::Logger, Script::Start) => self.log_output.as_ref().map(AsFd::as_fd),
            (Role::Logger, Script::Reset(_)) => None,
        }
    }

    pub fn close_log_input(&mut self) {
        self.log_input = None;
    }

    /// In doubt, something is there: a needless start of the logger costs less than a lost line.
    pub fn unread_log(&self) -> u32 {
        self.log_output.as_ref().map_or(0, |output| pipe::unread_bytes(output.as_fd()).unwrap_or(1))
    }

    /// How many bytes were thrown away.
    pub fn empty_log_if_full(&self) -> Option<u32> {
        let (output, input) = (self.log_output.as_ref()?, self.log_input.as_ref()?);
        pipe::is_full(input.as_fd()).then(|| pipe::empty(output.as_fd()).ok())?
    }
}
