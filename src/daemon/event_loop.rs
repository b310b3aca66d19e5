//! Start-up and the event loop. A *turn* is one pass through the loop. Each turn does a bounded
//! amount of every kind of work, so that no kind can starve another.

use std::io::ErrorKind;
use std::thread;
use std::time::Duration;

use mio::{Events, Registry};

use super::clock;
use super::clock::RETRY_DELAY;
use super::context::{Daemon, EarlyInit};
use super::control::files::ControlFiles;
use super::control::requests::RequestContext;
use super::control::server::{ControlServer, FdSupply};
use super::init_notify::{InitNotifier, InitStatus};
use super::log::{error, info};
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

/// Older 32-bit kernels treat a timeout of more than about half an hour as infinite.
const MAX_POLL_TIMEOUT: Duration = Duration::from_secs(25 * 60);

impl Daemon {
    /// Starts perpd afresh. An error can end perpd only here and in `handover::resume`.
    pub fn start(options: Options) -> Result<Self, SystemError> {
        descriptors::open_null_stdio().context("cannot open /dev/null")?;
        let file_limit = FileLimit::current().context("cannot read the descriptor limit")?;
        // If the limit cannot be raised, perpd works within the limit that it inherited.
        let _ = file_limit.raised().apply();
        base::enter(&options.base)?;

        let mut early_init = EarlyInit::new(&options, file_limit, None)?;
        let base = escaped(&options.base);
        let (control_files, listener) = ControlFiles::claim(options.group, &mut early_init.log)
            .map_err(|error| {
                SystemError::new(format_args!("{base}: {}", error.what), error.cause)
            })?;
        info!(early_init.log, "starting on {base}");
        let mut daemon = Self::assemble(options, file_limit, early_init, control_files, listener)?;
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

    /// Supervises until a shutdown is complete. If an essential service caused the shutdown,
    /// returns how that service exited.
    pub fn run(mut self) -> Option<process::Exit> {
        let mut events = Events::with_capacity(EVENTS_PER_TURN);
        let mut upgrade = Upgrade::Idle;
        loop {
            self.handle_signals();
            if self.scanner.deadline().is_some_and(|at| at <= clock::now()) {
                self.scan();
            }
            if !upgrade.is_settling() {
                self.services.do_due_work(&mut self.log);
            }
            self.serve_clients();
            self.notify_init();
            if reexec::advance(&mut upgrade, &mut self) {
                let (server, registry, mut context) = self.split_for_server();
                server.send_outgoing(registry, clock::now(), &mut context);
            }
            if self.services.supervisor.is_finished()
                && self.orphans.terminate(clock::now(), &mut self.log)
            {
                break;
            }
            self.log.flush(self.poll.registry(), STDERR);
            self.services.watch_channels(self.poll.registry());
            self.wait(&upgrade, &mut events);
        }
        StateWriter::discard(&mut self.log);
        info!(self.log, "all services have stopped, exiting");
        self.log.finish();
        self.services.supervisor.essential_exit()
    }

    /// Waits for events or for the next deadline. With no deadline the wait has no timeout, so an
    /// idle perpd makes no system calls.
    fn wait(&mut self, upgrade: &Upgrade, events: &mut Events) {
        let services_deadline = if upgrade.is_settling() {
            None
        } else {
            self.services.deadline()
        };
        let deadline = earliest([
            self.scanner.deadline(),
            services_deadline,
            upgrade.deadline(),
            self.server.deadline(),
            self.orphans.deadline(),
            self.init_notifier.as_ref().and_then(InitNotifier::deadline),
        ]);
        let timeout = deadline.map(|at| at.since(clock::now()).min(MAX_POLL_TIMEOUT));
        let failure = match self.poll.poll(events, timeout) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return,
            polled => polled.context("cannot wait for events").err(),
        };
        if failure.is_some() {
            // Signals and deadlines are checked in every turn, so supervision continues, more
            // slowly.
            thread::sleep(timeout.map_or(RETRY_DELAY, |timeout| timeout.min(RETRY_DELAY)));
        }
        self.poll_warning.update(failure, &mut self.log);
        for event in events.iter() {
            match event.token() {
                SIGNALS => {}
                CHILD_REPORTS => self.services.read_spawn_errors(&mut self.log),
                STDERR => self.log.on_writable(),
                BASE_CHANGES => self.scanner.read_watcher(),
                token => {
                    if self.services.adopted_processes.wake(token) {
                        continue;
                    }
                    match notify_poll::service_of(token) {
                        Some(id) => self.services.wake_notify_channels(id),
                        None => self.server.wake(token),
                    }
                }
            }
        }
    }

    fn notify_init(&mut self) {
        if let Some(init_notifier) = &mut self.init_notifier {
            let stage = if self.services.supervisor.is_shutting_down() {
                InitStatus::Stopping
            } else {
                InitStatus::Ready
            };
            init_notifier.report(stage, clock::now(), &mut self.log);
        }
    }

    /// Scans the base. If the scan ran out of descriptors and some could be freed, it is repeated
    /// at once, before any request is answered.
    pub(super) fn scan(&mut self) {
        self.scan_once();
        if self.rebalance_descriptors() {
            self.scan_once();
        }
    }

    fn scan_once(&mut self) {
        if let Some(listener) = self.control_files.restore(&mut self.log)
            && let Err(error) = self.server.replace_listener(listener, self.poll.registry())
        {
            error!(self.log, "{error}");
        }
        self.services.check_state_file();
        if let Some(scan) = self.scanner.scan(&mut self.log)
            && let Err(errno) = self.services.apply_scan(scan, &mut self.log)
        {
            self.scanner.retry(errno);
        }
    }

    /// Frees the descriptors of clients, or else the pidfds, while services lack descriptors, and
    /// allows both again afterwards. Returns true if any descriptor was freed.
    fn rebalance_descriptors(&mut self) -> bool {
        let supply =
            if self.scanner.is_short_of_descriptors() || self.services.is_short_of_descriptors() {
                FdSupply::Exhausted
            } else {
                FdSupply::Sufficient
            };
        let (server, registry, mut context) = self.split_for_server();
        let has_evicted = server.evict_excess_clients(supply, registry, &mut context);
        match supply {
            FdSupply::Exhausted => {
                has_evicted || context.services.adopted_processes.release_pidfds()
            }
            FdSupply::Sufficient => {
                context.services.adopted_processes.reopen_pidfds(registry);
                has_evicted
            }
        }
    }

    fn serve_clients(&mut self) {
        self.rebalance_descriptors();
        self.server
            .accept(self.poll.registry(), clock::now(), &mut self.log);
        let (server, registry, mut context) = self.split_for_server();
        // Queued events go out first, so that a new subscriber gets no event from before it
        // subscribed.
        server.send_outgoing(registry, clock::now(), &mut context);
        let with_requests = server.receive(registry, clock::now(), &mut context);
        if with_requests.is_empty() {
            return;
        }
        // A signal that was sent before these requests has been delivered by now, and must take
        // effect before them.
        self.handle_signals();
        let (server, registry, mut context) = self.split_for_server();
        server.reply(with_requests, registry, &mut context);
        server.send_outgoing(registry, clock::now(), &mut context);
    }

    /// Borrows the server separately from the parts that it needs to answer requests.
    fn split_for_server(&mut self) -> (&mut ControlServer, &Registry, RequestContext<'_>) {
        let Self {
            server,
            poll,
            daemon_info,
            services,
            log,
            ..
        } = self;
        (
            server,
            poll.registry(),
            RequestContext {
                daemon_info,
                services,
                log,
            },
        )
    }
}
