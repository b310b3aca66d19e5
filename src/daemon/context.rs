//! The parts of a running perpd, and their construction, which a fresh start and an upgrade share.

use super::control::files::ControlFiles;
use super::control::requests::DaemonInfo;
use super::control::server::ControlServer;
use super::init_notify::InitNotifier;
use super::log::{DedupWarning, Log};
use super::manager::core::ServiceManager;
use super::options::Options;
use super::process::launcher::Launcher;
use super::process::orphans::Orphans;
use super::process::runscript::Runscripts;
use super::scan::scanner::Scanner;
use super::signals::{self, SigintStage};
use super::tokens::{BASE_CHANGES, CHILD_REPORTS, SIGNALS};
use crate::error::{Context, SystemError};
use crate::sys::descriptors::FileLimit;
use crate::sys::pipe;
use mio::Poll;
use mio::net::UnixListener;
use signal_hook_mio::v1_0::Signals;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixDatagram;

pub(super) struct Daemon {
    pub options: Options,
    /// The descriptor limit as it was before perpd raised it.
    pub file_limit: FileLimit,
    pub poll: Poll,
    pub poll_warning: DedupWarning,
    pub signals: Signals,
    pub log: Log,
    pub control_files: ControlFiles,
    pub server: ControlServer,
    pub daemon_info: DaemonInfo,
    pub scanner: Scanner,
    pub services: ServiceManager,
    pub sigint_stage: SigintStage,
    /// Present if systemd or a similar service manager runs perpd.
    pub init_notifier: Option<InitNotifier>,
    pub orphans: Orphans,
}

/// The parts that are set up before the lock is taken, because clients send signals to whichever
/// process holds the lock.
pub(super) struct EarlyInit {
    poll: Poll,
    signals: Signals,
    pub log: Log,
    launcher: Launcher,
}

impl EarlyInit {
    /// `report_sockets` are given after an upgrade: see [`Launcher::new`].
    pub fn new(
        options: &Options,
        file_limit: FileLimit,
        report_sockets: Option<[UnixDatagram; 2]>,
    ) -> Result<Self, SystemError> {
        let poll = Poll::new().context("cannot create the event loop")?;
        let log = Log::new().context("cannot set up the log")?;
        let signals = signals::catch(poll.registry(), SIGNALS).context("cannot set up signals")?;
        let launcher = Launcher::new(
            &options.base,
            file_limit,
            report_sockets,
            poll.registry(),
            CHILD_REPORTS,
        )
        .context("cannot prepare to run scripts")?;
        Ok(Self {
            poll,
            signals,
            log,
            launcher,
        })
    }
}

impl Daemon {
    /// Builds a daemon that has no services yet.
    pub fn assemble(
        options: Options,
        file_limit: FileLimit,
        EarlyInit {
            poll,
            signals,
            mut log,
            launcher,
        }: EarlyInit,
        control_files: ControlFiles,
        listener: UnixListener,
    ) -> Result<Self, SystemError> {
        let mut scanner = Scanner::new(options.autoscan);
        if options.watch {
            scanner.watch(poll.registry(), BASE_CHANGES, &mut log);
        }
        // Services without a logger write to perpd's stdout and stderr.
        pipe::allow_reopening(io::stdout().as_fd(), pipe::WRITE_ONLY);
        pipe::allow_reopening(io::stderr().as_fd(), pipe::WRITE_ONLY);
        Ok(Self {
            init_notifier: InitNotifier::from_environment(&mut log),
            sigint_stage: SigintStage::default(),
            server: ControlServer::new(listener, poll.registry())?,
            services: ServiceManager::new(launcher, Runscripts::new(&options.base)),
            options,
            file_limit,
            poll,
            poll_warning: DedupWarning::default(),
            signals,
            log,
            control_files,
            daemon_info: DaemonInfo::new(),
            scanner,
            orphans: Orphans::default(),
        })
    }
}
