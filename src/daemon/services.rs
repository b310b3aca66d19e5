//! The supervisor joined to the system: its actions are performed, and it is told the results.

use std::os::fd::AsFd;

use nix::errno::Errno;

use super::activation::Activator;
use super::holdings::Holdings;
use super::journal::{Journal, Level};
use super::launcher::Launcher;
use super::reaper::Reaper;
use super::{clock, notices, runscript};
use crate::definition::LogScript;
use crate::supervisor::{
    Action, Entry, Moment, Notice, Reach, Role, Scan, Script, ServiceId, Supervisor, Task, earliest,
};
use crate::sys::process::{Exit, Pid};
use crate::sys::spawn::CANNOT_EXECUTE;
use crate::text::{Cause, shown};

/// How many exits, and how many deadlines, one turn of the loop takes before clients get theirs.
const BATCH: usize = 32;

pub(super) struct Services {
    rules: Supervisor,
    /// By `ServiceId`.
    holdings: Vec<Option<Holdings>>,
    activator: Activator,
    launcher: Launcher,
    reaper: Reaper,
}

impl Services {
    pub fn new(launcher: Launcher) -> Self {
        Self {
            rules: Supervisor::default(),
            holdings: Vec::new(),
            activator: Activator::default(),
            launcher,
            reaper: Reaper::default(),
        }
    }

    pub fn rules(&self) -> &Supervisor {
        &self.rules
    }

    /// Gives the supervisor an event, and does all that follows from it.
    pub fn tell<T>(&mut self, journal: &mut Journal, event: impl FnOnce(&mut Supervisor, Moment) -> T) -> T {
        let answer = event(&mut self.rules, clock::now());
        self.perform_all(journal);
        answer
    }

    pub fn scanned(&mut self, scan: Scan, journal: &mut Journal) {
        drop(self.activator.take_postponed());
        self.tell(journal, |rules, now| rules.scanned(scan, now));
        self.activator.report_postponed(journal);
        self.meet_deadlines(journal);
    }

    pub fn shut_down(&mut self, journal: &mut Journal) {
        drop(self.activator.take_postponed());
        self.tell(journal, Supervisor::shut_down);
    }

    pub fn child_ended(&mut self) {
        self.reaper.signalled(self.rules.children());
    }

    /// One turn's share of the work that is due.
    pub fn work(&mut self, journal: &mut Journal) {
        let now = clock::now();
        for _ in 0..BATCH {
            if self.launcher.crowded_until() > now {
                break;
            }
            let Some((pid, exit)) = self.reaper.next(now, journal) else { break };
            self.exited(pid, exit, journal);
        }
        if self.activator.deadline().is_some_and(|at| at <= now) {
            self.activator.take_postponed().for_each(|entry| self.activate(entry, journal));
            self.activator.report_postponed(journal);
        }
        self.meet_deadlines(journal);
        self.launcher.tidy_if_due(now);
    }

    pub fn deadline(&self) -> Option<Moment> {
        let launch = earliest([self.reaper.deadline(), self.rules.next_deadline()]);
        let launch = launch.map(|at| at.max(self.launcher.crowded_until()));
        earliest([launch, self.activator.deadline(), self.launcher.deadline()])
    }

    pub fn is_short_of_descriptors(&self) -> bool {
        self.activator.is_short_of_descriptors()
    }

    /// Logs why children could not execute their scripts.
    pub fn hear_children(&mut self, journal: &mut Journal) {
        while let Some((pid, step, errno)) = self.launcher.next_failure() {
            let Some((id, role)) = self.rules.owner(pid) else { continue };
            let Some(Some(holdings)) = self.holdings.get(id.index()) else { continue };
            let error = runscript::explain(role, holdings.directory.as_fd(), step, errno);
            journal.record(Level::Error, format_args!("{}: {error}", shown(self.rules.name(id))));
        }
    }

    fn meet_deadlines(&mut self, journal: &mut Journal) {
        for _ in 0..BATCH {
            if self.launcher.crowded_until() > clock::now() || !self.tell(journal, Supervisor::tick) {
                return;
            }
        }
    }

    fn exited(&mut self, pid: Pid, exit: Exit, journal: &mut Journal) {
        if exit == Exit::Code(CANNOT_EXECUTE) {
            // Its report names it by pid, which is about to be forgotten.
            self.hear_children(journal);
        }
        self.launcher.ended(pid);
        self.tell(journal, |rules, now| rules.exited(pid, exit, now));
    }

    fn perform_all(&mut self, journal: &mut Journal) {
        while let Some(action) = self.rules.next_action() {
            match action {
                Action::Activate(entry) => self.activate(entry, journal),
                Action::For(id, task) => self.perform(id, task, journal),
            }
        }
    }

    fn activate(&mut self, entry: Entry, journal: &mut Journal) {
        let Some((entry, definition, holdings)) = self.activator.attempt(entry, journal) else { return };
        let name = shown(&entry.name);
        journal.record(Level::Info, format_args!("{name}: activated"));
        if definition.log_script == LogScript::NotExecutable {
            journal.record(
                Level::Warning,
                format_args!("{name}: rc.log is not executable, so there is no logger"),
            );
        }
        let index = self.rules.activated(entry, definition, clock::now()).index();
        self.holdings.resize_with(self.holdings.len().max(index + 1), || None);
        self.holdings[index] = Some(holdings);
    }

    fn perform(&mut self, id: ServiceId, task: Task, journal: &mut Journal) {
        let Some(Some(holdings)) = self.holdings.get_mut(id.index()) else { return };
        let name = self.rules.name(id);
        match task {
            Task::Spawn(role, script) => {
                let outcome = self.spawn(id, role, script);
                self.rules.spawned(id, role, outcome, clock::now());
            }
            Task::Signal(pid, signal, reach) => {
                let sent = match reach {
                    Reach::Process => pid.signal(signal),
                    Reach::Group => pid.signal_group(signal),
                };
                if let Err(errno) = sent {
                    let (name, cause) = (shown(name), Cause(errno));
                    journal.record(
                        Level::Error,
                        format_args!("{name}: cannot send {signal} to pid {pid}: {cause}"),
                    );
                }
            }
            Task::CloseLogInput => holdings.close_log_input(),
            Task::MeasureLog => self.rules.log_measured(id, holdings.unread_log(), clock::now()),
            Task::EmptyLogIfFull => {
                if let Some(bytes) = holdings.empty_log_if_full() {
                    notices::record(journal, name, Notice::LogAbandoned { bytes });
                }
            }
            Task::Release => {
                journal.record(Level::Info, format_args!("{}: deactivated", shown(name)));
                self.holdings[id.index()] = None;
                self.rules.released(id);
            }
            Task::Report(notice) => notices::record(journal, name, notice),
        }
    }

    fn spawn(&mut self, id: ServiceId, role: Role, script: Script) -> nix::Result<Pid> {
        let holdings = self.holdings.get(id.index()).and_then(Option::as_ref).ok_or(Errno::EBADF)?;
        let (directory, pipe) = (holdings.directory.as_fd(), holdings.pipe_end(role, script));
        self.launcher.launch(runscript::program(self.rules.name(id), role, script, directory, pipe))
    }
}
