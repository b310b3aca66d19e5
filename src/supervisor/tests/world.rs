//! [`World`] is a supervisor with a simulated daemon, base directory and clock. This file has the
//! methods with which a test changes the world and inspects it.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::rc::Rc;
use std::time::Duration;

use super::daemon::{RunningScript, ServiceModel};
use crate::definition::settings::{Ready, Settings};
use crate::definition::{Definition, Layout, Logger};
use crate::lasagna::tain::Tain;
use crate::proto::{Aim, Command, ProcessFlags, ServiceKey, State, Status, Target};
use crate::serialize::{Encode, Version};
use crate::supervisor::{
    Action, BaseEntry, CommandError, Configuration, DaemonIdentity, Leftovers, LogEvent, MonoTime,
    Notification, Reason, Role, Scan, Script, ServiceSnapshot, Supervisor, SupervisorSnapshot,
    Wait,
};
use crate::sys::process::{Exit, Pid, SignalNumber};

pub const PLAIN: Definition = Definition {
    layout: Layout::Perp,
    logger: None,
    flag_down: false,
    flag_once: false,
};
pub const LOGGED: Definition = Definition {
    logger: Some(Logger::Own),
    ..PLAIN
};

/// Parses the text of a `service.conf`. In `needs`, a service's name is its number.
pub fn conf(text: &str) -> Configuration {
    Configuration::Valid(Rc::new(Settings::from_bytes(text.as_bytes()).unwrap()))
}

/// The index of a service directory in the simulated base. It is also the directory's inode number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Dir(pub usize);

impl Dir {
    pub fn key(self) -> ServiceKey {
        ServiceKey {
            device: 1,
            inode: self.0 as u64,
        }
    }

    pub fn named(self, name: &str) -> BaseEntry {
        BaseEntry {
            key: self.key(),
            name: OsStr::new(name).into(),
        }
    }
}

fn round_trip<T: Encode>(value: &T) -> T {
    T::decode_exact(&value.encode_to_vec(), Version::CURRENT).unwrap()
}

/// Whether a request names its service alone, or is part of one command for several services.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Grouping {
    Alone,
    Together,
}

pub struct World {
    pub supervisor: Supervisor,
    pub now: MonoTime,
    /// Whether each directory has the sticky bit, which makes it active.
    pub sticky: Vec<bool>,
    /// The name that each directory has in the base. At first that is its number.
    pub names: Vec<usize>,
    pub forks_fail: bool,
    /// The result that the daemon gives for every poll for leftovers.
    pub leftovers: Leftovers,
    /// While this is set, the daemon cannot bind any address.
    pub addresses_are_taken: bool,
    pub running: BTreeMap<Pid, RunningScript>,
    pub log_events: Vec<LogEvent>,
    pub(super) definitions: Vec<Definition>,
    pub(super) files: Vec<Configuration>,
    pub(super) services: BTreeMap<Dir, ServiceModel>,
    /// The settings of the services that a shutdown has released.
    pub(super) released_settings: BTreeMap<Dir, Rc<Settings>>,
    pub(super) last_pid: u32,
    /// The signals being sent come from a terminate or kill command, and are not part of a stop.
    pub(super) is_manual_signal: bool,
}

/// The methods that change the world.
impl World {
    /// Creates a world in which every directory is active, and runs the first scan and the first
    /// starts.
    pub fn start(definitions: &[Definition]) -> Self {
        Self::of(
            definitions
                .iter()
                .map(|&definition| (definition, Configuration::Plain))
                .collect(),
        )
    }

    /// Like `start`, for services with these `service.conf` texts. An empty text means no file.
    pub fn with(files: &[&str]) -> Self {
        let file = |text: &&str| {
            if text.is_empty() {
                Configuration::Plain
            } else {
                conf(text)
            }
        };
        Self::of(files.iter().map(|text| (PLAIN, file(text))).collect())
    }

    pub fn of(services: Vec<(Definition, Configuration)>) -> Self {
        let (definitions, files): (Vec<_>, _) = services.into_iter().unzip();
        let mut world = Self {
            supervisor: Supervisor::default(),
            now: MonoTime::ORIGIN + Duration::from_secs(100),
            sticky: vec![true; definitions.len()],
            names: (0..definitions.len()).collect(),
            forks_fail: false,
            leftovers: Leftovers::Gone,
            addresses_are_taken: false,
            running: BTreeMap::new(),
            log_events: Vec::new(),
            definitions,
            files,
            services: BTreeMap::new(),
            released_settings: BTreeMap::new(),
            last_pid: 1,
            is_manual_signal: false,
        };
        world.scan();
        world.wait(0);
        world
    }

    /// Reports an event to the supervisor, and performs all the actions that result.
    pub fn dispatch<T>(&mut self, event: impl FnOnce(&mut Supervisor, MonoTime) -> T) -> T {
        let result = event(&mut self.supervisor, self.now);
        while let Some(action) = self.supervisor.next_action() {
            match action {
                Action::Activate(entry) => self.activate(entry),
                Action::For(id, service_action) => self.perform(id, service_action),
            }
        }
        self.is_manual_signal = false;
        self.check_statuses();
        result
    }

