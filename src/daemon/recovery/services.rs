//! What a crashed perpd has left of each service: its processes, its directory and its descriptors.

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
use crate::daemon::log::{Level, Log};
use crate::daemon::process::adopted::AdoptedExit;
use crate::daemon::resources::service::{DirBirthTime, ServiceResources};
use crate::daemon::state::fds::SavedResources;
use crate::daemon::state::saved::{PendingAction, ROLES};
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

/// Many times as long as a child at its gate takes to find that it is an orphan.
const ORPHANS_LAST: Duration = Duration::from_secs(1);
const LOOK_INTERVAL: Duration = Duration::from_millis(2);

/// Its methods fail only for want of resources.
pub(crate) struct ServiceRecovery {
    pub living: Vec<(Pid, StartTime)>,
    pub ended: Vec<(Pid, StartTime, AdoptedExit)>,
    /// The base's entries. It is read only if a directory is no longer under its name.
    names: Option<Map<ServiceKey, OsString>>,
    patient_until: Instant,
}

impl ServiceRecovery {
    pub fn new() -> Self {
        Self {
            living: Vec::new(),
            ended: Vec::new(),
            names: None,
            patient_until: Instant::now() + ORPHANS_LAST,
        }
    }

    pub fn recover(
        &mut self,
        snapshot: &mut ServiceSnapshot,
        saved_resources: SavedResources,
        intent: Option<&PendingAction>,
        log: &mut Log,
    ) -> io::Result<ServiceResources> {
        let SavedResources {
            directory_birth_time,
            births,
            activated,
            log_output,
            log_input,
            mut extras,
            ..
        } = saved_resources;
        if let Some(&PendingAction::Release(role, pid, at)) = intent
            && births
                .get(role as usize)
                .map(|&birth| was_released(pid, birth))
                .transpose()?
                == Some(true)
        {
            snapshot.spawned(role, pid, at);
        }
        let main = snapshot.pid(Role::Main);
        extras
            .iter_mut()
            .for_each(|it| _ = it.running.take_if(|running| Some(running.main) != main));
        let mut salvage =
            FdRecovery::new(self.sort_processes(snapshot, births)?, self.patient_until);
        let name = snapshot.entry().name.clone();
        let mut say = |level, text| log.record(level, format_args!("{}: {text}", escaped(&name)));
        say(Level::Info, "adopted");

        let directory =
            match self.directory(snapshot.entry(), directory_birth_time, &salvage.living)? {
                Some(directory) => directory,
                None => {
                    say(
                        Level::Warning,
                        "its directory is gone, so none of its scripts can be run",
                    );
                    snapshot.set_key(ServiceKey {
                        device: u64::MAX,
                        inode: checksum(&snapshot.encode_to_vec()),
                    });
                    STDIN.try_clone_to_owned()?
                }
            };
        let found = log_output
            .map(|it| salvage.pipe(it.inode, [OFlag::O_RDONLY, OFlag::O_WRONLY]))
            .transpose()?;
        let is_closed_to_us =
            |main: Pid| salvage.living.contains(&main) && procfs::open_files(main).next().is_none();
        let is_cut_off = matches!(found, Some(None)) && main.is_some_and(is_closed_to_us);
        if is_cut_off {
            say(
                Level::Warning,
                "its log pipe cannot be taken back, so main and the logger will restart when either does",
            );
        }
        let pipe =
            found.map(|ends| ends.map_or_else(|| pipe2(OFlag::O_CLOEXEC), |ends| Ok(ends.into())));
        let (log_output, new_input) = pipe.transpose()?.unzip();
        // Only now that we hold the pipe can main's end no longer reach the logger.
        if !matches!(
            main.map(|pid| births[0].liveness(pid)).transpose()?,
            Some(Liveness::Alive | Liveness::Hidden)
        ) {
            snapshot.expect_loggers_end(clock::now());
        }

        let extras = extras
            .map(|it| salvage.extras(it).map(Box::new))
            .transpose()?;
        if salvage.has_lost_pipe {
            snapshot.mark_channel_lost(NotifyChannel::Pipe);
        }
        if salvage.has_lost_socket {
            say(
                Level::Warning,
                "its NOTIFY_SOCKET has been taken, so it is not held to readiness or a watchdog",
            );
            snapshot.mark_channel_lost(NotifyChannel::Socket);
        }
        Ok(ServiceResources {
            directory,
            directory_birth_time,
            births,
            activated,
            log_output,
            log_input: log_input.and(new_input),
            is_cut_off,
            extras,
        })
    }

