//! All that one perpd leaves to the next program in its process.

use std::io::Read;
use std::os::fd::{BorrowedFd, OwnedFd, RawFd};

use mio::net::UnixListener;
use nix::unistd::fchdir;

use crate::daemon::clock;
use crate::daemon::clock::WallClock;
use crate::daemon::context::{Daemon, EarlyInit};
use crate::daemon::control::connection::SavedConnection;
use crate::daemon::control::files::ControlFiles;
use crate::daemon::control::requests::DaemonInfo;
use crate::daemon::log::Level;
use crate::daemon::manager::waiters::ClientId;
use crate::daemon::options::Options;
use crate::daemon::state::saved::SavedService;
use crate::definition::settings::Settings;
use crate::error::{Context, SystemError};
use crate::serialize::envelope::{FormatError, Kind, frame, unframe};
use crate::serialize::{Encode, stored};
use crate::supervisor::{MonoTime, ServiceId, Supervisor, SupervisorSnapshot, Wait, earliest};
use crate::sys::descriptors::FileLimit;
use crate::sys::file_id::FileId;
use crate::sys::inherited_fds::{FdsToKeep, InheritedFds};
use crate::sys::memory;
use crate::sys::pidfd::Pidfd;
use crate::sys::process::Pid;
use crate::sys::start_time::StartTime;
use crate::text::escaped;

/// No handover comes near this.
const LONGEST: u64 = 1 << 30;

pub struct Handover {
    /// The process that it is for.
    pub pid: Pid,
    /// A script in the place of the program may change its directory.
    base: RawFd,
    options: Options,
    /// As it was before perpd raised it.
    file_limit: FileLimit,
    started: MonoTime,
    birth: StartTime,
    wall: WallClock,
    lock: (RawFd, FileId),
    socket: (RawFd, Option<FileId>),
    report_line: [RawFd; 2],
    /// What stderr has yet to take, and how many lines it has lost.
    log: (Vec<u8>, u64),
    next_scan: Option<MonoTime>,
    has_freed_addresses: bool,
    defaults: Settings,
    supervisor_snapshot: SupervisorSnapshot,
    /// In the places of their ids.
    pub(crate) services: Vec<Option<SavedService>>,
    adoptees: Vec<((Pid, StartTime), Option<RawFd>)>,
    /// In the places of their ids.
    clients: Vec<Option<SavedConnection>>,
    waits: Vec<((ServiceId, ClientId), Wait)>,
    upgraders: Vec<ClientId>,
    /// Every descriptor that is named above.
    descriptors: Vec<RawFd>,
}

stored!(struct Handover {
    pid, base, options, file_limit, started, wall, lock, socket, report_line, log, next_scan, has_freed_addresses,
    defaults, supervisor_snapshot, services, adoptees, clients, waits, upgraders, descriptors
} since 2 { birth });

impl Handover {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Kind::Handover.heading();
        frame(&self.encode_to_vec(), &mut bytes);
        bytes
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, FormatError> {
        let (version, mut fields) = Kind::Handover.open(bytes)?;
        Self::decode_exact(unframe(&mut fields)?, version).ok_or(FormatError::Garbled)
    }

    pub fn read(source: impl Read) -> Result<Self, String> {
        let mut bytes = Vec::new();
        source
            .take(LONGEST)
            .read_to_end(&mut bytes)
            .context("cannot read the state")
            .map_err(|it| it.to_string())?;
        Self::decode(&bytes).map_err(|damage| format!("the state is {damage}"))
    }

    pub fn to_keep(&self) -> FdsToKeep {
        FdsToKeep(self.descriptors.clone())
    }
}

