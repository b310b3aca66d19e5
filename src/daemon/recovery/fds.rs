//! Recovering, from a service's processes, the pipes and sockets that a crashed perpd gave them.

use std::iter;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::{Mode, SFlag};

use crate::daemon::resources::extras::{ExtraResources, RunResources};
use crate::daemon::resources::listeners::{ListenSocket, ListenSockets};
use crate::daemon::resources::notify::NotifyChannels;
use crate::daemon::state::fds::{SavedExtras, SavedListener, SavedRun};
use crate::sys::cgroup::Cgroup;
use crate::sys::descriptors::file_metadata;
use crate::sys::notify::NotifySocket;
use crate::sys::pidfd::Pidfd;
use crate::sys::process::Pid;
use crate::sys::{is_transient, notify, procfs};

/// How many of a service's processes are searched for a descriptor.
const MAX_PROCESSES_SEARCHED: usize = 64;

const BIND_RETRY_DELAY: Duration = Duration::from_millis(10);

/// The recovery of one service's descriptors. The methods fail only with transient errors.
pub(crate) struct FdRecovery {
    /// The main process and the logger, if they are alive.
    pub living: Vec<Pid>,
    /// Until this time, a socket's name may still be held by a child that the previous perpd left
    /// waiting at its gate.
    retry_bind_until: Instant,
    /// True if the readiness pipe could not be recovered.
    pub has_lost_pipe: bool,
    /// True if the notify socket could not be bound again.
    pub has_lost_socket: bool,
}

/// Turns any error that is not transient into `None`.
fn ignore_permanent_error<T>(result: nix::Result<T>) -> nix::Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(errno) if is_transient(errno) => Err(errno),
        Err(_) => Ok(None),
    }
}

impl FdRecovery {
    pub fn new(living: Vec<Pid>, retry_bind_until: Instant) -> Self {
        Self {
            living,
            retry_bind_until,
            has_lost_pipe: false,
            has_lost_socket: false,
        }
    }

    /// Searches the service's processes for the file with this type and inode. `name` is how
    /// `/proc` names the type. `copy` is called with each pid and descriptor number that shows the
    /// file, until it succeeds.
    fn find_descriptor(
        &self,
        name: &str,
        kind: SFlag,
        inode: u64,
        copy: impl Fn(Pid, RawFd) -> nix::Result<OwnedFd>,
    ) -> nix::Result<Option<OwnedFd>> {
        let link = format!("{name}:[{inode}]");
        let mut unvisited = self.living.clone();
        let descendants = iter::from_fn(|| {
            let pid = unvisited.pop()?;
            unvisited.extend(procfs::children(pid));
            Some(pid)
        });
        // The main process and the logger are searched twice, because a script that is just
        // starting moves its descriptors around.
        for pid in self
            .living
            .iter()
            .copied()
            .chain(descendants.take(MAX_PROCESSES_SEARCHED))
        {
            for (number, _) in procfs::open_files(pid).filter(|(_, file)| file == Path::new(&link))
            {
                let Some(fd) = ignore_permanent_error(copy(pid, number))? else {
                    continue;
                };
                // The descriptor number may have been reused for another file meanwhile.
                let found = file_metadata(&fd)?;
                if found.mode() & SFlag::S_IFMT.bits() == kind.bits() && found.ino() == inode {
                    return Ok(Some(fd));
                }
            }
        }
        Ok(None)
    }

    /// Opens the given ends of the pipe with this inode. Through `/proc`, either end of a pipe
    /// gives access to both.
    pub fn pipe<const N: usize>(
        &self,
        inode: u64,
        ends: [OFlag; N],
    ) -> nix::Result<Option<[OwnedFd; N]>> {
        let open =
            |path: String, flags| open(path.as_str(), flags | OFlag::O_CLOEXEC, Mode::empty());
        let hold = |pid, number| open(format!("/proc/{pid}/fd/{number}"), OFlag::O_PATH);
        let Some(pipe) = self.find_descriptor("pipe", SFlag::S_IFIFO, inode, hold)? else {
            return Ok(None);
        };
        let reopen = |end| {
            open(
                format!("/proc/self/fd/{}", pipe.as_raw_fd()),
                end | OFlag::O_NONBLOCK,
            )
        };
        let ends = ignore_permanent_error(
            ends.into_iter()
                .map(reopen)
                .collect::<nix::Result<Vec<_>>>(),
        )?;
        Ok(ends.and_then(|ends| ends.try_into().ok()))
    }

    pub fn extras(&mut self, saved: SavedExtras) -> nix::Result<ExtraResources> {
        let mut listeners = ListenSockets {
            held: Vec::new(),
            has_lost_some: saved.has_lost_listeners,
        };
        for SavedListener {
            address,
            file,
            socket,
        } in saved.listeners
        {
            let copy = |pid, number| Pidfd::open(pid)?.copy_descriptor(number);
            match self.find_descriptor("socket", SFlag::S_IFSOCK, socket.inode, copy)? {
                Some(socket) => listeners.held.push(ListenSocket {
                    address,
                    file,
                    socket,
                }),
                None => listeners.has_lost_some = true,
            }
        }
        let running = match &saved.running {
            Some(run) => Some(RunResources::new(run.main, self.channels(run)?)),
            None => None,
        };
        Ok(ExtraResources {
            listeners,
            cgroup: saved.cgroup.map(Cgroup),
            survivor: None,
            running,
        })
    }

    fn channels(&mut self, saved: &SavedRun) -> nix::Result<NotifyChannels> {
        let mut channels = NotifyChannels {
            access: saved.access,
            ..NotifyChannels::default()
        };
        if !self.living.contains(&saved.main) {
            if let Some((_, name)) = &saved.socket {
                notify::remove_file(name);
            }
            return Ok(channels);
        }
        if let Some((saved_fd, placement)) = saved.pipe {
            channels.pipe = self
                .pipe(saved_fd.inode, [OFlag::O_RDONLY])?
                .map(|[output]| (output, placement));
            channels.may_have_missed_newline = true;
            self.has_lost_pipe = channels.pipe.is_none() && !procfs::is_exiting(saved.main);
        }
        if let Some((_, name)) = &saved.socket {
            channels.socket = self.notify_socket(name)?;
            self.has_lost_socket = channels.socket.is_none();
        }
        Ok(channels)
    }

    fn notify_socket(&self, name: &[u8]) -> nix::Result<Option<NotifySocket>> {
        notify::remove_file(name);
        loop {
            match NotifySocket::bind(name) {
                Err(Errno::EADDRINUSE) if Instant::now() < self.retry_bind_until => {
                    thread::sleep(BIND_RETRY_DELAY)
                }
                bound => return ignore_permanent_error(bound),
            }
        }
    }
}
