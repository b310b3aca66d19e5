//! A service's descriptors, as numbers for the next program and as inodes for the next perpd.

use std::os::fd::{AsFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::daemon::resources::extras::{ExtraResources, Running};
use crate::daemon::resources::listeners::{Listener, Listeners};
use crate::daemon::resources::notify::NotifyChannels;
use crate::daemon::resources::notify_message::Access;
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

/// Of [`ServiceResources`].
pub(crate) struct SavedResources {
    directory: RawFd,
    pub directory_birth_time: DirBirthTime,
    pub births: [StartTime; 2],
    pub activated: StartTime,
    pub log_output: Option<SavedFd>,
    pub log_input: Option<RawFd>,
    is_cut_off: bool,
    pub extras: Option<SavedExtras>,
}

/// Of [`ExtraResources`].
pub(crate) struct SavedExtras {
    pub listeners: Vec<SavedListener>,
    pub has_lost_listeners: bool,
    pub tree: Option<PathBuf>,
    pub running: Option<SavedRun>,
}

pub(crate) struct SavedListener {
    pub address: Address,
    pub file: Option<FileId>,
    pub socket: SavedFd,
}

/// Of [`Running`].
pub(crate) struct SavedRun {
    pub main: Pid,
    pub pipe: Option<(SavedFd, FdPlacement)>,
    /// With its name, which is a path if it begins with a slash.
    pub socket: Option<(RawFd, Vec<u8>)>,
    was_unheard: bool,
    could_not_execute: bool,
    pub access: Access,
}

stored!(struct SavedFd { number, inode });
stored!(struct SavedResources { directory, directory_birth_time, births, log_output, log_input, is_cut_off, extras } since 2 { activated });
stored!(struct SavedExtras { listeners, has_lost_listeners, tree, running });
stored!(struct SavedListener { address, file, socket });
stored!(struct SavedRun { main, pipe, socket, was_unheard, could_not_execute } since 2 { access });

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
            births: resources.births,
            activated: resources.activated,
            log_output: resources
                .log_output
                .as_ref()
                .map(|fd| SavedFd::of(fd, to_keep))
                .transpose()?,
            log_input: resources.log_input.as_ref().map(|fd| to_keep.add(fd)),
            is_cut_off: resources.is_cut_off,
            extras: resources
                .extras
                .as_ref()
                .map(|it| SavedExtras::of(it, to_keep))
                .transpose()?,
        })
    }

    pub fn inherit(self, inherited: &mut InheritedFds) -> nix::Result<ServiceResources> {
        Ok(ServiceResources {
            directory: inherited.take(self.directory)?,
            directory_birth_time: self.directory_birth_time,
            births: self.births,
            activated: self.activated,
            log_output: self
                .log_output
                .map(|handle| inherited.take(handle.number))
                .transpose()?,
            log_input: self
                .log_input
                .map(|number| inherited.take(number))
                .transpose()?,
            is_cut_off: self.is_cut_off,
            extras: self
                .extras
                .map(|it| it.inherit(inherited).map(Box::new))
                .transpose()?,
        })
    }
}

impl SavedExtras {
    fn of(extras: &ExtraResources, to_keep: &mut FdsToKeep) -> nix::Result<Self> {
        let describe = |Listener {
                            address,
                            file,
                            socket,
                        }: &Listener| {
            Ok(SavedListener {
                address: address.clone(),
                file: *file,
                socket: SavedFd::of(socket, to_keep)?,
            })
        };
        Ok(Self {
            listeners: extras
                .listeners
                .held
                .iter()
                .map(describe)
                .collect::<nix::Result<_>>()?,
            has_lost_listeners: extras.listeners.has_lost_some,
            tree: extras.tree.as_ref().map(|tree| tree.0.clone()),
            running: extras
                .running
                .as_ref()
                .map(|it| SavedRun::of(it, to_keep))
                .transpose()?,
        })
    }

    fn inherit(self, inherited: &mut InheritedFds) -> nix::Result<ExtraResources> {
        let take = |SavedListener {
                        address,
                        file,
                        socket,
                    }| {
            Ok(Listener {
                address,
                file,
                socket: inherited.take(socket.number)?,
            })
        };
        let held = self
            .listeners
            .into_iter()
            .map(take)
            .collect::<nix::Result<_>>()?;
        Ok(ExtraResources {
            listeners: Listeners {
                held,
                has_lost_some: self.has_lost_listeners,
            },
            tree: self.tree.map(Cgroup),
            survivor: None,
            running: self.running.map(|it| it.inherit(inherited)).transpose()?,
        })
    }
}

impl SavedRun {
    fn of(running: &Running, to_keep: &mut FdsToKeep) -> nix::Result<Self> {
        let NotifyChannels {
            pipe,
            socket,
            was_unheard,
            access,
        } = &running.channels;
        Ok(Self {
            main: running.main,
            pipe: pipe
                .as_ref()
                .map(|(fd, place)| SavedFd::of(fd, to_keep).map(|it| (it, *place)))
                .transpose()?,
            socket: socket
                .as_ref()
                .map(|it| (to_keep.add(it), it.name().to_vec())),
            was_unheard: *was_unheard,
            access: *access,
            could_not_execute: running.could_not_execute,
        })
    }

    fn inherit(self, inherited: &mut InheritedFds) -> nix::Result<Running> {
        let pipe = self
            .pipe
            .map(|(handle, place)| inherited.take(handle.number).map(|fd| (fd, place)));
        let socket = self
            .socket
            .map(|(number, name)| NotifySocket::from_bound(inherited.take(number)?, name));
        let channels = NotifyChannels {
            pipe: pipe.transpose()?,
            socket: socket.transpose()?,
            was_unheard: self.was_unheard,
            access: self.access,
        };
        Ok(Running {
            could_not_execute: self.could_not_execute,
            ..Running::new(self.main, channels)
        })
    }
}