    /// Returns those that live.
    fn sort_processes(
        &mut self,
        snapshot: &ServiceSnapshot,
        births: [StartTime; 2],
    ) -> nix::Result<Vec<Pid>> {
        let known = self.living.len();
        for (pid, birth) in ROLES
            .into_iter()
            .zip(births)
            .filter_map(|(role, birth)| Some((snapshot.pid(role)?, birth)))
        {
            match birth.liveness(pid)? {
                Liveness::Alive | Liveness::Hidden => self.living.push((pid, birth)),
                Liveness::Zombie(exit) => self.ended.push((
                    pid,
                    birth,
                    AdoptedExit {
                        exit,
                        owns_group: true,
                    },
                )),
                Liveness::Gone | Liveness::Replaced => self.ended.push((
                    pid,
                    birth,
                    AdoptedExit {
                        exit: None,
                        owns_group: false,
                    },
                )),
            }
        }
        Ok(self.living[known..].iter().map(|&(pid, _)| pid).collect())
    }

    /// It may have been renamed, moved out of the base or deleted.
    fn directory(
        &mut self,
        entry: &BaseEntry,
        age: DirBirthTime,
        living: &[Pid],
    ) -> io::Result<Option<OwnedFd>> {
        let try_path = |path: &OsStr, age: Option<DirBirthTime>| -> io::Result<Option<OwnedFd>> {
            let directory = match open_dir_path(path) {
                Err(errno) if !is_transient(errno) => return Ok(None),
                directory => File::from(directory?),
            };
            let found = directory.metadata()?;
            let is_it = ServiceKey::from(&found) == entry.key
                && age.is_none_or(|age| DirBirthTime::of(&found).fits(age));
            Ok(is_it.then(|| directory.into()))
        };
        // Its age is the last resort: on an overlay that changes with the first write.
        let workplaces = living
            .iter()
            .flat_map(|pid| [format!("/proc/{pid}/cwd"), format!("/proc/{pid}/cwd/..")]);
        for path in [entry.name.to_os_string()]
            .into_iter()
            .chain(workplaces.map(OsString::from))
        {
            if let Some(directory) = try_path(&path, None)? {
                return Ok(Some(directory));
            }
        }
        if self.names.is_none() {
            let names = base::visible_names(Path::new(".")).or_else(|error| {
                if is_transient(OsError::from(&error).0) {
                    Err(error)
                } else {
                    Ok(Vec::new())
                }
            })?;
            let keyed = |name: OsString| Some((ServiceKey::from(&fs::metadata(&name).ok()?), name));
            self.names = Some(names.into_iter().filter_map(keyed).collect());
        }
        let renamed = self.names.as_ref().and_then(|names| names.get(&entry.key));
        renamed.map_or(Ok(None), |name| try_path(name, Some(age)))
    }
}

/// Whether a child got through its gate. One that is gone is taken not to have: its script is run again.
fn was_released(pid: Pid, birth: StartTime) -> nix::Result<bool> {
    let began = Instant::now();
    loop {
        // In this order, so that one that goes between the two looks is not taken for a program.
        match (birth.is_mere_fork(pid)?, birth.liveness(pid)?) {
            (true, Liveness::Alive) if began.elapsed() < ORPHANS_LAST => {
                thread::sleep(LOOK_INTERVAL)
            }
            (true, Liveness::Zombie(_)) | (_, Liveness::Gone | Liveness::Replaced) => {
                return Ok(false);
            }
            _ => return Ok(true),
        }
    }
}
