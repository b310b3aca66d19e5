//! Taking over the services of a perpd that has crashed, by the record that it kept.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use mio::Registry;
use nix::fcntl::OFlag;
use nix::unistd::{Uid, pipe2};

use super::adoptees::Demise;
use super::inventory::Inventory;
use super::origin::Origin;
use super::record::RECORD;
use super::salvage::Salvage;
use super::{Dossier, ROLES, cells};
use crate::base;
use crate::daemon::clock;
use crate::daemon::holdings::{DirectoryAge, Holdings, within_share};
use crate::daemon::journal::{Journal, Level};
use crate::daemon::services::Services;
use crate::proto::ServiceKey;
use crate::stored::Stored;
use crate::stored::envelope::{Damage, checksum};
use crate::supervisor::{Channel, Outlook, Role, ServiceId, Snapshot, Supervisor};
use crate::sys::birth::{Birth, Fate};
use crate::sys::descriptors::{STDIN, hold_directory};
use crate::sys::process::Pid;
use crate::sys::{may_pass, unless_absent};
use crate::text::{Cause, Context, SystemError, shown};

/// Room for some hundred thousand services.
const LONGEST_RECORD: u64 = 256 << 20;

/// A process loses its lock early in its dying, and its sockets only later.
const DYING: Duration = Duration::from_secs(2);
const LOOK_INTERVAL: Duration = Duration::from_millis(2);

/// Several times as long as a child at its gate takes to find that it is an orphan.
const ORPHANS_LAST: Duration = Duration::from_millis(300);

/// Why a record is not used.
enum Rejection {
    /// Completes "it is".
    Unfit(String),
    System(SystemError),
}

impl From<SystemError> for Rejection {
    fn from(error: SystemError) -> Self {
        Self::System(error)
    }
}

pub(super) fn decode(bytes: &[u8]) -> Result<(Origin, Vec<Dossier>), Damage> {
    let (origin, contents) = cells::read(bytes)?;
    let mut dossiers: Vec<_> =
        contents.into_iter().map(Dossier::from_stored).collect::<Option<_>>().ok_or(Damage::Garbled)?;
    let mut keys = BTreeSet::new();
    dossiers.retain(|it: &Dossier| keys.insert(it.snapshot.entry().key));
    Ok((Origin::from_stored(origin).ok_or(Damage::Garbled)?, dossiers))
}

fn read_record() -> Result<Vec<Dossier>, Rejection> {
    let unfit = |words: &str| Err(Rejection::Unfit(words.to_owned()));
    let file = File::options().read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(RECORD);
    let Some(file) = unless_absent(file).context("cannot open it")? else { return Ok(Vec::new()) };
    let found = file.metadata().context("cannot examine it")?;
    if found.uid() != Uid::effective().as_raw() || found.mode() & 0o022 != 0 {
        return unfit("another user's, or another user may write it");
    }
    if !found.is_file() || found.len() > LONGEST_RECORD {
        return unfit("not a regular file of up to 256 MiB");
    }
    let mut bytes = Vec::new();
    file.take(LONGEST_RECORD).read_to_end(&mut bytes).context("cannot read it")?;
    let (origin, dossiers) = decode(&bytes).map_err(|damage| Rejection::Unfit(damage.to_string()))?;
    if let Some(words) = origin.strangeness(&Origin::here(&found)?) {
        return unfit(words);
    }
    let ((writer, birth), began) = (origin.writer, Instant::now());
    while writer != Pid::own() && birth.fate(writer).context("cannot look for its writer")? == Fate::Alive {
        if began.elapsed() > DYING {
            return unfit("that of a perpd that still runs");
        }
        thread::sleep(LOOK_INTERVAL);
    }
    Ok(dossiers)
}

impl Services {
    /// It fails only for want of resources, and leaves the record for the next attempt: to go on would
    /// start services twice.
    pub fn adopt(&mut self, registry: &Registry, journal: &mut Journal) -> Result<(), SystemError> {
        let dossiers = read_record().or_else(|rejection| {
            let why = match rejection {
                Rejection::System(SystemError { what, cause }) if may_pass(cause.0) => {
                    return Err(SystemError::new(format_args!("{RECORD}: {what}"), cause));
                }
                Rejection::System(error) => error.to_string(),
                Rejection::Unfit(words) => format!("it is {words}"),
            };
            journal.record(Level::Warning, format_args!("ignoring {RECORD}: {why}"));
            Ok(Vec::new())
        })?;

        let mut estate = Estate {
            names: None,
            living: Vec::new(),
            ended: Vec::new(),
            patient_until: Instant::now() + ORPHANS_LAST,
        };
        let mut snapshots = Vec::new();
        for (index, Dossier { mut snapshot, inventory, defects }) in dossiers.into_iter().enumerate() {
            let id = ServiceId::from_index(index);
            let holdings = estate.recover(&mut snapshot, inventory, journal);
            self.install(
                id,
                holdings.context(format_args!("cannot adopt {}", shown(&snapshot.entry().name)))?,
                defects,
            );
            snapshots.push((id, snapshot));
        }
        if !snapshots.is_empty() {
            self.rules = Supervisor::succeed(snapshots, Outlook::default(), clock::now());
        }
        self.rewrite_record(journal);
        // These come last, so that they take no descriptor that a service needs.
        estate.living.into_iter().for_each(|(pid, birth)| self.adoptees.adopt(pid, birth, registry));
        // Until its turn, the pid of one that has ended must be neither signalled nor given to a child.
        estate.ended.iter().for_each(|&(pid, birth, _)| self.adoptees.add(pid, birth, None, registry));
        estate.ended.into_iter().for_each(|(pid, _, demise)| self.adoptee_ended(pid, demise, journal));
        self.tell(journal, Supervisor::adopted);
        Ok(())
    }
}

