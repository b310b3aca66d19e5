//! The parts of a running perpd, and how they are put together.

use super::control::files::ControlFiles;
use super::control::requests::Responder;
use super::control::server::Server;
use super::init_notify::Manager;
use super::log::{Complaint, Journal};
use super::manager::core::Services;
use super::options::Options;
use super::process::launcher::Launcher;
use super::process::orphans::Orphans;
use super::process::runscript::Runscripts;
use super::scan::scanner::Scanner;
use super::signals::{self, Urgency};
use super::tokens::{BASE_CHANGES, CHILD_REPORTS, SIGNALS};
use crate::error::{Context, SystemError};
use crate::sys::descriptors::FileLimit;
use crate::sys::pipe;
use mio::Poll;
use mio::net::UnixListener;
use signal_hook_mio::v1_0::Signals;
use std::io::{self};
use std::os::fd::AsFd;
use std::os::unix::net::UnixDatagram;

pub(super) struct Daemon {
    pub options: Options,
    /// As it was before perpd raised it.
    pub file_limit: FileLimit,
    pub poll: Poll,
    pub poll_complaint: Complaint,
    pub signals: Signals,
    pub journal: Journal,
    pub control_files: ControlFiles,
    pub server: Server,
    pub responder: Responder,
    pub scanner: Scanner,
    pub services: Services,
    pub urgency: Urgency,
    pub manager: Option<Manager>,
    pub orphans: Orphans,
}

/// What is set up before the lock is taken, since clients signal whoever holds that.
pub(super) struct Groundwork {
    poll: Poll,
    signals: Signals,
    pub journal: Journal,
    launcher: Launcher,
}

impl Groundwork {
    pub fn lay(
        options: &Options,
        file_limit: FileLimit,
        line: Option<[UnixDatagram; 2]>,
    ) -> Result<Self, SystemError> {
        let poll = Poll::new().context("cannot create the event loop")?;
        let journal = Journal::new().context("cannot set up the log")?;
        let signals = signals::catch(poll.registry(), SIGNALS).context("cannot set up signals")?;
        let launcher = Launcher::new(
            &options.base,
            file_limit,
            line,
            poll.registry(),
            CHILD_REPORTS,
        )
        .context("cannot prepare to run scripts")?;
        Ok(Self {
            poll,
            signals,
            journal,
            launcher,
        })
    }
}

impl Daemon {
    /// With no service yet.
    pub fn assemble(
        options: Options,
        file_limit: FileLimit,
        Groundwork {
            poll,
            signals,
            mut journal,
            launcher,
        }: Groundwork,
        control_files: ControlFiles,
        listener: UnixListener,
    ) -> Result<Self, SystemError> {
        let mut scanner = Scanner::new(options.autoscan);
        if options.watch {
            scanner.watch(poll.registry(), BASE_CHANGES, &mut journal);
        }
        // Services without a logger write to these.
        pipe::allow_reopening(io::stdout().as_fd(), pipe::WRITE_ONLY);
        pipe::allow_reopening(io::stderr().as_fd(), pipe::WRITE_ONLY);
        Ok(Self {
            manager: Manager::from_environment(&mut journal),
            urgency: Urgency::default(),
            server: Server::new(listener, poll.registry())?,
            services: Services::new(launcher, Runscripts::new(&options.base)),
            options,
            file_limit,
            poll,
            poll_complaint: Complaint::default(),
            signals,
            journal,
            control_files,
            responder: Responder::new(),
            scanner,
            orphans: Orphans::default(),
        })
    }
}
