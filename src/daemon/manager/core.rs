//! The [`ServiceManager`] itself: its fields, the `dispatch` through which events reach the
//! supervisor, and the work that is done in each turn of the loop.

use std::os::fd::AsFd;

use mio::Registry;

use super::activation::{Activated, Activator};
use super::config::SettingsLoader;
use super::line_end_timers::LineEndTimers;
use super::waiters::Waiters;
use crate::collections::Map;
use crate::daemon::clock;
use crate::daemon::log::Log;
use crate::daemon::process::adopted::AdoptedProcesses;
use crate::daemon::process::launcher::Launcher;
use crate::daemon::process::probe::UpgradeProbe;
use crate::daemon::process::reaper::Reaper;
use crate::daemon::process::runscript::Runscripts;
use crate::daemon::resources::cgroups::Cgroups;
use crate::daemon::resources::notify_poll::NotifyPoller;
use crate::daemon::resources::service::ResourceTable;
use crate::daemon::state::writer::StateWriter;
use crate::supervisor::{Action, BaseEntry, MonoTime, Role, Scan, ServiceId, Supervisor, earliest};
use crate::sys::process::Pid;

/// How many exits, and how many timers, one turn of the loop handles before clients are served.
const MAX_EVENTS_PER_BATCH: usize = 32;

pub(crate) struct ServiceManager {
    pub supervisor: Supervisor,
    pub resources: ResourceTable,
    pub launcher: Launcher,
    pub waiters: Waiters,
    pub settings_loader: SettingsLoader,
    pub adopted_processes: AdoptedProcesses,
    pub upgrade_probe: Option<UpgradeProbe>,
    /// True if sockets have been closed since the last `rebind_sockets`. Another service may be
    /// waiting for one of their addresses.
    pub has_freed_addresses: bool,

    pub(super) runscripts: Runscripts,
    pub(super) notify_poller: NotifyPoller,
    pub(super) cgroups: Cgroups,
    /// The error text for each process whose last start script could not be executed.
    pub(super) exec_errors: Map<(ServiceId, Role), Box<str>>,
    /// Until this time, a start that failed with EMFILE may be about to be retried.
    pub(super) fd_shortage_until: MonoTime,
    pub(super) state_writer: StateWriter,
    pub(super) reaper: Reaper,
    pub(super) line_ends: LineEndTimers,
    activator: Activator,
}

impl ServiceManager {
    pub fn new(launcher: Launcher, runscripts: Runscripts) -> Self {
        Self {
            supervisor: Supervisor::default(),
            resources: ResourceTable::default(),
            runscripts,
            launcher,
            notify_poller: NotifyPoller::default(),
            cgroups: Cgroups::default(),
            waiters: Waiters::default(),
            exec_errors: Map::default(),
            fd_shortage_until: MonoTime::ORIGIN,
            has_freed_addresses: false,
            activator: Activator::default(),
            settings_loader: SettingsLoader::default(),
            state_writer: StateWriter::default(),
            adopted_processes: AdoptedProcesses::default(),
            upgrade_probe: None,
            reaper: Reaper::default(),
            line_ends: LineEndTimers::default(),
        }
    }

    /// Gives the supervisor an event, performs all the actions that follow from it, and updates the
    /// state file.
    pub fn dispatch<T>(
        &mut self,
        log: &mut Log,
        event: impl FnOnce(&mut Supervisor, MonoTime) -> T,
    ) -> T {
        self.dispatch_with_unowned_group(None, log, event)
    }

    /// Like `dispatch`, for use while an exit is handled.
    ///
    /// `unowned_group` is the pid of an adopted process that has exited, if that pid may have been
    /// reused since. A process group of that number may then be unrelated to the service, so it is
    /// neither examined nor killed.
    pub(super) fn dispatch_with_unowned_group<T>(
        &mut self,
        unowned_group: Option<Pid>,
        log: &mut Log,
        event: impl FnOnce(&mut Supervisor, MonoTime) -> T,
    ) -> T {
        let answer = event(&mut self.supervisor, clock::now());
        self.save_overrides(log);
        while let Some(action) = self.supervisor.next_action() {
            match action {
                Action::Activate(entry) => self.activate(entry, log),
                Action::For(id, service_action) => {
                    self.perform(id, service_action, unowned_group, log)
                }
            }
        }
        self.save_changed_services(log);
        self.save_overrides(log);
        answer
    }

    /// Performs the actions that the supervisor has already queued.
    pub(super) fn perform_queued_actions(&mut self, log: &mut Log) {
        self.dispatch(log, |_, _| ());
    }

    /// Applies the result of a scan, and reloads all settings. Fails if a transient error kept some
    /// settings from being read.
    pub fn apply_scan(&mut self, scan: Scan, log: &mut Log) -> nix::Result<()> {
        self.settings_loader.read_defaults(log)?;
        drop(self.activator.take_postponed());
        self.waiters.replacements.clear();
        let known: Vec<_> = self.supervisor.active().collect();
        let known_aliases = self.supervisor.aliases().iter().cloned().collect();
        self.dispatch(log, |supervisor, now| supervisor.scanned(scan, now));
        self.warn_of_new_aliases(&known_aliases, log);
        self.activator.report_postponed(log);
        // Settings are reloaded only after the scan is applied. Otherwise a service whose files
        // have just been deleted would be stopped without its settings.
        let mut outcome = Ok(());
        for id in known {
            outcome = self.reconfigure(id, log);
            if outcome.is_err() {
                break;
            }
        }
        self.rebind_sockets();
        self.run_due_timers(log);
        outcome
    }

