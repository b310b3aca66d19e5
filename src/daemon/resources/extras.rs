//! A service's extra resources: the listening sockets, cgroup and notify channels that its main
//! process gets only if the settings ask for them.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;

use super::cgroups::Cgroups;
use super::listeners::ListenSockets;
use super::notify::NotifyChannels;
use crate::daemon::env::{c_string, variable};
use crate::daemon::log::{DedupWarning, Log};
use crate::definition::settings::{KillScope, NotifyAddress, Settings};
use crate::error::SystemError;
use crate::supervisor::ServiceView;
use crate::sys::cgroup::Cgroup;
use crate::sys::is_transient;
use crate::sys::process::Pid;
use crate::sys::spawn::{FdPlacement, SpawnSpec};

/// The name that `sd_listen_fds_with_names` gives to an unnamed socket.
const UNNAMED_SOCKET: &str = "unknown";

#[derive(Default)]
pub(crate) struct ExtraResources {
    pub listeners: ListenSockets,
    /// The cgroup exists from a start until the last process in it has exited.
    pub cgroup: Option<Cgroup>,
    /// A member of an exited main process's group that was alive at the last check.
    pub survivor: Option<Pid>,
    pub running: Option<RunResources>,
}

/// The resources that last for one run of the main process.
pub(crate) struct RunResources {
    pub main: Pid,
    pub channels: NotifyChannels,
    pub could_not_execute: bool,
    pub has_warned_of_sender: bool,
    pub check_warning: DedupWarning,
}

impl RunResources {
    pub fn new(main: Pid, channels: NotifyChannels) -> Self {
        Self {
            main,
            channels,
            could_not_execute: false,
            has_warned_of_sender: false,
            check_warning: DedupWarning::default(),
        }
    }
}

/// The resources that are created for a start before the main process is spawned.
pub(crate) struct PreparedStart {
    channels: NotifyChannels,
    pipe_writer: Option<(OwnedFd, FdPlacement)>,
}

/// Why a script cannot be spawned.
pub(crate) enum SpawnError {
    /// The spawn is worth retrying soon.
    Transient(Errno),
    Permanent(SystemError),
}

impl From<Errno> for SpawnError {
    fn from(errno: Errno) -> Self {
        Self::Transient(errno)
    }
}

impl ExtraResources {
    /// Creates everything that the next start of the main process needs.
    pub fn prepare(
        &mut self,
        service: &ServiceView,
        settings: &Settings,
        directory: BorrowedFd,
        cgroups: &mut Cgroups,
        log: &mut Log,
    ) -> Result<PreparedStart, SpawnError> {
        let classify = |error: SystemError| {
            if is_transient(error.errno()) {
                SpawnError::Transient(error.errno())
            } else {
                SpawnError::Permanent(error)
            }
        };
        if let Err(error) = self.listeners.bind_all(service, directory) {
            // A process from before a crash may still hold the address, until it exits.
            if error.errno() == Errno::EADDRINUSE && self.listeners.has_lost_some {
                return Err(SpawnError::Transient(error.errno()));
            }
            return Err(classify(error));
        }
        let what = if settings.uses_notify_socket() && settings.notify_socket == NotifyAddress::Path
        {
            "cannot make the socket of 'notify-socket = path' beside .control, or in $TMPDIR, /tmp, /dev/shm or /run"
        } else {
            "cannot open a channel for readiness"
        };
        let (channels, pipe_writer) = NotifyChannels::open(service, settings)
            .map_err(|errno| classify(SystemError::new(what, errno)))?;
        self.remove_cgroup();
        if settings.kill == KillScope::Tree {
            self.cgroup = cgroups.create(service.name, service.key, log)?;
        }
        Ok(PreparedStart {
            channels,
            pipe_writer,
        })
    }

    /// Adds the variables, descriptors and cgroup of a prepared start to `spec`.
    pub fn apply_to<'a>(
        &'a self,
        spec: &mut SpawnSpec<'a>,
        prepared: &'a PreparedStart,
        settings: &Settings,
    ) {
        if let Some(socket) = &prepared.channels.socket {
            spec.variables.push(c_string(
                [&b"NOTIFY_SOCKET="[..], &socket.address()].concat(),
            ));
        }
        if let Some(period) = settings.watchdog {
            spec.variables
                .push(variable("WATCHDOG_USEC", period.as_micros()));
            // Some sd_notify libraries that need a path also need WATCHDOG_PID. But that variable
            // turns the watchdog off in a daemon that a script runs without `exec`, so services
            // with an abstract socket do not get it.
            if settings.notify_socket == NotifyAddress::Path {
                spec.pid_variables[2] = Some("WATCHDOG_PID");
            }
        }
        if !settings.listen.is_empty() {
            spec.variables
                .push(variable("LISTEN_FDS", settings.listen.len()));
            spec.variables.push(variable(
                "LISTEN_FDNAMES",
                vec![UNNAMED_SOCKET; settings.listen.len()].join(":"),
            ));
            spec.pid_variables[1] = Some("LISTEN_PID");
            spec.descriptors.extend(
                self.listeners
                    .sockets()
                    .zip(settings.listen_descriptors().map(FdPlacement::Number)),
            );
        }
        if let Some((writer, placement)) = &prepared.pipe_writer {
            // A readiness pipe on stdout or stderr replaces the log pipe there.
            spec.descriptors.retain(|(_, taken)| taken != placement);
            spec.descriptors.push((writer.as_fd(), *placement));
            spec.announce_detachment = true;
        }
        spec.cgroup = self.cgroup.as_ref().and_then(Cgroup::procs_path);
    }

    /// Records a start. Returns the pipe's write end, which is to be closed once the child has its
    /// own copy.
    pub fn started(&mut self, main: Pid, prepared: PreparedStart) -> Option<OwnedFd> {
        self.running = Some(RunResources::new(main, prepared.channels));
        prepared.pipe_writer.map(|(writer, _)| writer)
    }

    /// Removes a cgroup that was never joined, or whose last processes were not waited for.
    pub fn remove_cgroup(&mut self) {
        if let Some(cgroup) = self.cgroup.take() {
            let _ = cgroup.remove();
        }
    }
}

impl Drop for ExtraResources {
    fn drop(&mut self) {
        self.remove_cgroup();
    }
}