    pub fn scan(&mut self) {
        let active = self
            .dirs()
            .filter(|dir| self.sticky[dir.0])
            .map(|dir| dir.named(&self.names[dir.0].to_string()));
        let scan = Scan {
            active: active.collect(),
            ..Scan::default()
        };
        self.dispatch(|supervisor, now| supervisor.scanned(scan, now));
        for id in self.supervisor.active().collect::<Vec<_>>() {
            self.configure(self.dir_of(id));
        }
        self.dispatch(|_, _| ());
    }

    /// Replaces the supervisor with one that is restored from its encoded snapshots.
    fn restore(
        &mut self,
        keep: fn(ServiceSnapshot) -> ServiceSnapshot,
        supervisor_snapshot: &SupervisorSnapshot,
    ) {
        let mut snapshots = Vec::new();
        for id in self.supervisor.ids() {
            snapshots.push((id, keep(self.supervisor.snapshot(id).unwrap())));
        }
        self.supervisor = Supervisor::restore(
            round_trip(&snapshots),
            round_trip(supervisor_snapshot),
            self.now,
        );
    }

    pub fn upgrade(&mut self) {
        self.restore(|whole| whole, &self.supervisor.supervisor_snapshot());
        self.dispatch(Supervisor::resumed);
    }

    /// Simulates a crash of perpd and the recovery. Checks and clients' waits do not survive it.
    pub fn crash_and_adopt(&mut self) {
        self.running
            .retain(|_, process| process.role != Role::Check);
        for service in self.services.values_mut() {
            service.wait = None;
        }
        self.restore(
            ServiceSnapshot::without_volatile,
            &SupervisorSnapshot::default(),
        );
        self.dispatch(Supervisor::adopted);
        self.scan();
    }

    /// Changes a service's files, and scans.
    pub fn rewrite(&mut self, dir: Dir, files: Configuration) {
        self.files[dir.0] = files;
        self.scan();
    }

    /// Requests a start, stop or restart, and begins a wait as the daemon does.
    pub fn request(&mut self, dir: Dir, aim: Aim) {
        self.request_and_wait(dir, aim, Grouping::Alone);
    }

    /// Like `request`, for several services in one command.
    pub fn request_together(&mut self, dirs: &[Dir], aim: Aim) {
        for &dir in dirs {
            self.request_and_wait(dir, aim, Grouping::Together);
        }
    }

    fn request_and_wait(&mut self, dir: Dir, aim: Aim, grouping: Grouping) {
        let is_in_same_command = grouping == Grouping::Together;
        let id = self.services[&dir].id;
        self.dispatch(Supervisor::rebuild_graph_if_stale);
        let mut wait = Wait::new(aim, self.starts(dir, Role::Main) > 0);
        self.services.get_mut(&dir).unwrap().wait = None;
        if self.pid(dir, Role::Main).is_none() {
            self.process_model(dir, Role::Main).no_start_before = None;
        }
        self.dispatch(|supervisor, now| supervisor.request(id, aim, |_| is_in_same_command, now));
        let wait_result = wait.observe(
            &self.supervisor.process_report(id, Role::Main).unwrap(),
            self.now,
        );
        self.services.get_mut(&dir).unwrap().wait = Some((wait, wait_result));
    }

    /// Whether the wait reached its aim. `None` while the wait goes on.
    pub fn wait_result(&mut self, dir: Dir) -> Option<bool> {
        let service = self.services.get_mut(&dir).unwrap();
        let (wait, wait_result) = service.wait.as_mut().unwrap();
        if wait_result.is_none() && wait.deadline().is_some_and(|at| at <= self.now) {
            *wait_result = wait.observe(
                &self
                    .supervisor
                    .process_report(service.id, Role::Main)
                    .unwrap(),
                self.now,
            );
        }
        *wait_result
    }

    pub fn is_awaited(&mut self, dir: Dir) -> bool {
        self.services[&dir].wait.is_some() && self.wait_result(dir).is_none()
    }

    /// Sends a notification from the main process, if that is running.
    pub fn notify(&mut self, dir: Dir, notification: Notification) {
        let Some(service) = self.services.get_mut(&dir) else {
            return;
        };
        let id = service.id;
        let Some(start_settings) = &service.start_settings else {
            return;
        };
        service.is_ready |= !service.is_stopped
            && match start_settings.ready {
                Ready::Started => notification == Notification::Executed,
                Ready::Notify => notification == Notification::Ready,
                Ready::Descriptor(_) => notification == Notification::Newline,
                Ready::Check | Ready::Exit => false,
            };
        self.dispatch(|supervisor, now| supervisor.notified(id, notification, now));
    }

    /// Gives `new` the name of `old`, which leaves the base, and scans. `old` could come back under
    /// the name that `new` had.
    pub fn replace(&mut self, old: Dir, new: Dir) {
        self.names.swap(old.0, new.0);
        self.sticky[old.0] = false;
        self.sticky[new.0] = true;
        self.scan();
    }

    pub fn set_sticky(&mut self, dir: Dir, sticky: bool) {
        self.sticky[dir.0] = sticky;
        self.scan();
    }