    /// Reads the settings of these services again. After a transient error the old settings stay.
    pub fn reload_settings(&mut self, ids: &[ServiceId], log: &mut Log) {
        if ids.is_empty() || self.settings_loader.read_defaults(log).is_err() {
            return;
        }
        for &id in ids {
            if self.reconfigure(id, log).is_ok() {
                self.prebind_sockets(id);
            }
        }
        self.dispatch(log, Supervisor::rebuild_graph_if_stale);
    }

    pub fn on_sigchld(&mut self) {
        self.reaper.signalled(self.supervisor.children());
    }

    /// Does one turn's share of the work that is due.
    pub fn do_due_work(&mut self, log: &mut Log) {
        let now = clock::now();
        for _ in 0..MAX_EVENTS_PER_BATCH {
            if self.launcher.throttled_until() > now || !self.reap_one(now, log) {
                break;
            }
        }
        for id in self.notify_poller.take_awake(now) {
            self.read_notifications(id, log);
        }
        if self.activator.deadline().is_some_and(|at| at <= now) {
            for entry in self.activator.take_postponed() {
                self.activate(entry, log);
            }
            self.activator.report_postponed(log);
            self.perform_queued_actions(log);
        }
        if self.has_freed_addresses {
            self.rebind_sockets();
        }
        self.run_due_timers(log);
        while let Some(id) = self.waiters.take_due(now) {
            self.reap_main(id, log);
            self.recheck_waits(id);
        }
        self.repeat_line_ends(now);
        self.rewrite_state_file_if_due(now, log);
        self.launcher.clean_up_if_due(now);
    }

    /// Registers newly opened notify channels. Call this before each wait.
    pub fn watch_channels(&mut self, registry: &Registry) {
        self.notify_poller.watch(registry, |id| {
            Some(&self.resources.get(id)?.running()?.channels)
        });
    }

    /// Notes that a notify channel of this service has become readable.
    pub fn wake_notify_channels(&mut self, id: ServiceId) {
        self.notify_poller.wake(id);
    }

    /// When the postponed activations are to be retried.
    pub fn activation_deadline(&self) -> Option<MonoTime> {
        self.activator.deadline()
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        // These three can lead to a spawn, so they wait while the launcher is throttled.
        let launch = earliest([
            self.reaper.deadline(),
            self.adopted_processes.deadline(),
            self.supervisor.next_deadline(),
        ]);
        let launch = launch.map(|at| at.max(self.launcher.throttled_until()));
        let freed = self.has_freed_addresses.then_some(MonoTime::ORIGIN);
        earliest([
            launch,
            freed,
            self.state_writer.deadline(),
            self.waiters.deadline(),
            self.activator.deadline(),
            self.launcher.deadline(),
            self.notify_poller.deadline(),
            self.line_ends.deadline(),
        ])
    }

    pub fn is_short_of_descriptors(&self) -> bool {
        self.activator.is_short_of_descriptors() || clock::now() < self.fd_shortage_until
    }

    fn run_due_timers(&mut self, log: &mut Log) {
        for _ in 0..MAX_EVENTS_PER_BATCH {
            let now = clock::now();
            if self.launcher.throttled_until() > now {
                return;
            }
            // If perpd itself has been slow, a notification that prevents the timeout may be
            // waiting unread. So read the overdue service's channels first, and tick only if the
            // same service is still the most overdue, with the same `now`.
            let overdue = self.supervisor.most_overdue(now);
            if let Some(id) = overdue {
                self.read_notifications(id, log);
            }
            if self.supervisor.most_overdue(now) == overdue
                && !self.dispatch(log, |supervisor, _| supervisor.tick(now))
            {
                return;
            }
        }
    }

    fn activate(&mut self, entry: BaseEntry, log: &mut Log) {
        if self.supervisor.is_shutting_down() {
            return;
        }
        let Some(activated) = self.activator.attempt(entry, &self.settings_loader, log) else {
            return;
        };
        let Activated {
            entry,
            definition,
            configuration,
            resources,
        } = activated;
        let now = clock::now();
        let id = self.supervisor.activated(entry, definition, now);
        self.resources.insert(id, resources);
        self.supervisor.configured(id, configuration, now);
        self.prebind_sockets(id);
    }

    fn reconfigure(&mut self, id: ServiceId, log: &mut Log) -> nix::Result<()> {
        let Some(service) = self.supervisor.view(id) else {
            return Ok(());
        };
        if service.is_deactivating {
            return Ok(());
        }
        let Some(resources) = self.resources.get(id) else {
            return Ok(());
        };
        let configuration = self
            .settings_loader
            .read(resources.directory.as_fd(), service.definition.layout)?;
        self.dispatch(log, |supervisor, now| {
            supervisor.configured(id, configuration, now)
        });
        Ok(())
    }
}
