//! The supervisor joined to the system: it is told what happens, a share in each turn of the loop.
//!
//! `tasks` performs its actions, `hearing` brings it what children say and `exits` their ends, `addresses`
//! tends sockets, and `reporting` tells clients.

use std::os::fd::AsFd;

use mio::Registry;

use super::activation::{Activated, Activator};
use super::config::Configurer;
use super::line_ends::LineEnds;
use super::waiters::Audience;
use crate::collections::Map;
use crate::daemon::clock;
use crate::daemon::log::Journal;
use crate::daemon::process::adopted::Adoptees;
use crate::daemon::process::launcher::Launcher;
use crate::daemon::process::probe::Candidate;
use crate::daemon::process::reaper::Reaper;
use crate::daemon::process::runscript::Runscripts;
use crate::daemon::resources::cgroups::Trees;
use crate::daemon::resources::notify_poll::Switchboard;
use crate::daemon::resources::service::Table;
use crate::daemon::state::writer::Recorder;
use crate::supervisor::{Action, Entry, Moment, Role, Scan, ServiceId, Supervisor, earliest};
use crate::sys::process::Pid;

/// How many exits, and how many deadlines, one turn of the loop takes before clients get theirs.
const BATCH: usize = 32;

pub(crate) struct Services {
    pub(crate) rules: Supervisor,
    pub(crate) holdings: Table,
    pub(crate) runscripts: Runscripts,
    pub(crate) launcher: Launcher,
    pub(crate) switchboard: Switchboard,
    pub(crate) trees: Trees,
    pub(crate) audience: Audience,
    /// Why the last start could not be executed, for those where it could not.
    pub(crate) defects: Map<(ServiceId, Role), Box<str>>,
    /// Until when a start that lacked descriptors may be about to try again.
    pub(crate) short_until: Moment,
    /// Another service may be waiting for one.
    pub(crate) has_freed_addresses: bool,
    pub(crate) activator: Activator,
    pub(crate) configurer: Configurer,
    pub(crate) recorder: Recorder,
    pub(crate) adoptees: Adoptees,
    /// While the end of an adoptee is dealt with: a group of this number may be a stranger's.
    pub(crate) foreign_group: Option<Pid>,
    pub(crate) candidate: Option<Candidate>,
    pub(crate) reaper: Reaper,
    pub(crate) line_ends: LineEnds,
}

impl Services {
    pub fn new(launcher: Launcher, runscripts: Runscripts) -> Self {
        Self {
            rules: Supervisor::default(),
            holdings: Table::default(),
            runscripts,
            launcher,
            switchboard: Switchboard::default(),
            trees: Trees::default(),
            audience: Audience::default(),
            defects: Map::default(),
            short_until: Moment::ORIGIN,
            has_freed_addresses: false,
            activator: Activator::default(),
            configurer: Configurer::default(),
            recorder: Recorder::default(),
            adoptees: Adoptees::default(),
            foreign_group: None,
            candidate: None,
            reaper: Reaper::default(),
            line_ends: LineEnds::default(),
        }
    }

    /// Gives the supervisor an event, and does all that follows from it.
    pub fn tell<T>(
        &mut self,
        journal: &mut Journal,
        event: impl FnOnce(&mut Supervisor, Moment) -> T,
    ) -> T {
        let answer = event(&mut self.rules, clock::now());
        self.record_standing_orders(journal);
        while let Some(action) = self.rules.next_action() {
            match action {
                Action::Activate(entry) => self.activate(entry, journal),
                Action::For(id, task) => self.perform(id, task, journal),
            }
        }
        self.record_touched(journal);
        self.record_standing_orders(journal);
        answer
    }

    /// It fails where some settings could not be read for want of resources.
    pub fn scanned(&mut self, scan: Scan, journal: &mut Journal) -> nix::Result<()> {
        self.configurer.read_defaults(journal)?;
        drop(self.activator.take_postponed());
        self.audience.replacements.clear();
        let known: Vec<_> = self.rules.active().collect();
        let known_aliases = self.rules.aliases().iter().cloned().collect();
        self.tell(journal, |rules, now| rules.scanned(scan, now));
        self.warn_of_new_aliases(&known_aliases, journal);
        self.activator.report_postponed(journal);
        // Only now, or a service whose files have just been deleted would stop without its settings.
        let outcome = known
            .into_iter()
            .try_for_each(|id| self.reconfigure(id, journal));
        self.share_out_addresses();
        self.meet_deadlines(journal);
        outcome
    }

