//! Recovering what a crashed perpd left of each service: its processes, its directory and its
//! descriptors.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{io, thread};

use nix::fcntl::OFlag;
use nix::unistd::pipe2;

use super::fds::FdRecovery;
use crate::base;
use crate::collections::Map;
use crate::daemon::clock;
use crate::daemon::log::{Log, info, warn};
use crate::daemon::process::adopted::AdoptedExit;
use crate::daemon::resources::service::{DirBirthTime, ServiceResources};
use crate::daemon::state::fds::SavedResources;
use crate::daemon::state::saved::{PendingAction, SAVED_ROLES};
use crate::error::OsError;
use crate::proto::ServiceKey;
use crate::serialize::Encode;
use crate::serialize::envelope::checksum;
use crate::supervisor::{BaseEntry, NotifyChannel, Role, ServiceSnapshot};
use crate::sys::descriptors::{STDIN, open_dir_path};
use crate::sys::process::Pid;
use crate::sys::start_time::{Liveness, StartTime};
use crate::sys::{is_transient, procfs};
use crate::text::escaped;

/// How long to wait for a child that the previous perpd left at its gate. The child needs far less
/// time to notice that it is an orphan, and exit.
const GATED_CHILD_TIMEOUT: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// A saved process that exited while no perpd was running.
pub(crate) struct ExitedProcess {
    pub pid: Pid,
    pub start_time: StartTime,
    pub exit: AdoptedExit,
}

/// The recovery of all services. The methods fail only with transient errors.
pub(crate) struct ServiceRecovery {
    pub living: Vec<(Pid, StartTime)>,
    pub ended: Vec<ExitedProcess>,
    /// The entries of the base, which are read only if some directory is no longer under its saved
    /// name.
    names: Option<Map<ServiceKey, OsString>>,
    retry_bind_until: Instant,
}

impl ServiceRecovery {
    pub fn new() -> Self {
        Self {
            living: Vec::new(),
            ended: Vec::new(),
            names: None,
            retry_bind_until: Instant::now() + GATED_CHILD_TIMEOUT,
        }
    }

    /// Recovers one service's resources, and corrects `snapshot` to match what was found.
    pub fn recover(
        &mut self,
        snapshot: &mut ServiceSnapshot,
        saved_resources: SavedResources,
        pending_action: Option<&PendingAction>,
        log: &mut Log,
    ) -> io::Result<ServiceResources> {
        let SavedResources {
            directory_birth_time,
            start_times,
            activated,
            log_reader,
            log_writer,
            mut extras,
            ..
        } = saved_resources;
        if let Some(&PendingAction::OpenGate(role, pid, at)) = pending_action
            && let Some(&start_time) = start_times.get(role as usize)
            && passed_gate(pid, start_time)?
        {
            snapshot.spawned(role, pid, at);
        }
        let main = snapshot.pid(Role::Main);
        if let Some(extras) = &mut extras {
            extras.running.take_if(|running| Some(running.main) != main);
        }
        let mut fd_recovery = FdRecovery::new(
            self.classify_processes(snapshot, start_times)?,
            self.retry_bind_until,
        );
        let name = snapshot.entry().name.clone();
        let name = escaped(&name);
        info!(log, "{name}: adopted");

        let directory =
            match self.directory(snapshot.entry(), directory_birth_time, &fd_recovery.living)? {
                Some(directory) => directory,
                None => {
                    warn!(
                        log,
                        "{name}: its directory is gone, so none of its scripts can be run"
                    );
                    // The service gets a key that no real directory has.
                    snapshot.set_key(ServiceKey {
                        device: u64::MAX,
                        inode: checksum(&snapshot.encode_to_vec()),
                    });
                    STDIN.try_clone_to_owned()?
                }
            };
        let mut has_lost_log_pipe = false;
        let mut log_pipe = None;
        if let Some(saved_pipe) = log_reader {
            if let Some([reader, writer]) =
                fd_recovery.pipe(saved_pipe.inode, [OFlag::O_RDONLY, OFlag::O_WRONLY])?
            {
                log_pipe = Some((reader, writer));
            } else {
                // A living main process whose descriptors cannot be listed may still hold the old
                // pipe.
                has_lost_log_pipe = main.is_some_and(|main| {
                    fd_recovery.living.contains(&main) && procfs::open_files(main).next().is_none()
                });
                if has_lost_log_pipe {
                    warn!(
                        log,
                        "{name}: its log pipe cannot be taken back, so main and the logger will restart when either does"
                    );
                }
                log_pipe = Some(pipe2(OFlag::O_CLOEXEC)?);
            }
        }
        let (log_reader, new_writer) = log_pipe.unzip();
        // Check the main process only now. Until perpd held the pipe, an exit of that process would
        // have ended the logger's input.
        let is_main_alive = match main {
            Some(pid) => matches!(
                start_times[0].liveness(pid)?,
                Liveness::Alive | Liveness::Hidden
            ),
            None => false,
        };
        if !is_main_alive {
            snapshot.expect_logger_exit(clock::now());
        }

        let extras = match extras {
            Some(saved) => Some(Box::new(fd_recovery.extras(saved)?)),
            None => None,
        };
        if fd_recovery.has_lost_pipe {
            snapshot.mark_channel_lost(NotifyChannel::Pipe);
        }
        if fd_recovery.has_lost_socket {
            warn!(
                log,
                "{name}: its NOTIFY_SOCKET has been taken, so readiness and the watchdog are not enforced"
            );
            snapshot.mark_channel_lost(NotifyChannel::Socket);
        }
        Ok(ServiceResources {
            directory,
            directory_birth_time,
            start_times,
            activated,
            log_reader,
            // The write end is kept only if the previous perpd still had it open.
            log_writer: log_writer.and(new_writer),
            has_lost_log_pipe,
            extras,
        })
    }

