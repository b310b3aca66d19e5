//! What a crashed perpd has left of each service: its processes, its directory and its descriptors.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{io, thread};

use nix::fcntl::OFlag;
use nix::unistd::pipe2;

use super::fds::Salvage;
use crate::base;
use crate::collections::Map;
use crate::daemon::clock;
use crate::daemon::log::{Journal, Level};
use crate::daemon::process::adopted::Demise;
use crate::daemon::resources::service::{DirectoryAge, Holdings};
use crate::daemon::state::fds::Inventory;
use crate::daemon::state::saved::{Intent, ROLES};
use crate::error::Cause;
use crate::proto::ServiceKey;
use crate::serialize::Stored;
use crate::serialize::envelope::checksum;
use crate::supervisor::{Channel, Entry, Role, Snapshot};
use crate::sys::descriptors::{STDIN, hold_directory};
use crate::sys::process::Pid;
use crate::sys::start_time::{Birth, Fate};
use crate::sys::{may_pass, procfs};
use crate::text::shown;

/// Many times as long as a child at its gate takes to find that it is an orphan.
const ORPHANS_LAST: Duration = Duration::from_secs(1);
const LOOK_INTERVAL: Duration = Duration::from_millis(2);

/// Its methods fail only for want of resources.
pub(crate) struct Estate {
    pub living: Vec<(Pid, Birth)>,
    pub ended: Vec<(Pid, Birth, Demise)>,
    /// The base's entries. It is read only if a directory is no longer under its name.
    names: Option<Map<ServiceKey, OsString>>,
    patient_until: Instant,
}

impl Estate {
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
        snapshot: &mut Snapshot,
        inventory: Inventory,
        intent: Option<&Intent>,
        journal: &mut Journal,
    ) -> io::Result<Holdings> {
        let Inventory {
            directory_age,
            births,
            activated,
            log_output,
            log_input,
            mut provisions,
            ..
        } = inventory;
        if let Some(&Intent::Release(role, pid, at)) = intent
            && births
                .get(role as usize)
                .map(|&birth| was_released(pid, birth))
                .transpose()?
                == Some(true)
        {
            snapshot.spawned(role, pid, at);
        }
        let main = snapshot.pid(Role::Main);
        provisions
            .iter_mut()
            .for_each(|it| _ = it.running.take_if(|running| Some(running.main) != main));
        let mut salvage = Salvage::new(self.sort_processes(snapshot, births)?, self.patient_until);
        let name = snapshot.entry().name.clone();
        let mut say = |level, text| journal.record(level, format_args!("{}: {text}", shown(&name)));
        say(Level::Info, "adopted");

        let directory = match self.directory(snapshot.entry(), directory_age, &salvage.living)? {
            Some(directory) => directory,
            None => {
                say(
                    Level::Warning,
                    "its directory is gone, so none of its scripts can be run",
                );
                snapshot.set_key(ServiceKey {
                    device: u64::MAX,
                    inode: checksum(&snapshot.to_stored()),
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
            main.map(|pid| births[0].fate(pid)).transpose()?,
            Some(Fate::Alive | Fate::Hidden)
        ) {
            snapshot.expect_loggers_end(clock::now());
        }

        let provisions = provisions
            .map(|it| salvage.provisions(it).map(Box::new))
            .transpose()?;
        if salvage.has_lost_pipe {
            snapshot.excuse(Channel::Pipe);
        }
        if salvage.has_lost_socket {
            say(
                Level::Warning,
                "its NOTIFY_SOCKET has been taken, so it is not held to readiness or a watchdog",
            );
            snapshot.excuse(Channel::Socket);
        }
        Ok(Holdings {
            directory,
            directory_age,
            births,
            activated,
            log_output,
            log_input: log_input.and(new_input),
            is_cut_off,
            provisions,
        })
    }

    /// Returns those that live.
    fn sort_processes(&mut self, snapshot: &Snapshot, births: [Birth; 2]) -> nix::Result<Vec<Pid>> {
        let known = self.living.len();
        for (pid, birth) in ROLES
            .into_iter()
            .zip(births)
            .filter_map(|(role, birth)| Some((snapshot.pid(role)?, birth)))
        {
            match birth.fate(pid)? {
                Fate::Alive | Fate::Hidden => self.living.push((pid, birth)),
                Fate::Zombie(exit) => self.ended.push((
                    pid,
                    birth,
                    Demise {
                        exit,
                        owns_group: true,
                    },
                )),
                Fate::Gone | Fate::Replaced => self.ended.push((
                    pid,
                    birth,
                    Demise {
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
        entry: &Entry,
        age: DirectoryAge,
        living: &[Pid],
    ) -> io::Result<Option<OwnedFd>> {
        let try_path = |path: &OsStr, age: Option<DirectoryAge>| -> io::Result<Option<OwnedFd>> {
            let directory = match hold_directory(path) {
                Err(errno) if !may_pass(errno) => return Ok(None),
                directory => File::from(directory?),
            };
            let found = directory.metadata()?;
            let is_it = ServiceKey::from(&found) == entry.key
                && age.is_none_or(|age| DirectoryAge::of(&found).fits(age));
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
                if may_pass(Cause::from(&error).0) {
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
fn was_released(pid: Pid, birth: Birth) -> nix::Result<bool> {
    let began = Instant::now();
    loop {
        // In this order, so that one that goes between the two looks is not taken for a program.
        match (birth.is_mere_fork(pid)?, birth.fate(pid)?) {
            (true, Fate::Alive) if began.elapsed() < ORPHANS_LAST => thread::sleep(LOOK_INTERVAL),
            (true, Fate::Zombie(_)) | (_, Fate::Gone | Fate::Replaced) => return Ok(false),
            _ => return Ok(true),
        }
    }
}