    /// Reads these services' files again. If they cannot be had just now, the settings stay.
    pub fn reread(&mut self, ids: &[ServiceId], journal: &mut Journal) {
        if ids.is_empty() || self.configurer.read_defaults(journal).is_err() {
            return;
        }
        for &id in ids {
            if self.reconfigure(id, journal).is_ok() {
                self.listen_ahead(id);
            }
        }
        self.tell(journal, Supervisor::relink_if_stale);
    }

    pub fn child_ended(&mut self) {
        self.reaper.signalled(self.rules.children());
    }

    /// One turn's share of the work that is due.
    pub fn work(&mut self, journal: &mut Journal) {
        let now = clock::now();
        for _ in 0..BATCH {
            if self.launcher.crowded_until() > now || !self.collect_one(now, journal) {
                break;
            }
        }
        for id in self.switchboard.take_awake(now) {
            self.hear_service(id, journal);
        }
        if self.activator.deadline().is_some_and(|at| at <= now) {
            self.activator
                .take_postponed()
                .for_each(|entry| self.activate(entry, journal));
            self.activator.report_postponed(journal);
            self.tell(journal, |_, _| ());
        }
        if self.has_freed_addresses {
            self.share_out_addresses();
        }
        self.meet_deadlines(journal);
        while let Some(id) = self.audience.take_due(now) {
            self.collect_main(id, journal);
            self.remind_waiters(id);
        }
        self.repeat_line_ends(now);
        self.tend_record(now, journal);
        self.launcher.tidy_if_due(now);
    }

    /// To be called before each wait.
    pub fn watch_channels(&mut self, registry: &Registry) {
        self.switchboard.watch(registry, |id| {
            Some(&self.holdings.get(id)?.running()?.channels)
        });
    }

    pub fn deadline(&self) -> Option<Moment> {
        let launch = earliest([
            self.reaper.deadline(),
            self.adoptees.deadline(),
            self.rules.next_deadline(),
        ]);
        let launch = launch.map(|at| at.max(self.launcher.crowded_until()));
        let freed = self.has_freed_addresses.then_some(Moment::ORIGIN);
        earliest([
            launch,
            freed,
            self.recorder.deadline(),
            self.audience.deadline(),
            self.activator.deadline(),
            self.launcher.deadline(),
            self.switchboard.deadline(),
            self.line_ends.deadline(),
        ])
    }

    pub fn is_short_of_descriptors(&self) -> bool {
        self.activator.is_short_of_descriptors() || clock::now() < self.short_until
    }

    fn meet_deadlines(&mut self, journal: &mut Journal) {
        for _ in 0..BATCH {
            let now = clock::now();
            if self.launcher.crowded_until() > now {
                return;
            }
            // If it is perpd that has been slow, word from the service may be waiting. So the tick
            // is for the very service that was heard, and for no later time.
            let overdue = self.rules.most_overdue(now);
            overdue
                .into_iter()
                .for_each(|id| self.hear_service(id, journal));
            if self.rules.most_overdue(now) == overdue
                && !self.tell(journal, |rules, _| rules.tick(now))
            {
                return;
            }
        }
    }

    fn activate(&mut self, entry: Entry, journal: &mut Journal) {
        if self.rules.is_shutting_down() {
            return;
        }
        let Some(activated) = self.activator.attempt(entry, &self.configurer, journal) else {
            return;
        };
        let Activated {
            entry,
            definition,
            configuration,
            holdings,
        } = activated;
        let now = clock::now();
        let id = self.rules.activated(entry, definition, now);
        self.holdings.insert(id, holdings);
        self.rules.configured(id, configuration, now);
        self.listen_ahead(id);
    }

    fn reconfigure(&mut self, id: ServiceId, journal: &mut Journal) -> nix::Result<()> {
        let service = self
            .rules
            .profile(id)
            .filter(|service| !service.is_deactivating);
        let (Some(holdings), Some(service)) = (self.holdings.get(id), service) else {
            return Ok(());
        };
        let configuration = self
            .configurer
            .read(holdings.directory.as_fd(), service.definition.layout)?;
        self.tell(journal, |rules, now| {
            rules.configured(id, configuration, now)
        });
        Ok(())
    }
}
