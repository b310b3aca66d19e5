//! The descriptors that perpd holds for every service: its directory and its log pipe. A service
//! without settings can be restarted without opening any other.

use std::fs::{File, Metadata};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd, RawFd};
use std::path::Path;
use std::time::UNIX_EPOCH;

use libc::{STDERR_FILENO, STDIN_FILENO, STDOUT_FILENO};
use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::unistd::pipe2;

use super::extras::{ExtraResources, RunResources};
use crate::base;
use crate::daemon::fd_limits::within_fd_budget;
use crate::definition::Definition;
use crate::definition::settings::{Address, Settings};
use crate::error::OsError;
use crate::proto::ServiceKey;
use crate::serialize::stored;
use crate::supervisor::{BaseEntry, Role, Script, ServiceId};
use crate::sys::cgroup::Cgroup;
use crate::sys::descriptors::open_dir_path;
use crate::sys::pipe;
use crate::sys::spawn::FdPlacement;
use crate::sys::start_time::StartTime;

/// The resources of all services, indexed by service id.
#[derive(Default)]
pub(crate) struct ResourceTable(Vec<Option<ServiceResources>>);

impl ResourceTable {
    pub fn get(&self, id: ServiceId) -> Option<&ServiceResources> {
        self.0.get(id.index())?.as_ref()
    }

    pub fn get_mut(&mut self, id: ServiceId) -> Option<&mut ServiceResources> {
        self.0.get_mut(id.index())?.as_mut()
    }

    pub fn insert(&mut self, id: ServiceId, resources: ServiceResources) {
        self.0
            .resize_with(self.0.len().max(id.index() + 1), || None);
        self.0[id.index()] = Some(resources);
    }

    pub fn remove(&mut self, id: ServiceId) {
        if let Some(slot) = self.0.get_mut(id.index()) {
            *slot = None;
        }
    }
}

/// The low bits of a directory's creation time, or 0 if the file system does not keep that time.
/// While no perpd holds a directory open, its inode can be reused; this value tells the two
/// directories apart.
#[derive(Clone, Copy)]
pub(crate) struct DirBirthTime(pub u32);

stored!(struct DirBirthTime { 0 });

impl DirBirthTime {
    pub fn of(directory: &Metadata) -> Self {
        let since = directory
            .created()
            .ok()
            .and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Self(since.map_or(0, |since| since.as_micros() as u32))
    }

    /// True if the times are equal, or if either is unknown.
    pub fn fits(self, other: Self) -> bool {
        self.0 == other.0 || self.0 == 0 || other.0 == 0
    }
}

pub(crate) struct ServiceResources {
    /// The open directory follows a rename, and keeps the inode from being reused while the service
    /// exists.
    pub directory: OwnedFd,
    pub directory_birth_time: DirBirthTime,
    /// When the last script of the main process and of the logger started, indexed by role.
    pub start_times: [StartTime; 2],
    /// When the service was activated, on the boot clock.
    pub activated: StartTime,
    /// The read end of the log pipe, which the logger gets.
    pub log_reader: Option<OwnedFd>,
    /// The write end of the log pipe, which the main process gets.
    pub log_writer: Option<OwnedFd>,
    /// True if the main process writes to a log pipe from before a crash, which perpd cannot give
    /// to a new logger.
    pub has_lost_log_pipe: bool,
    pub extras: Option<Box<ExtraResources>>,
}

