//! The *handover*: all the state that perpd passes to the re-executed perpd in an upgrade.

use std::io::Read;
use std::os::fd::{BorrowedFd, OwnedFd, RawFd};

use mio::net::UnixListener;
use nix::unistd::fchdir;

use crate::daemon::clock;
use crate::daemon::clock::WallClock;
use crate::daemon::context::{Daemon, EarlyInit};
use crate::daemon::control::connection::SavedConnection;
use crate::daemon::control::files::{ControlFiles, PidLock, SavedLock, SavedSocket};
use crate::daemon::control::requests::DaemonInfo;
use crate::daemon::log::{LogBacklog, info};
use crate::daemon::manager::waiters::ClientId;
use crate::daemon::options::Options;
use crate::daemon::process::adopted::SavedAdoptedProcess;
use crate::daemon::state::saved::SavedService;
use crate::definition::settings::Settings;
use crate::error::{Context, SystemError};
use crate::serialize::envelope::{FormatError, SavedFileKind, frame, unframe};
use crate::serialize::{Encode, stored};
use crate::supervisor::{MonoTime, ServiceId, Supervisor, SupervisorSnapshot, Wait, earliest};
use crate::sys::descriptors::FileLimit;
use crate::sys::inherited_fds::{FdsToKeep, InheritedFds};
use crate::sys::memory;
use crate::sys::pidfd::Pidfd;
use crate::sys::process::Pid;
use crate::sys::start_time::StartTime;
use crate::text::escaped;

/// A limit on reading, far above the size of any real handover.
const MAX_HANDOVER_LEN: u64 = 1 << 30;

pub struct Handover {
    /// The process that the handover is meant for.
    pub pid: Pid,
    /// The base directory, which is passed because a wrapper script at the program's path may
    /// change the working directory.
    base: RawFd,
    options: Options,
    /// The descriptor limit as it was before perpd raised it.
    file_limit: FileLimit,
    started: MonoTime,
    start_time: StartTime,
    wall: WallClock,
    lock: SavedLock,
    socket: SavedSocket,
    report_sockets: [RawFd; 2],
    log: LogBacklog,
    next_scan: Option<MonoTime>,
    has_freed_addresses: bool,
    defaults: Settings,
    supervisor_snapshot: SupervisorSnapshot,
    /// Indexed by service id.
    pub(crate) services: Vec<Option<SavedService>>,
    adopted_processes: Vec<SavedAdoptedProcess>,
    /// Indexed by client id.
    clients: Vec<Option<SavedConnection>>,
    waits: Vec<((ServiceId, ClientId), Wait)>,
    upgrade_clients: Vec<ClientId>,
    /// Every descriptor that is named above.
    descriptors: Vec<RawFd>,
}

stored!(struct Handover {
    pid, base, options, file_limit, started, wall, lock, socket, report_sockets, log, next_scan,
    has_freed_addresses, defaults, supervisor_snapshot, services, adopted_processes, clients,
    waits, upgrade_clients, descriptors
} since 2 { start_time });

impl Handover {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = SavedFileKind::Handover.header();
        frame(&self.encode_to_vec(), &mut bytes);
        bytes
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, FormatError> {
        let (version, mut fields) = SavedFileKind::Handover.open(bytes)?;
        Self::decode_exact(unframe(&mut fields)?, version).ok_or(FormatError::Corrupt)
    }

    pub fn read(source: impl Read) -> Result<Self, String> {
        let mut bytes = Vec::new();
        source
            .take(MAX_HANDOVER_LEN)
            .read_to_end(&mut bytes)
            .context("cannot read the state")
            .map_err(|error| error.to_string())?;
        Self::decode(&bytes).map_err(|damage| format!("the state is {damage}"))
    }

    pub fn to_keep(&self) -> FdsToKeep {
        FdsToKeep(self.descriptors.clone())
    }
}