    pub fn command(
        &mut self,
        dir: Dir,
        command: Command,
        target: Target,
    ) -> Result<(), CommandError> {
        // An up command for a process that is down is the one exception to the restart spacing.
        for role in [Role::Main, Role::Logger] {
            let addressed = match command {
                Command::Up | Command::Once => target.logger == (role == Role::Logger),
                command => command == Command::UpBoth && !target.logger,
            };
            if addressed
                && self.pid(dir, role).is_none()
                && self.flags(dir, role).contains(ProcessFlags::WANT_DOWN)
            {
                self.process_model(dir, role).no_start_before = None;
            }
        }
        self.is_manual_signal = matches!(command, Command::Terminate | Command::Kill);
        self.dispatch(|supervisor, now| supervisor.command(dir.key(), command, target, now))
    }

    pub fn end(&mut self, pid: Pid, exit: Exit) {
        self.note_end(pid, exit);
        self.dispatch(|supervisor, now| supervisor.exited(pid, exit, now));
    }

    /// Ends whichever script runs for `role`.
    pub fn finish(&mut self, dir: Dir, role: Role) {
        self.end(self.pid(dir, role).unwrap(), Exit::Code(0));
    }

    /// Ends the main process with `exit`, and then ends its reset script.
    pub fn crash(&mut self, dir: Dir, exit: Exit) {
        self.end(self.pid(dir, Role::Main).unwrap(), exit);
        self.finish(dir, Role::Main);
    }

    /// Advances the clock, and calls `tick` at each deadline on the way.
    pub fn wait(&mut self, milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        for _ in 0..100_000 {
            let Some(deadline) = self
                .supervisor
                .next_deadline()
                .filter(|&deadline| deadline <= end)
            else {
                self.now = end;
                return;
            };
            self.now = self.now.max(deadline);
            assert!(
                self.dispatch(Supervisor::tick),
                "a deadline came with nothing to do"
            );
        }
        panic!("a deadline keeps coming, so the daemon would spin");
    }

    pub fn set_unread(&mut self, dir: Dir, bytes: u32) {
        self.services
            .entry(dir)
            .and_modify(|service| service.unread = bytes);
    }
}

/// The methods that inspect the world.
impl World {
    pub fn dirs(&self) -> impl Iterator<Item = Dir> + use<> {
        (0..self.definitions.len()).map(Dir)
    }

    pub fn status(&self, dir: Dir) -> Option<Status> {
        self.supervisor.status(
            dir.key(),
            &DaemonIdentity {
                pid: None,
                started: MonoTime::ORIGIN,
            },
            |_, _| Tain::ZERO,
        )
    }

    pub fn flags(&self, dir: Dir, role: Role) -> ProcessFlags {
        let process = |status: Status| {
            if role == Role::Main {
                Some(status.main)
            } else {
                status.log
            }
        };
        self.status(dir)
            .and_then(process)
            .map(|process| process.flags)
            .unwrap_or_default()
    }

    pub fn pid(&self, dir: Dir, role: Role) -> Option<Pid> {
        self.running
            .iter()
            .find(|(_, process)| process.dir == dir && process.role == role)
            .map(|(&pid, _)| pid)
    }

    pub fn signals(&self, dir: Dir, role: Role) -> &[SignalNumber] {
        &self.running[&self.pid(dir, role).unwrap()].signals
    }

    pub fn starts(&self, dir: Dir, role: Role) -> usize {
        self.services[&dir].processes[role as usize].starts
    }

    /// The state of the main process and its reason, as last reported.
    pub fn state_and_reason(&self, dir: Dir) -> (State, Reason) {
        self.services[&dir].state_and_reason.clone()
    }

    pub fn state(&self, dir: Dir) -> State {
        self.state_and_reason(dir).0
    }

    /// A script that is expected to exit: a reset script, or a process that has been signalled.
    pub fn next_to_end(&self) -> Option<Pid> {
        let is_ending = |process: &RunningScript| {
            process.script != Script::Start || !process.signals.is_empty()
        };
        self.running
            .iter()
            .rfind(|(_, process)| is_ending(process))
            .map(|(&pid, _)| pid)
    }

    pub fn is_one_shot(&self, dir: Dir) -> bool {
        self.services[&dir]
            .start_settings
            .as_ref()
            .is_some_and(|start_settings| start_settings.ready == Ready::Exit)
    }

    /// Whether the main process runs with a watchdog or health checks, so that there is always a
    /// deadline.
    pub fn is_watched(&self, dir: Dir) -> bool {
        let start_settings = self
            .services
            .get(&dir)
            .and_then(|service| service.start_settings.as_ref());
        start_settings.is_some_and(|start_settings| {
            start_settings.watchdog.is_some() || start_settings.health_interval().is_some()
        })
    }

    pub fn name(&self, dir: Dir) -> &OsStr {
        self.supervisor.name(self.services[&dir].id)
    }

    pub fn unread(&self, dir: Dir) -> u32 {
        self.services[&dir].unread
    }

    pub fn pipe_is_open(&self, dir: Dir) -> bool {
        self.services[&dir].pipe_is_open
    }
}