pub(crate) fn capture(daemon: &Daemon, base: BorrowedFd) -> nix::Result<Handover> {
    let (services, mut to_keep, mut saved_services) =
        (&daemon.services, FdsToKeep::default(), Vec::new());
    for id in services.supervisor.ids() {
        saved_services.resize_with(id.index(), || None);
        saved_services.push(Some(services.saved_service(id, &mut to_keep)?));
    }
    let (lock, socket) = daemon.control_files.describe(&mut to_keep);
    Ok(Handover {
        pid: Pid::own(),
        base: to_keep.add(base),
        options: daemon.options.clone(),
        file_limit: daemon.file_limit,
        started: daemon.responder.started(),
        birth: daemon.responder.birth,
        wall: daemon.responder.wall.clone(),
        lock,
        socket: (to_keep.add(&daemon.server.listener), socket),
        report_line: services.launcher.spawner.line().map(|fd| to_keep.add(fd)),
        log: daemon.log.arrears(),
        // A scan takes up the activations that were put off.
        next_scan: earliest([daemon.scanner.deadline(), services.activator.deadline()]),
        has_freed_addresses: services.has_freed_addresses,
        defaults: Settings::clone(&services.settings_loader.defaults),
        supervisor_snapshot: services.supervisor.supervisor_snapshot(),
        services: saved_services,
        adoptees: services.adoptees.describe(&mut to_keep),
        clients: daemon.server.park(&mut to_keep),
        waits: services
            .waiters
            .waits
            .iter()
            .map(|(&key, &wait)| (key, wait))
            .collect(),
        upgraders: services.waiters.upgraders.clone(),
        descriptors: to_keep.0,
    })
}

/// A failure here is as a crash: the record is there for the next perpd.
pub fn resume(handover: Handover) -> Result<Daemon, SystemError> {
    const MISSING: &str = "cannot take over a descriptor";
    let Handover {
        options,
        file_limit,
        lock: (lock, lock_identity),
        socket: (listener, socket),
        ..
    } = handover;
    let mut inherited = InheritedFds::claim(&handover.descriptors).context(MISSING)?;
    let mut take = |number| inherited.take(number).context(MISSING);
    fchdir(take(handover.base)?).context("cannot enter the base directory")?;
    let line: [OwnedFd; 2] = [
        take(handover.report_line[0])?,
        take(handover.report_line[1])?,
    ];
    let control_files =
        ControlFiles::new(options.group, (take(lock)?.into(), lock_identity), socket);
    let listener = UnixListener::from(take(listener)?);
    let mut groundwork = EarlyInit::lay(&options, file_limit, Some(line.map(Into::into)))?;
    groundwork.log.take_on(handover.log);
    let mut daemon = Daemon::assemble(options, file_limit, groundwork, control_files, listener)?;
    daemon.responder = DaemonInfo::since(handover.started, handover.birth, handover.wall);
    daemon.scanner.resume(handover.next_scan);

    let Daemon {
        services,
        server,
        poll,
        log,
        options,
        ..
    } = &mut daemon;
    services.settings_loader.defaults = handover.defaults.into();
    let mut snapshots = Vec::new();
    for (
        index,
        SavedService {
            mut snapshot,
            saved_resources,
            defects,
            ..
        },
    ) in handover
        .services
        .into_iter()
        .enumerate()
        .filter_map(|(index, it)| Some((index, it?)))
    {
        let id = ServiceId::from_index(index);
        services.install(
            id,
            saved_resources.inherit(&mut inherited).context(MISSING)?,
            defects,
        );
        snapshot.share_settings(&services.settings_loader.defaults);
        snapshots.push((id, snapshot));
    }
    services.supervisor =
        Supervisor::restore(snapshots, handover.supervisor_snapshot, clock::now());
    services.dispatch(log, Supervisor::resumed);
    for ((pid, birth), pidfd) in handover.adoptees {
        let pidfd = pidfd
            .map(|number| inherited.take(number).map(Pidfd))
            .transpose()
            .context(MISSING)?;
        services.adoptees.add(pid, birth, pidfd, poll.registry());
    }
    if options.adoption.is_on(log) {
        services.rewrite_record(log);
    }
    services.waiters.resume(handover.waits, handover.upgraders);
    server.unpark(
        handover.clients,
        &mut inherited,
        poll.registry(),
        &mut services.waiters,
    );
    // A signal that had been taken may have been yet to be followed by its sweep.
    services.child_ended();
    services.has_freed_addresses = handover.has_freed_addresses;

    let news = format!(
        "now runs {}, version {}",
        escaped(&options.program),
        env!("CARGO_PKG_VERSION")
    );
    log.record(Level::Info, format_args!("{news}"));
    services.waiters.tell_upgraders(true, &news);
    memory::trim();
    Ok(daemon)
}
