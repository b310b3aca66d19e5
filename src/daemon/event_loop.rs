//! Start-up, and the loop. Each turn does a bounded share of every kind of work.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::os::unix::net::UnixDatagram;
use std::thread;
use std::time::Duration;

use mio::net::UnixListener;
use mio::{Events, Poll, Registry, Token};
use signal_hook_mio::v1_0::Signals;

use super::control_files::ControlFiles;
use super::journal::{Complaint, Journal, Level};
use super::launcher::Launcher;
use super::manager::{Manager, Stage};
use super::orphans::Orphans;
use super::requests::{Desk, Responder};
use super::runscript::Runscripts;
use super::scan::Scanner;
use super::server::{Server, Shed};
use super::services::Services;
use super::signals::{self, Urgency};
use super::succession::record::Recorder;
use super::succession::upgrade::Upgrade;
use super::{Options, RETRY, clock, switchboard};
use crate::base;
use crate::supervisor::earliest;
use crate::sys::descriptors::{self, FileLimit};
use crate::sys::{pipe, process};
use crate::text::{Context, SystemError, shown};

// The server's tokens come after these, then the switchboard's, and then the adoptees'.
const SIGNALS: Token = Token(0);
const CHILD_REPORTS: Token = Token(1);
const STDERR: Token = Token(2);
const BASE_CHANGES: Token = Token(3);

const EVENTS_PER_TURN: usize = 64;

/// Older 32-bit kernels take anything over about half an hour to mean for ever.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(25 * 60);

pub(super) struct Daemon {
    pub options: Options,
    /// As it was before perpd raised it.
    pub file_limit: FileLimit,
    pub poll: Poll,
    poll_complaint: Complaint,
    pub signals: Signals,
    pub journal: Journal,
    pub control_files: ControlFiles,
    pub server: Server,
    pub responder: Responder,
    pub scanner: Scanner,
    pub services: Services,
    pub upgrade: Upgrade,
    pub urgency: Urgency,
    manager: Option<Manager>,
    orphans: Orphans,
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
        let launcher = Launcher::new(&options.base, file_limit, line, poll.registry(), CHILD_REPORTS)
            .context("cannot prepare to run scripts")?;
        Ok(Self { poll, signals, journal, launcher })
    }
}

impl Daemon {
    /// Only here, and in `resume`, can an error end perpd.
    pub fn start(options: Options) -> Result<Self, SystemError> {
        descriptors::fill_standard().context("cannot open /dev/null")?;
        let file_limit = FileLimit::current().context("cannot read the descriptor limit")?;
        // Where this is refused, perpd makes do with what it was given.
        let _ = file_limit.raised().apply();
        base::enter(&options.base)?;

        let (mut groundwork, base) = (Groundwork::lay(&options, file_limit, None)?, shown(&options.base));
        let (control_files, listener) = ControlFiles::claim(options.group, &mut groundwork.journal)
            .map_err(|error| SystemError::new(format_args!("{base}: {}", error.what), error.cause))?;
        groundwork.journal.record(Level::Info, format_args!("starting on {base}"));
        let mut daemon = Self::assemble(options, file_limit, groundwork, control_files, listener)?;
        if daemon.options.adoption.is_on(&mut daemon.journal) {
            daemon.services.adopt(daemon.poll.registry(), &mut daemon.journal)?;
        } else {
            Recorder::discard(&mut daemon.journal);
        }
        Ok(daemon)
    }