pub(crate) fn capture(daemon: &Daemon, base: BorrowedFd) -> nix::Result<Handover> {
    let services = &daemon.services;
    let mut to_keep = FdsToKeep::default();
    let mut saved_services = Vec::new();
    for id in services.supervisor.ids() {
        saved_services.resize_with(id.index(), || None);
        saved_services.push(Some(services.saved_service(id, &mut to_keep)?));
    }
    let lock = daemon.control_files.save_lock(&mut to_keep);
    Ok(Handover {
        pid: Pid::own(),
        base: to_keep.add(base),
        options: daemon.options.clone(),
        file_limit: daemon.file_limit,
        started: daemon.daemon_info.started(),
        start_time: daemon.daemon_info.start_time,
        wall: daemon.daemon_info.wall.clone(),
        lock,
        socket: daemon
            .control_files
            .save_socket(&daemon.server.listener, &mut to_keep),
        report_sockets: services.launcher.spawner.line().map(|fd| to_keep.add(fd)),
        log: daemon.log.backlog(),
        // Postponed activations are not saved, because a scan finds them again.
        next_scan: earliest([daemon.scanner.deadline(), services.activation_deadline()]),
        has_freed_addresses: services.has_freed_addresses,
        defaults: Settings::clone(&services.settings_loader.defaults),
        supervisor_snapshot: services.supervisor.supervisor_snapshot(),
        services: saved_services,
        adopted_processes: services.adopted_processes.save(&mut to_keep),
        clients: daemon.server.save(&mut to_keep),
        waits: services
            .waiters
            .waits
            .iter()
            .map(|(&key, &wait)| (key, wait))
            .collect(),
        upgrade_clients: services.waiters.upgrade_clients.clone(),
        descriptors: to_keep.0,
    })
}

/// Rebuilds the daemon in the re-executed perpd. A failure here is like a crash: the next perpd
/// adopts the services from the state file.
pub fn resume(handover: Handover) -> Result<Daemon, SystemError> {
    const MISSING: &str = "cannot take over a descriptor";
    let Handover {
        options,
        file_limit,
        lock,
        socket,
        ..
    } = handover;
    let mut inherited = InheritedFds::claim(&handover.descriptors).context(MISSING)?;
    let mut take = |number| inherited.take(number).context(MISSING);
    fchdir(take(handover.base)?).context("cannot enter the base directory")?;
    let report_sockets: [OwnedFd; 2] = [
        take(handover.report_sockets[0])?,
        take(handover.report_sockets[1])?,
    ];
    let lock = PidLock {
        file: take(lock.file)?.into(),
        id: lock.id,
    };
    let control_files = ControlFiles::new(options.group, lock, socket.id);
    let listener = UnixListener::from(take(socket.listener)?);
    let mut early_init =
        EarlyInit::new(&options, file_limit, Some(report_sockets.map(Into::into)))?;
    early_init.log.restore_backlog(handover.log);
    let mut daemon = Daemon::assemble(options, file_limit, early_init, control_files, listener)?;
    daemon.daemon_info = DaemonInfo::since(handover.started, handover.start_time, handover.wall);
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
    for (index, saved) in handover.services.into_iter().enumerate() {
        let Some(saved) = saved else { continue };
        let id = ServiceId::from_index(index);
        let resources = saved
            .saved_resources
            .inherit(&mut inherited)
            .context(MISSING)?;
        services.install(id, resources, saved.exec_errors);
        let mut snapshot = saved.snapshot;
        snapshot.share_settings(&services.settings_loader.defaults);
        snapshots.push((id, snapshot));
    }
    services.supervisor =
        Supervisor::restore(snapshots, handover.supervisor_snapshot, clock::now());
    services.dispatch(log, Supervisor::resumed);
    for SavedAdoptedProcess {
        pid,
        start_time,
        pidfd,
    } in handover.adopted_processes
    {
        let pidfd = match pidfd {
            Some(number) => Some(Pidfd(inherited.take(number).context(MISSING)?)),
            None => None,
        };
        services
            .adopted_processes
            .add(pid, start_time, pidfd, poll.registry());
    }
    if options.adoption.is_on(log) {
        services.rewrite_state_file(log);
    }
    services
        .waiters
        .resume(handover.waits, handover.upgrade_clients);
    server.restore(
        handover.clients,
        &mut inherited,
        poll.registry(),
        &mut services.waiters,
    );
    // The previous perpd may have received a SIGCHLD and not yet swept for exited children.
    services.on_sigchld();
    services.has_freed_addresses = handover.has_freed_addresses;

    let message = format!(
        "now runs {}, version {}",
        escaped(&options.program),
        env!("CARGO_PKG_VERSION")
    );
    info!(log, "{message}");
    services.waiters.finish_upgrade(Ok(&message));
    memory::trim();
    Ok(daemon)
}
