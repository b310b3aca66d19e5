//! All that one perpd leaves to the next program in its process.

use std::io::Read;
use std::os::fd::{BorrowedFd, OwnedFd, RawFd};

use mio::net::UnixListener;
use nix::unistd::fchdir;

use crate::daemon::clock;
use crate::daemon::clock::WallClock;
use crate::daemon::context::{Daemon, Groundwork};
use crate::daemon::control::connection::Parked;
use crate::daemon::control::files::ControlFiles;
use crate::daemon::control::requests::Responder;
use crate::daemon::log::Level;
use crate::daemon::manager::waiters::ClientId;
use crate::daemon::options::Options;
use crate::daemon::state::saved::Dossier;
use crate::definition::settings::Settings;
use crate::error::{Context, SystemError};
use crate::serialize::envelope::{Damage, Kind, frame, unframe};
use crate::serialize::{Stored, stored};
use crate::supervisor::{Moment, Outlook, ServiceId, Supervisor, Wait, earliest};
use crate::sys::descriptors::FileLimit;
use crate::sys::file_id::FileId;
use crate::sys::inherited_fds::{Heirlooms, Will};
use crate::sys::memory;
use crate::sys::pidfd::Pidfd;
use crate::sys::process::Pid;
use crate::sys::start_time::Birth;
use crate::text::shown;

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
    started: Moment,
    birth: Birth,
    wall: WallClock,
    lock: (RawFd, FileId),
    socket: (RawFd, Option<FileId>),
    report_line: [RawFd; 2],
    /// What stderr has yet to take, and how many lines it has lost.
    journal: (Vec<u8>, u64),
    next_scan: Option<Moment>,
    has_freed_addresses: bool,
    defaults: Settings,
    outlook: Outlook,
    /// In the places of their ids.
    pub(crate) services: Vec<Option<Dossier>>,
    adoptees: Vec<((Pid, Birth), Option<RawFd>)>,
    /// In the places of their ids.
    clients: Vec<Option<Parked>>,
    waits: Vec<((ServiceId, ClientId), Wait)>,
    upgraders: Vec<ClientId>,
    /// Every descriptor that is named above.
    descriptors: Vec<RawFd>,
}

stored!(struct Handover {
    pid, base, options, file_limit, started, wall, lock, socket, report_line, journal, next_scan, has_freed_addresses,
    defaults, outlook, services, adoptees, clients, waits, upgraders, descriptors
} since 2 { birth });

impl Handover {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Kind::Handover.heading();
        frame(&self.to_stored(), &mut bytes);
        bytes
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Damage> {
        let (version, mut fields) = Kind::Handover.open(bytes)?;
        Self::from_stored(unframe(&mut fields)?, version).ok_or(Damage::Garbled)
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

    pub fn will(&self) -> Will {
        Will(self.descriptors.clone())
    }
}

pub(crate) fn capture(daemon: &Daemon, base: BorrowedFd) -> nix::Result<Handover> {
    let (services, mut will, mut dossiers) = (&daemon.services, Will::default(), Vec::new());
    for id in services.rules.ids() {
        dossiers.resize_with(id.index(), || None);
        dossiers.push(Some(services.dossier(id, &mut will)?));
    }
    let (lock, socket) = daemon.control_files.describe(&mut will);
    Ok(Handover {
        pid: Pid::own(),
        base: will.add(base),
        options: daemon.options.clone(),
        file_limit: daemon.file_limit,
        started: daemon.responder.started(),
        birth: daemon.responder.birth,
        wall: daemon.responder.wall.clone(),
        lock,
        socket: (will.add(&daemon.server.listener), socket),
        report_line: services.launcher.spawner.line().map(|fd| will.add(fd)),
        journal: daemon.journal.arrears(),
        // A scan takes up the activations that were put off.
        next_scan: earliest([daemon.scanner.deadline(), services.activator.deadline()]),
        has_freed_addresses: services.has_freed_addresses,
        defaults: Settings::clone(&services.configurer.defaults),
        outlook: services.rules.outlook(),
        services: dossiers,
        adoptees: services.adoptees.describe(&mut will),
        clients: daemon.server.park(&mut will),
        waits: services
            .audience
            .waits
            .iter()
            .map(|(&key, &wait)| (key, wait))
            .collect(),
        upgraders: services.audience.upgraders.clone(),
        descriptors: will.0,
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
    let mut heirlooms = Heirlooms::claim(&handover.descriptors).context(MISSING)?;
    let mut take = |number| heirlooms.take(number).context(MISSING);
    fchdir(take(handover.base)?).context("cannot enter the base directory")?;
    let line: [OwnedFd; 2] = [
        take(handover.report_line[0])?,
        take(handover.report_line[1])?,
    ];
    let control_files =
        ControlFiles::new(options.group, (take(lock)?.into(), lock_identity), socket);
    let listener = UnixListener::from(take(listener)?);
    let mut groundwork = Groundwork::lay(&options, file_limit, Some(line.map(Into::into)))?;
    groundwork.journal.take_on(handover.journal);
    let mut daemon = Daemon::assemble(options, file_limit, groundwork, control_files, listener)?;
    daemon.responder = Responder::since(handover.started, handover.birth, handover.wall);
    daemon.scanner.resume(handover.next_scan);

    let Daemon {
        services,
        server,
        poll,
        journal,
        options,
        ..
    } = &mut daemon;
    services.configurer.defaults = handover.defaults.into();
    let mut snapshots = Vec::new();
    for (
        index,
        Dossier {
            mut snapshot,
            inventory,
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
            inventory.inherit(&mut heirlooms).context(MISSING)?,
            defects,
        );
        snapshot.share_settings(&services.configurer.defaults);
        snapshots.push((id, snapshot));
    }
    services.rules = Supervisor::succeed(snapshots, handover.outlook, clock::now());
    services.tell(journal, Supervisor::resumed);
    for ((pid, birth), pidfd) in handover.adoptees {
        let pidfd = pidfd
            .map(|number| heirlooms.take(number).map(Pidfd))
            .transpose()
            .context(MISSING)?;
        services.adoptees.add(pid, birth, pidfd, poll.registry());
    }
    if options.adoption.is_on(journal) {
        services.rewrite_record(journal);
    }
    services.audience.resume(handover.waits, handover.upgraders);
    server.unpark(
        handover.clients,
        &mut heirlooms,
        poll.registry(),
        &mut services.audience,
    );
    // A signal that had been taken may have been yet to be followed by its sweep.
    services.child_ended();
    services.has_freed_addresses = handover.has_freed_addresses;

    let news = format!(
        "now runs {}, version {}",
        shown(&options.program),
        env!("CARGO_PKG_VERSION")
    );
    journal.record(Level::Info, format_args!("{news}"));
    services.audience.tell_upgraders(true, &news);
    memory::trim();
    Ok(daemon)
}