    /// With no service yet.
    pub fn assemble(
        options: Options,
        file_limit: FileLimit,
        Groundwork { poll, signals, mut journal, launcher }: Groundwork,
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
            upgrade: Upgrade::Idle,
            orphans: Orphans::default(),
        })
    }

    /// Returns when a shutdown is complete, with the end of any essential service that caused it.
    pub fn run(mut self) -> Option<process::Exit> {
        let mut events = Events::with_capacity(EVENTS_PER_TURN);
        loop {
            self.take_signals();
            if self.scanner.deadline().is_some_and(|at| at <= clock::now()) {
                self.scan();
            }
            if !self.upgrade.is_settling() {
                self.services.work(&mut self.journal);
            }
            self.serve_clients();
            self.report_to_manager();
            if self.advance_upgrade() {
                let (server, registry, desk) = &mut self.front();
                server.post(registry, clock::now(), desk);
            }
            if self.services.rules.is_finished() && self.orphans.dismiss(clock::now(), &mut self.journal) {
                break;
            }
            self.journal.flush(self.poll.registry(), STDERR);
            self.services.watch_channels(self.poll.registry());
            self.wait(&mut events);
        }
        Recorder::discard(&mut self.journal);
        self.journal.record(Level::Info, format_args!("all services have stopped, exiting"));
        self.journal.finish();
        self.services.rules.last_word()
    }

    /// With no deadline this waits for ever, so an idle perpd makes no system call.
    fn wait(&mut self, events: &mut Events) {
        let deadline = earliest([
            self.scanner.deadline(),
            self.services.deadline().filter(|_| !self.upgrade.is_settling()),
            self.upgrade.deadline(),
            self.server.deadline(),
            self.orphans.deadline(),
            self.manager.as_ref().and_then(Manager::deadline),
        ]);
        let timeout = deadline.map(|at| at.since(clock::now()).min(LONGEST_TIMEOUT));
        let failure = match self.poll.poll(events, timeout) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return,
            polled => polled.context("cannot wait for events").err(),
        };
        if failure.is_some() {
            // Signals and deadlines are looked at in every turn, so supervision limps on.
            thread::sleep(timeout.map_or(RETRY, |timeout| timeout.min(RETRY)));
        }
        self.poll_complaint.update(failure, &mut self.journal);
        for event in events.iter() {
            match event.token() {
                SIGNALS => {}
                CHILD_REPORTS => self.services.hear_children(&mut self.journal),
                STDERR => self.journal.has_room(),
                BASE_CHANGES => self.scanner.hear_watcher(),
                token if self.services.adoptees.wake(token) => {}
                token => match switchboard::service_of(token) {
                    Some(id) => self.services.switchboard.wake(id),
                    None => self.server.wake(token),
                },
            }
        }
    }

    fn report_to_manager(&mut self) {
        if let Some(manager) = &mut self.manager {
            let stage = if self.services.rules.is_shutting_down() { Stage::Stopping } else { Stage::Ready };
            manager.report(stage, clock::now(), &mut self.journal);
        }
    }

    /// What failed for want of descriptors that clients held is done before any request is answered.
    pub(super) fn scan(&mut self) {
        self.scan_once();
        if self.share_descriptors() == Shed::Some {
            self.scan_once();
        }
    }

    fn scan_once(&mut self) {
        if let Some(listener) = self.control_files.restore(&mut self.journal)
            && let Err(error) = self.server.replace_listener(listener, self.poll.registry())
        {
            self.journal.record(Level::Error, format_args!("{error}"));
        }
        self.services.recorder.put_back_if_gone();
        if let Some(scan) = self.scanner.scan(&mut self.journal)
            && let Err(errno) = self.services.scanned(scan, &mut self.journal)
        {
            self.scanner.retry(errno);
        }
    }

    fn share_descriptors(&mut self) -> Shed {
        let short = self.scanner.is_short_of_descriptors() || self.services.is_short_of_descriptors();
        let (server, registry, desk) = &mut self.front();
        match (server.yield_descriptors(short, registry, desk), short) {
            (Shed::None, true) if desk.services.adoptees.give_up_pidfds() => Shed::Some,
            (shed, true) => shed,
            (shed, false) => {
                desk.services.adoptees.regain_pidfds(registry);
                shed
            }
        }
    }

    fn serve_clients(&mut self) {
        self.share_descriptors();
        self.server.accept(self.poll.registry(), clock::now(), &mut self.journal);
        let (server, registry, desk) = &mut self.front();
        // First, so that a new subscriber is told of nothing that came before it.
        server.post(registry, clock::now(), desk);
        let asking = server.receive(registry, clock::now(), desk);
        if asking.is_empty() {
            return;
        }
        // A signal sent before these requests has been delivered by now, and comes first.
        self.take_signals();
        let (server, registry, desk) = &mut self.front();
        server.reply(asking, registry, desk);
        server.post(registry, clock::now(), desk);
    }

    fn front(&mut self) -> (&mut Server, &Registry, Desk<'_>) {
        let Self { server, poll, responder, services, journal, .. } = self;
        (server, poll.registry(), Desk { responder, services, journal })
    }
}