/// What is found of all the services.
struct Estate {
    /// The base's entries. It is read only if a directory is no longer under its name.
    names: Option<BTreeMap<ServiceKey, OsString>>,
    living: Vec<(Pid, Birth)>,
    ended: Vec<(Pid, Birth, Demise)>,
    patient_until: Instant,
}

impl Estate {
    fn recover(
        &mut self,
        snapshot: &mut Snapshot,
        inventory: Inventory,
        journal: &mut Journal,
    ) -> io::Result<Holdings> {
        let Inventory { directory_age, births, log_output, log_input, provisions, .. } = inventory;
        let mut salvage = Salvage {
            living: Vec::new(),
            patient_until: self.patient_until,
            has_lost_pipe: false,
            has_lost_socket: false,
        };
        for (pid, birth) in
            ROLES.into_iter().zip(births).filter_map(|(role, birth)| Some((snapshot.pid(role)?, birth)))
        {
            match birth.fate(pid)? {
                Fate::Alive => {
                    salvage.living.push(pid);
                    self.living.push((pid, birth));
                }
                Fate::Zombie(exit) => self.ended.push((pid, birth, Demise { exit, owns_group: true })),
                Fate::Gone | Fate::Replaced => {
                    self.ended.push((pid, birth, Demise { exit: None, owns_group: false }))
                }
            }
        }
        let name = snapshot.entry().name.clone();
        let mut say = |level, text| journal.record(level, format_args!("{}: {text}", shown(&name)));
        say(Level::Info, "adopted");

        let directory = match self.directory(snapshot, directory_age, &salvage.living)? {
            Some(directory) => directory,
            None => {
                say(Level::Warning, "its directory is gone, so none of its scripts can be run");
                let placeholder = STDIN.try_clone_to_owned()?;
                snapshot.set_key(ServiceKey { device: u64::MAX, inode: checksum(&snapshot.to_stored()) });
                placeholder
            }
        };
        let (log_output, new_input) = match log_output.map(|it| salvage.pipe(it.inode, [OFlag::O_RDONLY, OFlag::O_WRONLY])).transpose()? {
            None => None,
            Some(Some([output, input])) => Some((output, input)),
            Some(None) => {
                if !salvage.living.is_empty() {
                    say(Level::Warning, "its log pipe could not be taken back; main and the logger get a new one as they restart");
                }
                Some(pipe2(OFlag::O_CLOEXEC)?)
            }
        }
        .unzip();
        let provisions = provisions.map(|it| salvage.provisions(it).map(Box::new)).transpose()?;
        if salvage.has_lost_pipe {
            snapshot.excuse(Channel::Pipe);
        }
        if salvage.has_lost_socket {
            say(
                Level::Warning,
                "its NOTIFY_SOCKET has been taken, so it counts as ready and has no watchdog until it restarts",
            );
            snapshot.excuse(Channel::Socket);
        }
        // Only now that we hold the pipe can main's end no longer reach the logger.
        if snapshot.pid(Role::Main).map(|pid| births[0].fate(pid)).transpose()? != Some(Fate::Alive) {
            snapshot.expect_loggers_end(clock::now());
        }
        let log_input = log_input.and(new_input).map(within_share).transpose()?;
        Ok(Holdings {
            directory: within_share(directory)?,
            directory_age,
            births,
            log_output,
            log_input,
            provisions,
        })
    }

    /// It may have been renamed, moved out of the base or deleted.
    fn directory(
        &mut self,
        snapshot: &Snapshot,
        age: DirectoryAge,
        living: &[Pid],
    ) -> io::Result<Option<OwnedFd>> {
        let entry = snapshot.entry();
        let try_path = |path: &OsStr| -> io::Result<Option<OwnedFd>> {
            let directory = match hold_directory(path) {
                Err(errno) if !may_pass(errno) => return Ok(None),
                directory => File::from(directory?),
            };
            let found = directory.metadata()?;
            Ok((ServiceKey::from(&found) == entry.key && DirectoryAge::of(&found).fits(age))
                .then(|| directory.into()))
        };
        if let Some(directory) = try_path(&entry.name)? {
            return Ok(Some(directory));
        }
        if self.names.is_none() {
            let names = base::visible_names(Path::new("."))
                .or_else(|error| if may_pass(Cause::from(&error).0) { Err(error) } else { Ok(Vec::new()) })?;
            let keyed = |name: OsString| Some((ServiceKey::from(&fs::metadata(&name).ok()?), name));
            self.names = Some(names.into_iter().filter_map(keyed).collect());
        }
        let renamed = self.names.as_ref().and_then(|names| names.get(&entry.key)).cloned();
        let workplaces = living
            .iter()
            .flat_map(|pid| [format!("/proc/{pid}/cwd").into(), format!("/proc/{pid}/cwd/..").into()]);
        renamed.into_iter().chain(workplaces).find_map(|path| try_path(&path).transpose()).transpose()
    }
}
