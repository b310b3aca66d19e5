//! The saved form of a service's resources. Descriptors are saved by number, for a re-executed
//! perpd that inherits them, and by inode, for a perpd that has to find them again after a crash.

use std::os::fd::{AsFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::daemon::resources::extras::{ExtraResources, RunResources};
use crate::daemon::resources::listeners::{ListenSocket, ListenSockets};
use crate::daemon::resources::notify::NotifyChannels;
use crate::daemon::resources::notify_message::NotifyAccess;
use crate::daemon::resources::service::{DirBirthTime, ServiceResources};
use crate::definition::settings::Address;
use crate::serialize::stored;
use crate::sys::cgroup::Cgroup;
use crate::sys::descriptors::file_metadata;
use crate::sys::file_id::FileId;
use crate::sys::inherited_fds::{FdsToKeep, InheritedFds};
use crate::sys::notify::NotifySocket;
use crate::sys::process::Pid;
use crate::sys::spawn::FdPlacement;
use crate::sys::start_time::StartTime;

/// A pipe or a socket.
#[derive(Clone, Copy)]
pub(crate) struct SavedFd {
    number: RawFd,
    pub inode: u64,
}

/// The saved form of [`ServiceResources`].
pub(crate) struct SavedResources {
    directory: RawFd,
    pub directory_birth_time: DirBirthTime,
    pub start_times: [StartTime; 2],
    pub activated: StartTime,
    pub log_reader: Option<SavedFd>,
    pub log_writer: Option<RawFd>,
    has_lost_log_pipe: bool,
    pub extras: Option<SavedExtras>,
}

/// The saved form of [`ExtraResources`].
pub(crate) struct SavedExtras {
    pub listeners: Vec<SavedListener>,
    pub has_lost_listeners: bool,
    pub cgroup: Option<PathBuf>,
    pub running: Option<SavedRun>,
}

pub(crate) struct SavedListener {
    pub address: Address,
    pub file: Option<FileId>,
    pub socket: SavedFd,
}

/// The saved form of [`RunResources`].
pub(crate) struct SavedRun {
    pub main: Pid,
    pub pipe: Option<(SavedFd, FdPlacement)>,
    /// The notify socket and its name, which is a path if it begins with a slash.
    pub socket: Option<(RawFd, Vec<u8>)>,
    may_have_missed_newline: bool,
    could_not_execute: bool,
    pub access: NotifyAccess,
}

stored!(struct SavedFd { number, inode });
stored!(struct SavedResources { directory, directory_birth_time, start_times, log_reader, log_writer, has_lost_log_pipe, extras } since 2 { activated });
stored!(struct SavedExtras { listeners, has_lost_listeners, cgroup, running });
stored!(struct SavedListener { address, file, socket });
stored!(struct SavedRun { main, pipe, socket, may_have_missed_newline, could_not_execute } since 2 { access });

impl SavedFd {
    fn of(fd: impl AsFd, to_keep: &mut FdsToKeep) -> nix::Result<Self> {
        Ok(Self {
            inode: file_metadata(&fd)?.ino(),
            number: to_keep.add(fd),
        })
    }
}

impl SavedResources {
    pub fn of(resources: &ServiceResources, to_keep: &mut FdsToKeep) -> nix::Result<Self> {
        Ok(Self {
            directory: to_keep.add(&resources.directory),
            directory_birth_time: resources.directory_birth_time,
            start_times: resources.start_times,
            activated: resources.activated,
            log_reader: resources
                .log_reader
                .as_ref()
                .map(|fd| SavedFd::of(fd, to_keep))
                .transpose()?,
            log_writer: resources.log_writer.as_ref().map(|fd| to_keep.add(fd)),
            has_lost_log_pipe: resources.has_lost_log_pipe,
            extras: resources
                .extras
                .as_ref()
                .map(|extras| SavedExtras::of(extras, to_keep))
                .transpose()?,
        })
    }

    /// Takes the descriptors that were inherited in an upgrade.
    pub fn inherit(self, inherited: &mut InheritedFds) -> nix::Result<ServiceResources> {
        Ok(ServiceResources {
            directory: inherited.take(self.directory)?,
            directory_birth_time: self.directory_birth_time,
            start_times: self.start_times,
            activated: self.activated,
            log_reader: self
                .log_reader
                .map(|saved_fd| inherited.take(saved_fd.number))
                .transpose()?,
            log_writer: self
                .log_writer
                .map(|number| inherited.take(number))
                .transpose()?,
            has_lost_log_pipe: self.has_lost_log_pipe,
            extras: self
                .extras
                .map(|extras| extras.inherit(inherited).map(Box::new))
                .transpose()?,
        })
    }
}

impl SavedExtras {
    fn of(extras: &ExtraResources, to_keep: &mut FdsToKeep) -> nix::Result<Self> {
        let mut listeners = Vec::new();
        for listener in &extras.listeners.held {
            listeners.push(SavedListener {
                address: listener.address.clone(),
                file: listener.file,
                socket: SavedFd::of(&listener.socket, to_keep)?,
            });
        }
        Ok(Self {
            listeners,
            has_lost_listeners: extras.listeners.has_lost_some,
            cgroup: extras.cgroup.as_ref().map(|cgroup| cgroup.0.clone()),
            running: extras
                .running
                .as_ref()
                .map(|running| SavedRun::of(running, to_keep))
                .transpose()?,
        })
    }

    fn inherit(self, inherited: &mut InheritedFds) -> nix::Result<ExtraResources> {
        let mut held = Vec::new();
        for saved in self.listeners {
            held.push(ListenSocket {
                address: saved.address,
                file: saved.file,
                socket: inherited.take(saved.socket.number)?,
            });
        }
        Ok(ExtraResources {
            listeners: ListenSockets {
                held,
                has_lost_some: self.has_lost_listeners,
            },
            cgroup: self.cgroup.map(Cgroup),
            survivor: None,
            running: self
                .running
                .map(|running| running.inherit(inherited))
                .transpose()?,
        })
    }
}

impl SavedRun {
    fn of(running: &RunResources, to_keep: &mut FdsToKeep) -> nix::Result<Self> {
        let NotifyChannels {
            pipe,
            socket,
            may_have_missed_newline,
            access,
        } = &running.channels;
        Ok(Self {
            main: running.main,
            pipe: match pipe {
                Some((fd, placement)) => Some((SavedFd::of(fd, to_keep)?, *placement)),
                None => None,
            },
            socket: socket
                .as_ref()
                .map(|socket| (to_keep.add(socket), socket.name().to_vec())),
            may_have_missed_newline: *may_have_missed_newline,
            access: *access,
            could_not_execute: running.could_not_execute,
        })
    }

    fn inherit(self, inherited: &mut InheritedFds) -> nix::Result<RunResources> {
        let pipe = self
            .pipe
            .map(|(saved_fd, placement)| inherited.take(saved_fd.number).map(|fd| (fd, placement)));
        let socket = self
            .socket
            .map(|(number, name)| NotifySocket::from_bound(inherited.take(number)?, name));
        let channels = NotifyChannels {
            pipe: pipe.transpose()?,
            socket: socket.transpose()?,
            may_have_missed_newline: self.may_have_missed_newline,
            access: self.access,
        };
        Ok(RunResources {
            could_not_execute: self.could_not_execute,
            ..RunResources::new(self.main, channels)
        })
    }
}
