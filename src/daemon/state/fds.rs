//! A service's descriptors, as numbers for the next program and as inodes for the next perpd.

use std::os::fd::{AsFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::daemon::resources::extras::{Provisions, Running};
use crate::daemon::resources::listeners::{Listener, Listeners};
use crate::daemon::resources::notify::Channels;
use crate::daemon::resources::notify_message::Access;
use crate::daemon::resources::service::{DirectoryAge, Holdings};
use crate::definition::settings::Address;
use crate::serialize::stored;
use crate::sys::cgroup::Cgroup;
use crate::sys::descriptors::examine;
use crate::sys::file_id::FileId;
use crate::sys::inherited_fds::{Heirlooms, Will};
use crate::sys::notify::NotifySocket;
use crate::sys::process::Pid;
use crate::sys::spawn::Place;
use crate::sys::start_time::Birth;

/// A pipe or a socket.
#[derive(Clone, Copy)]
pub(crate) struct Handle {
    number: RawFd,
    pub inode: u64,
}

/// Of [`Holdings`].
pub(crate) struct Inventory {
    directory: RawFd,
    pub directory_age: DirectoryAge,
    pub births: [Birth; 2],
    pub activated: Birth,
    pub log_output: Option<Handle>,
    pub log_input: Option<RawFd>,
    is_cut_off: bool,
    pub provisions: Option<Provided>,
}

/// Of [`Provisions`].
pub(crate) struct Provided {
    pub listeners: Vec<Listening>,
    pub has_lost_listeners: bool,
    pub tree: Option<PathBuf>,
    pub running: Option<Tapped>,
}

pub(crate) struct Listening {
    pub address: Address,
    pub file: Option<FileId>,
    pub socket: Handle,
}

/// Of [`Running`].
pub(crate) struct Tapped {
    pub main: Pid,
    pub pipe: Option<(Handle, Place)>,
    /// With its name, which is a path if it begins with a slash.
    pub socket: Option<(RawFd, Vec<u8>)>,
    was_unheard: bool,
    could_not_execute: bool,
    pub access: Access,
}

stored!(struct Handle { number, inode });
stored!(struct Inventory { directory, directory_age, births, log_output, log_input, is_cut_off, provisions } since 2 { activated });
stored!(struct DirectoryAge { 0 });
stored!(struct Provided { listeners, has_lost_listeners, tree, running });
stored!(struct Listening { address, file, socket });
stored!(struct Tapped { main, pipe, socket, was_unheard, could_not_execute } since 2 { access });

impl Handle {
    fn of(fd: impl AsFd, will: &mut Will) -> nix::Result<Self> {
        Ok(Self {
            inode: examine(&fd)?.ino(),
            number: will.add(fd),
        })
    }
}

impl Inventory {
    pub fn of(holdings: &Holdings, will: &mut Will) -> nix::Result<Self> {
        Ok(Self {
            directory: will.add(&holdings.directory),
            directory_age: holdings.directory_age,
            births: holdings.births,
            activated: holdings.activated,
            log_output: holdings
                .log_output
                .as_ref()
                .map(|fd| Handle::of(fd, will))
                .transpose()?,
            log_input: holdings.log_input.as_ref().map(|fd| will.add(fd)),
            is_cut_off: holdings.is_cut_off,
            provisions: holdings
                .provisions
                .as_ref()
                .map(|it| Provided::of(it, will))
                .transpose()?,
        })
    }

    pub fn inherit(self, heirlooms: &mut Heirlooms) -> nix::Result<Holdings> {
        Ok(Holdings {
            directory: heirlooms.take(self.directory)?,
            directory_age: self.directory_age,
            births: self.births,
            activated: self.activated,
            log_output: self
                .log_output
                .map(|handle| heirlooms.take(handle.number))
                .transpose()?,
            log_input: self
                .log_input
                .map(|number| heirlooms.take(number))
                .transpose()?,
            is_cut_off: self.is_cut_off,
            provisions: self
                .provisions
                .map(|it| it.inherit(heirlooms).map(Box::new))
                .transpose()?,
        })
    }
}

impl Provided {
    fn of(provisions: &Provisions, will: &mut Will) -> nix::Result<Self> {
        let describe = |Listener {
                            address,
                            file,
                            socket,
                        }: &Listener| {
            Ok(Listening {
                address: address.clone(),
                file: *file,
                socket: Handle::of(socket, will)?,
            })
        };
        Ok(Self {
            listeners: provisions
                .listeners
                .held
                .iter()
                .map(describe)
                .collect::<nix::Result<_>>()?,
            has_lost_listeners: provisions.listeners.has_lost_some,
            tree: provisions.tree.as_ref().map(|tree| tree.0.clone()),
            running: provisions
                .running
                .as_ref()
                .map(|it| Tapped::of(it, will))
                .transpose()?,
        })
    }

    fn inherit(self, heirlooms: &mut Heirlooms) -> nix::Result<Provisions> {
        let take = |Listening {
                        address,
                        file,
                        socket,
                    }| {
            Ok(Listener {
                address,
                file,
                socket: heirlooms.take(socket.number)?,
            })
        };
        let held = self
            .listeners
            .into_iter()
            .map(take)
            .collect::<nix::Result<_>>()?;
        Ok(Provisions {
            listeners: Listeners {
                held,
                has_lost_some: self.has_lost_listeners,
            },
            tree: self.tree.map(Cgroup),
            survivor: None,
            running: self.running.map(|it| it.inherit(heirlooms)).transpose()?,
        })
    }
}

impl Tapped {
    fn of(running: &Running, will: &mut Will) -> nix::Result<Self> {
        let Channels {
            pipe,
            socket,
            was_unheard,
            access,
        } = &running.channels;
        Ok(Self {
            main: running.main,
            pipe: pipe
                .as_ref()
                .map(|(fd, place)| Handle::of(fd, will).map(|it| (it, *place)))
                .transpose()?,
            socket: socket.as_ref().map(|it| (will.add(it), it.name().to_vec())),
            was_unheard: *was_unheard,
            access: *access,
            could_not_execute: running.could_not_execute,
        })
    }

    fn inherit(self, heirlooms: &mut Heirlooms) -> nix::Result<Running> {
        let pipe = self
            .pipe
            .map(|(handle, place)| heirlooms.take(handle.number).map(|fd| (fd, place)));
        let socket = self
            .socket
            .map(|(number, name)| NotifySocket::from_bound(heirlooms.take(number)?, name));
        let channels = Channels {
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