    /// Adds each of the service's processes to `living` or `ended`, and returns the living ones.
    fn classify_processes(
        &mut self,
        snapshot: &ServiceSnapshot,
        start_times: [StartTime; 2],
    ) -> nix::Result<Vec<Pid>> {
        let known = self.living.len();
        for (role, start_time) in SAVED_ROLES.into_iter().zip(start_times) {
            let Some(pid) = snapshot.pid(role) else {
                continue;
            };
            let exit = match start_time.liveness(pid)? {
                Liveness::Alive | Liveness::Hidden => {
                    self.living.push((pid, start_time));
                    continue;
                }
                Liveness::Zombie(exit) => AdoptedExit {
                    exit,
                    owns_group: true,
                },
                Liveness::Gone | Liveness::Replaced => AdoptedExit {
                    exit: None,
                    owns_group: false,
                },
            };
            self.ended.push(ExitedProcess {
                pid,
                start_time,
                exit,
            });
        }
        Ok(self.living[known..].iter().map(|&(pid, _)| pid).collect())
    }

    /// Finds the service's directory, which may have been renamed, moved out of the base or
    /// deleted.
    fn directory(
        &mut self,
        entry: &BaseEntry,
        birth_time: DirBirthTime,
        living: &[Pid],
    ) -> io::Result<Option<OwnedFd>> {
        let try_path = |path: &OsStr,
                        birth_time: Option<DirBirthTime>|
         -> io::Result<Option<OwnedFd>> {
            let directory = match open_dir_path(path) {
                Err(errno) if !is_transient(errno) => return Ok(None),
                directory => File::from(directory?),
            };
            let found = directory.metadata()?;
            let is_same = ServiceKey::from(&found) == entry.key
                && birth_time.is_none_or(|birth_time| DirBirthTime::of(&found).fits(birth_time));
            if is_same {
                Ok(Some(directory.into()))
            } else {
                Ok(None)
            }
        };
        // The birth time is compared only as a last resort, because on an overlay it changes with
        // the first write.
        let working_directories = living
            .iter()
            .flat_map(|pid| [format!("/proc/{pid}/cwd"), format!("/proc/{pid}/cwd/..")]);
        for path in [entry.name.to_os_string()]
            .into_iter()
            .chain(working_directories.map(OsString::from))
        {
            if let Some(directory) = try_path(&path, None)? {
                return Ok(Some(directory));
            }
        }
        if self.names.is_none() {
            let names = match base::visible_names(Path::new(".")) {
                Ok(names) => names,
                Err(error) if is_transient(OsError::from(&error).0) => return Err(error),
                Err(_) => Vec::new(),
            };
            let keyed = |name: OsString| Some((ServiceKey::from(&fs::metadata(&name).ok()?), name));
            self.names = Some(names.into_iter().filter_map(keyed).collect());
        }
        let renamed = self.names.as_ref().and_then(|names| names.get(&entry.key));
        match renamed {
            Some(name) => try_path(name, Some(birth_time)),
            None => Ok(None),
        }
    }
}

/// True if a child got through its gate and executed its script. A child that is gone is assumed
/// not to have, so its script is run again.
fn passed_gate(pid: Pid, start_time: StartTime) -> nix::Result<bool> {
    let began = Instant::now();
    loop {
        // The checks come in this order, so that a child that exits between them is not mistaken
        // for one that executed its script.
        match (start_time.is_before_exec(pid)?, start_time.liveness(pid)?) {
            (true, Liveness::Alive) if began.elapsed() < GATED_CHILD_TIMEOUT => {
                thread::sleep(POLL_INTERVAL)
            }
            (true, Liveness::Zombie(_)) | (_, Liveness::Gone | Liveness::Replaced) => {
                return Ok(false);
            }
            _ => return Ok(true),
        }
    }
}
