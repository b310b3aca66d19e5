//! Start-up, and the loop. Each turn does a bounded share of every kind of work.

use std::io::ErrorKind;
use std::thread;
use std::time::Duration;

use mio::{Events, Registry};

use super::clock;
use super::clock::RETRY;
use super::context::{Daemon, EarlyInit};
use super::control::files::ControlFiles;
use super::control::requests::RequestContext;
use super::control::server::{Server, Shed};
use super::init_notify::{InitNotifier, Stage};
use super::log::Level;
use super::options::Options;
use super::recovery::adopt::adopt;
use super::resources::notify_poll;
use super::state::writer::StateWriter;
use super::tokens::{BASE_CHANGES, CHILD_REPORTS, SIGNALS, STDERR};
use super::upgrade::reexec::{self, Upgrade};
use crate::base;
use crate::error::{Context, SystemError};
use crate::supervisor::earliest;
use crate::sys::descriptors::{self, FileLimit};
use crate::sys::process;
use crate::text::escaped;

const EVENTS_PER_TURN: usize = 64;

/// Older 32-bit kernels take anything over about half an hour to mean for ever.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(25 * 60);

impl Daemon {
    /// Only here, and in `resume`, can an error end perpd.
    pub fn start(options: Options) -> Result<Self, SystemError> {
        descriptors::open_null_stdio().context("cannot open /dev/null")?;
        let file_limit = FileLimit::current().context("cannot read the descriptor limit")?;
        // Where this is refused, perpd makes do with what it was given.
        let _ = file_limit.raised().apply();
        base::enter(&options.base)?;

        let (mut groundwork, base) = (
            EarlyInit::lay(&options, file_limit, None)?,
            escaped(&options.base),
        );
        let (control_files, listener) = ControlFiles::claim(options.group, &mut groundwork.log)
            .map_err(|error| {
                SystemError::new(format_args!("{base}: {}", error.what), error.cause)
            })?;
        groundwork
            .log
            .record(Level::Info, format_args!("starting on {base}"));
        let mut daemon = Self::assemble(options, file_limit, groundwork, control_files, listener)?;
        if daemon.options.adoption.is_on(&mut daemon.log) {
            adopt(
                &mut daemon.services,
                daemon.poll.registry(),
                &mut daemon.log,
            )?;
        } else {
            StateWriter::discard(&mut daemon.log);
        }
        Ok(daemon)
    }

    /// Returns when a shutdown is complete, with the end of any essential service that caused it.
    pub fn run(mut self) -> Option<process::Exit> {
        let mut events = Events::with_capacity(EVENTS_PER_TURN);
        let mut upgrade = Upgrade::Idle;
        loop {
            self.take_signals();
            if self.scanner.deadline().is_some_and(|at| at <= clock::now()) {
                self.scan();
            }
            if !upgrade.is_settling() {
                self.services.work(&mut self.log);
            }
            self.serve_clients();
            self.report_to_manager();
            if reexec::advance(&mut upgrade, &mut self) {
                let (server, registry, desk) = &mut self.front();
                server.post(registry, clock::now(), desk);
            }
            if self.services.supervisor.is_finished()
                && self.orphans.dismiss(clock::now(), &mut self.log)
            {
                break;
            }
            self.log.flush(self.poll.registry(), STDERR);
            self.services.watch_channels(self.poll.registry());
            self.wait(&upgrade, &mut events);
        }
        StateWriter::discard(&mut self.log);
        self.log.record(
            Level::Info,
            format_args!("all services have stopped, exiting"),
        );
        self.log.finish();
        self.services.supervisor.essential_exit()
    }

    /// With no deadline this waits for ever, so an idle perpd makes no system call.
    fn wait(&mut self, upgrade: &Upgrade, events: &mut Events) {
        let deadline = earliest([
            self.scanner.deadline(),
            self.services.deadline().filter(|_| !upgrade.is_settling()),
            upgrade.deadline(),
            self.server.deadline(),
            self.orphans.deadline(),
            self.manager.as_ref().and_then(InitNotifier::deadline),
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
        self.poll_complaint.update(failure, &mut self.log);
        for event in events.iter() {
            match event.token() {
                SIGNALS => {}
                CHILD_REPORTS => self.services.hear_children(&mut self.log),
                STDERR => self.log.has_room(),
                BASE_CHANGES => self.scanner.hear_watcher(),
                token if self.services.adoptees.wake(token) => {}
                token => match notify_poll::service_of(token) {
                    Some(id) => self.services.notify_poller.wake(id),
                    None => self.server.wake(token),
                },
            }
        }
    }

    fn report_to_manager(&mut self) {
        if let Some(manager) = &mut self.manager {
            let stage = if self.services.supervisor.is_shutting_down() {
                Stage::Stopping
            } else {
                Stage::Ready
            };
            manager.report(stage, clock::now(), &mut self.log);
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
        if let Some(listener) = self.control_files.restore(&mut self.log)
            && let Err(error) = self.server.replace_listener(listener, self.poll.registry())
        {
            self.log.record(Level::Error, format_args!("{error}"));
        }
        self.services.state_writer.put_back_if_gone();
        if let Some(scan) = self.scanner.scan(&mut self.log)
            && let Err(errno) = self.services.scanned(scan, &mut self.log)
        {
            self.scanner.retry(errno);
        }
    }

    fn share_descriptors(&mut self) -> Shed {
        let short =
            self.scanner.is_short_of_descriptors() || self.services.is_short_of_descriptors();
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
        self.server
            .accept(self.poll.registry(), clock::now(), &mut self.log);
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

    fn front(&mut self) -> (&mut Server, &Registry, RequestContext<'_>) {
        let Self {
            server,
            poll,
            responder,
            services,
            log,
            ..
        } = self;
        (
            server,
            poll.registry(),
            RequestContext {
                responder,
                services,
                log,
            },
        )
    }
}
