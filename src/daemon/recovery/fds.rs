//! Taking back, from a service's processes, the pipes and sockets that a crashed perpd had given them.

use std::iter;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::{Mode, SFlag};

use crate::daemon::resources::extras::{ExtraResources, Running};
use crate::daemon::resources::listeners::{Listener, Listeners};
use crate::daemon::resources::notify::NotifyChannels;
use crate::daemon::state::fds::{SavedExtras, SavedListener, SavedRun};
use crate::sys::cgroup::Cgroup;
use crate::sys::descriptors::file_metadata;
use crate::sys::notify::NotifySocket;
use crate::sys::pidfd::Pidfd;
use crate::sys::process::Pid;
use crate::sys::{is_transient, notify, procfs};

/// More of a service's processes than this are not searched.
const MOST_SEARCHED: usize = 64;

const BIND_PAUSE: Duration = Duration::from_millis(10);

/// Its methods fail only for want of resources.
pub(crate) struct FdRecovery {
    /// Main and the logger, as far as they live.
    pub living: Vec<Pid>,
    /// Until then, a socket's name may still be held by a child that the last perpd left at its gate.
    patient_until: Instant,
    /// The pipe on which main was to say that it is ready.
    pub has_lost_pipe: bool,
    pub has_lost_socket: bool,
}

fn unless_denied<T>(result: nix::Result<T>) -> nix::Result<Option<T>> {
    result.map(Some).or_else(|errno| {
        if is_transient(errno) {
            Err(errno)
        } else {
            Ok(None)
        }
    })
}

impl FdRecovery {
    pub fn new(living: Vec<Pid>, patient_until: Instant) -> Self {
        Self {
            living,
            patient_until,
            has_lost_pipe: false,
            has_lost_socket: false,
        }
    }

    /// `copy` is given each place where a process shows that file.
    fn seek(
        &self,
        (name, kind): (&str, SFlag),
        inode: u64,
        copy: impl Fn(Pid, RawFd) -> nix::Result<OwnedFd>,
    ) -> nix::Result<Option<OwnedFd>> {
        let link = format!("{name}:[{inode}]");
        let mut unvisited = self.living.clone();
        let descendants = iter::from_fn(|| {
            unvisited
                .pop()
                .inspect(|&pid| unvisited.extend(procfs::children(pid)))
        });
        // The first come twice, since a script that is just starting moves its descriptors about.
        for pid in self
            .living
            .iter()
            .copied()
            .chain(descendants.take(MOST_SEARCHED))
        {
            for (number, _) in procfs::open_files(pid).filter(|(_, file)| file == Path::new(&link))
            {
                let Some(fd) = unless_denied(copy(pid, number))? else {
                    continue;
                };
                // The number may have been given to another file meanwhile.
                let found = file_metadata(&fd)?;
                if (found.mode() & SFlag::S_IFMT.bits(), found.ino()) == (kind.bits(), inode) {
                    return Ok(Some(fd));
                }
            }
        }
        Ok(None)
    }

    /// Either end of a pipe leads to both.
    pub fn pipe<const N: usize>(
        &self,
        inode: u64,
        ends: [OFlag; N],
    ) -> nix::Result<Option<[OwnedFd; N]>> {
        let open =
            |path: String, flags| open(path.as_str(), flags | OFlag::O_CLOEXEC, Mode::empty());
        let hold = |pid, number| open(format!("/proc/{pid}/fd/{number}"), OFlag::O_PATH);
        let Some(pipe) = self.seek(("pipe", SFlag::S_IFIFO), inode, hold)? else {
            return Ok(None);
        };
        let reopen = |end| {
            open(
                format!("/proc/self/fd/{}", pipe.as_raw_fd()),
                end | OFlag::O_NONBLOCK,
            )
        };
        let ends = unless_denied(
            ends.into_iter()
                .map(reopen)
                .collect::<nix::Result<Vec<_>>>(),
        )?;
        Ok(ends.and_then(|ends| ends.try_into().ok()))
    }

    pub fn extras(&mut self, provided: SavedExtras) -> nix::Result<ExtraResources> {
        let mut listeners = Listeners {
            held: Vec::new(),
            has_lost_some: provided.has_lost_listeners,
        };
        for SavedListener {
            address,
            file,
            socket,
        } in provided.listeners
        {
            let copy = |pid, number| Pidfd::open(pid)?.copy_descriptor(number);
            match self.seek(("socket", SFlag::S_IFSOCK), socket.inode, copy)? {
                Some(socket) => listeners.held.push(Listener {
                    address,
                    file,
                    socket,
                }),
                None => listeners.has_lost_some = true,
            }
        }
        let running = provided.running.map(|it| {
            self.channels(&it)
                .map(|channels| Running::new(it.main, channels))
        });
        Ok(ExtraResources {
            listeners,
            tree: provided.tree.map(Cgroup),
            survivor: None,
            running: running.transpose()?,
        })
    }

    fn channels(&mut self, tapped: &SavedRun) -> nix::Result<NotifyChannels> {
        let mut channels = NotifyChannels {
            access: tapped.access,
            ..NotifyChannels::default()
        };
        if !self.living.contains(&tapped.main) {
            if let Some((_, name)) = &tapped.socket {
                notify::remove_file(name);
            }
            return Ok(channels);
        }
        if let Some((handle, place)) = tapped.pipe {
            channels.pipe = self
                .pipe(handle.inode, [OFlag::O_RDONLY])?
                .map(|[output]| (output, place));
            channels.was_unheard = true;
            self.has_lost_pipe = channels.pipe.is_none() && !procfs::is_ending(tapped.main);
        }
        if let Some((_, name)) = &tapped.socket {
            channels.socket = self.notify_socket(name)?;
            self.has_lost_socket = channels.socket.is_none();
        }
        Ok(channels)
    }

    fn notify_socket(&self, name: &[u8]) -> nix::Result<Option<NotifySocket>> {
        notify::remove_file(name);
        loop {
            match NotifySocket::bind(name) {
                Err(Errno::EADDRINUSE) if Instant::now() < self.patient_until => {
                    thread::sleep(BIND_PAUSE)
                }
                bound => return unless_denied(bound),
            }
        }
    }
}