impl ServiceResources {
    /// Opens a service's directory and log pipe. Fails with ENOENT if the entry is no longer what
    /// the scan saw. `not_executable` is passed to [`Definition::read`].
    pub fn open(
        entry: &BaseEntry,
        not_executable: impl FnMut(&'static str),
    ) -> nix::Result<(Definition, Self)> {
        // Read the definition first. If the name still leads to the scanned directory afterwards,
        // it also did during the read.
        let definition = Definition::read(Path::new(&entry.name), not_executable)?;
        let directory = File::from(within_fd_budget(open_dir_path(&entry.name)?)?);
        let found = directory
            .metadata()
            .map_err(|error| OsError::from(error).0)?;
        if !base::is_active(&found) || ServiceKey::from(&found) != entry.key {
            return Err(Errno::ENOENT);
        }
        let mut log_reader = None;
        let mut log_writer = None;
        if definition.has_logger() {
            let (reader, writer) = pipe2(OFlag::O_CLOEXEC)?;
            log_reader = Some(reader);
            // The write end has the higher number, so only that end needs the check.
            let writer = within_fd_budget(writer)?;
            pipe::allow_reopening(writer.as_fd(), pipe::READ_WRITE);
            log_writer = Some(writer);
        }
        let activated = StartTime::now();
        Ok((
            definition,
            Self {
                directory: directory.into(),
                directory_birth_time: DirBirthTime::of(&found),
                start_times: [activated; 2],
                activated,
                log_reader,
                log_writer,
                has_lost_log_pipe: false,
                extras: None,
            },
        ))
    }

    /// When the last script of the main process or of the logger started, on the boot clock.
    pub fn start_time(&self, role: Role) -> StartTime {
        self.start_times
            .get(role as usize)
            .copied()
            .unwrap_or_default()
    }

    pub fn set_start_time(&mut self, role: Role, start_time: StartTime) {
        if let Some(slot) = self.start_times.get_mut(role as usize) {
            *slot = start_time;
        }
    }

    pub fn extras_mut(&mut self) -> &mut ExtraResources {
        self.extras.get_or_insert_default()
    }

    pub fn extras_and_directory(&mut self) -> (&mut ExtraResources, BorrowedFd<'_>) {
        (self.extras.get_or_insert_default(), self.directory.as_fd())
    }

    /// Closes the sockets that are not in `addresses`, unless the main process is running. Returns
    /// true if it is not running and the service had any sockets.
    pub fn keep_only_listeners(&mut self, addresses: &[Address]) -> bool {
        let Some(extras) = &mut self.extras else {
            return false;
        };
        if extras.running.is_some() {
            return false;
        }
        let had_any = !extras.listeners.is_empty();
        extras
            .listeners
            .keep_only(addresses, self.directory.as_fd());
        had_any
    }

    pub fn cgroup(&self) -> Option<&Cgroup> {
        self.extras.as_ref()?.cgroup.as_ref()
    }

    pub fn running(&self) -> Option<&RunResources> {
        self.extras.as_ref()?.running.as_ref()
    }

    pub fn running_mut(&mut self) -> Option<&mut RunResources> {
        self.extras.as_mut()?.running.as_mut()
    }

    /// The end of the log pipe that a script gets, once for each standard stream that it replaces.
    pub fn log_streams(
        &self,
        role: Role,
        script: Script,
        settings: Option<&Settings>,
    ) -> Vec<(BorrowedFd<'_>, FdPlacement)> {
        let with_stderr = settings.is_some_and(|settings| settings.logs_stderr);
        let (end, streams): (_, &[RawFd]) = match (role, script) {
            (Role::Main | Role::Check, _) if with_stderr => {
                (&self.log_writer, &[STDOUT_FILENO, STDERR_FILENO])
            }
            (Role::Main | Role::Check, _) => (&self.log_writer, &[STDOUT_FILENO]),
            (Role::Logger, Script::Start) => (&self.log_reader, &[STDIN_FILENO]),
            (Role::Logger, Script::Reset(_)) => return Vec::new(),
        };
        let Some(end) = end else {
            return Vec::new();
        };
        streams
            .iter()
            .map(|&stream| (end.as_fd(), FdPlacement::Number(stream)))
            .collect()
    }

    pub fn close_log_writer(&mut self) {
        self.log_writer = None;
    }

    /// How many bytes wait in the log pipe. An error counts as one byte, because a needless start
    /// of the logger costs less than a lost line.
    pub fn unread_log(&self) -> u32 {
        self.log_reader
            .as_ref()
            .map_or(0, |reader| pipe::unread_bytes(reader.as_fd()).unwrap_or(1))
    }

    /// Discards the contents of the log pipe if it is full. Returns how many bytes were discarded.
    pub fn empty_log_if_full(&self) -> Option<u32> {
        let reader = self.log_reader.as_ref()?;
        let writer = self.log_writer.as_ref()?;
        if !pipe::is_full(writer.as_fd()) {
            return None;
        }
        pipe::empty(reader.as_fd()).ok()
    }
}
