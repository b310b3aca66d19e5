//! A host that performs the supervisor's actions on paper, and panics at one that breaks a rule.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::signal::Signal;

use crate::definition::{Definition, LogScript};
use crate::lasagna::tain::Tain;
use crate::proto::{Command, ProcessFlags, ServiceKey, Status, Target};
use crate::supervisor::{
    Action, Ending, Entry, Host, Moment, Notice, Refusal, Role, Scan, Script, ServiceId, Supervisor, Task,
};
use crate::sys::process::{Exit, Pid};

pub const PLAIN: Definition =
    Definition { log_script: LogScript::Absent, flag_down: false, flag_once: false };
pub const LOGGED: Definition = Definition { log_script: LogScript::Executable, ..PLAIN };

/// A service directory's place in the base.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Dir(pub usize);

impl Dir {
    fn key(self) -> ServiceKey {
        ServiceKey { device: 1, inode: self.0 as u64 }
    }

    pub fn named(self, name: &str) -> Entry {
        Entry { key: self.key(), name: OsStr::new(name).into() }
    }
}

/// A script that runs.
#[derive(Clone, Debug)]
pub struct Running {
    pub dir: Dir,
    pub role: Role,
    pub script: Script,
    pub signals: Vec<Signal>,
    began: Moment,
}

/// What the rules allow a main process or a logger next.
#[derive(Default)]
struct Ledger {
    reset_owed: Option<Ending>,
    no_start_before: Option<Moment>,
    starts: usize,
}

/// An activated service.
struct Held {
    id: ServiceId,
    ledgers: [Ledger; 2],
    pipe_is_open: bool,
    unread: u32,
}

pub struct World {
    pub rules: Supervisor,
    pub now: Moment,
    pub sticky: Vec<bool>,
    pub forks_fail: bool,
    pub running: BTreeMap<Pid, Running>,
    pub notices: Vec<Notice>,
    definitions: Vec<Definition>,
    held: BTreeMap<Dir, Held>,
    last_pid: u32,
}

/// What a test does.
impl World {
    /// A base in which every directory is active, after the first scan and the first starts.
    pub fn start(definitions: &[Definition]) -> Self {
        let mut world = Self {
            rules: Supervisor::default(),
            now: Moment::ORIGIN + Duration::from_secs(100),
            sticky: vec![true; definitions.len()],
            forks_fail: false,
            running: BTreeMap::new(),
            notices: Vec::new(),
            definitions: definitions.to_vec(),
            held: BTreeMap::new(),
            last_pid: 1,
        };
        world.scan();
        world.wait(0);
        world
    }

    pub fn tell<T>(&mut self, event: impl FnOnce(&mut Supervisor, Moment) -> T) -> T {
        let answer = event(&mut self.rules, self.now);
        while let Some(action) = self.rules.next_action() {
            match action {
                Action::Activate(entry) => self.activate(entry),
                Action::For(id, task) => self.perform(id, task),
            }
        }
        self.check_statuses();
        answer
    }

    pub fn scan(&mut self) {
        let active = self.dirs().filter(|dir| self.sticky[dir.0]).map(|dir| dir.named(&dir.0.to_string()));
        let scan = Scan { active: active.collect(), ..Scan::default() };
        self.tell(|rules, now| rules.scanned(scan, now));
    }

    pub fn set_sticky(&mut self, dir: Dir, sticky: bool) {
        self.sticky[dir.0] = sticky;
        self.scan();
    }

    pub fn command(&mut self, dir: Dir, command: Command, target: Target) -> Result<(), Refusal> {
        // The one exception to the restart spacing.
        for role in [Role::Main, Role::Logger] {
            let addressed = match command {
                Command::Up | Command::Once => target.logger == (role == Role::Logger),
                command => command == Command::UpBoth && !target.logger,
            };
            if addressed
                && self.pid(dir, role).is_none()
                && self.flags(dir, role).contains(ProcessFlags::WANT_DOWN)
            {
                self.ledger(dir, role).no_start_before = None;
            }
        }
        self.tell(|rules, now| rules.command(dir.key(), command, target, now))
    }

    pub fn end(&mut self, pid: Pid, exit: Exit) {
        let Running { dir, role, script, began, .. } = self.running.remove(&pid).unwrap();
        if script == Script::Start {
            self.ledger(dir, role).reset_owed = Some(Ending { pid, exit, uptime: self.now.since(began) });
        }
        self.tell(|rules, now| rules.exited(pid, exit, now));
    }

    /// Ends whichever script runs for `role`.
    pub fn finish(&mut self, dir: Dir, role: Role) {
        self.end(self.pid(dir, role).unwrap(), Exit::Code(0));
    }

    /// Lets time pass, meeting each deadline on the way.
    pub fn wait(&mut self, milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        for _ in 0..10_000 {
            let Some(deadline) = self.rules.next_deadline().filter(|&deadline| deadline <= end) else {
                self.now = end;
                return;
            };
            self.now = self.now.max(deadline);
            assert!(self.tell(Supervisor::tick), "a deadline came with nothing to do");
        }
        panic!("a deadline keeps coming, so the daemon would spin");
    }

    pub fn set_unread(&mut self, dir: Dir, bytes: u32) {
        self.held.entry(dir).and_modify(|held| held.unread = bytes);
    }
}

/// What a test sees.
impl World {
    pub fn dirs(&self) -> impl Iterator<Item = Dir> + use<> {
        (0..self.definitions.len()).map(Dir)
    }

    pub fn status(&self, dir: Dir) -> Option<Status> {
        self.rules.status(dir.key(), &Host { pid: None, started: Moment::ORIGIN }, |_| Tain::ZERO)
    }

    pub fn flags(&self, dir: Dir, role: Role) -> ProcessFlags {
        let process = |status: Status| if role == Role::Main { Some(status.main) } else { status.log };
        self.status(dir).and_then(process).map(|process| process.flags).unwrap_or_default()
    }

    pub fn pid(&self, dir: Dir, role: Role) -> Option<Pid> {
        self.running.iter().find(|(_, it)| (it.dir, it.role) == (dir, role)).map(|(&pid, _)| pid)
    }

    pub fn signals(&self, dir: Dir, role: Role) -> &[Signal] {
        &self.running[&self.pid(dir, role).unwrap()].signals
    }

    pub fn starts(&self, dir: Dir, role: Role) -> usize {
        self.held[&dir].ledgers[role as usize].starts
    }

    pub fn name(&self, dir: Dir) -> &OsStr {
        self.rules.name(self.held[&dir].id)
    }

    pub fn unread(&self, dir: Dir) -> u32 {
        self.held[&dir].unread
    }

    pub fn pipe_is_open(&self, dir: Dir) -> bool {
        self.held[&dir].pipe_is_open
    }
}

/// The host, and the rules.
impl World {
    fn ledger(&mut self, dir: Dir, role: Role) -> &mut Ledger {
        &mut self.held.get_mut(&dir).unwrap().ledgers[role as usize]
    }

    fn activate(&mut self, entry: Entry) {
        assert!(!self.rules.is_shutting_down(), "activated during a shutdown");
        let dir = Dir(entry.key.inode as usize);
        let id = self.rules.activated(entry, self.definitions[dir.0], self.now);
        let held = Held { id, ledgers: Default::default(), pipe_is_open: true, unread: 0 };
        assert!(self.held.insert(dir, held).is_none(), "activated twice");
    }

    fn perform(&mut self, id: ServiceId, task: Task) {
        let (&dir, _) = self.held.iter().find(|(_, held)| held.id == id).expect("a task after the release");
        match task {
            Task::Spawn(role, script) => {
                let outcome = self.spawn(dir, role, script);
                self.rules.spawned(id, role, outcome, self.now);
            }
            Task::Signal(pid, signal, _) => {
                let process = self.running.get_mut(&pid).expect("signalled a pid that may be anyone's");
                assert_eq!(process.dir, dir);
                let reaches_reset = matches!(signal, Signal::SIGKILL | Signal::SIGCONT);
                assert!(process.script == Script::Start || reaches_reset, "{signal} to a reset");
                process.signals.push(signal);
            }
            Task::CloseLogInput => {
                self.assert_at_rest(dir, Role::Main);
                self.held.get_mut(&dir).unwrap().pipe_is_open = false;
            }
            Task::MeasureLog => self.rules.log_measured(id, self.held[&dir].unread, self.now),
            Task::EmptyLogIfFull => {
                assert!(self.pipe_is_open(dir), "only a main that may be stuck is worth losing lines for");
                self.set_unread(dir, 0);
            }
            Task::Release => {
                self.assert_at_rest(dir, Role::Main);
                self.assert_at_rest(dir, Role::Logger);
                let bytes = self.held.remove(&dir).unwrap().unread;
                if bytes > 0 && self.definitions[dir.0].has_logger() {
                    assert_eq!(self.notices.last(), Some(&Notice::LogAbandoned { bytes }), "a silent loss");
                }
                self.rules.released(id);
            }
            Task::Report(notice) => self.notices.push(notice),
        }
    }

    fn spawn(&mut self, dir: Dir, role: Role, script: Script) -> nix::Result<Pid> {
        assert_eq!(self.pid(dir, role), None, "two at once");
        assert!(role == Role::Logger || self.pipe_is_open(dir), "main ran without its pipe");
        let (now, forks_fail) = (self.now, self.forks_fail);
        let ledger = self.ledger(dir, role);
        assert_eq!(
            script,
            ledger.reset_owed.map_or(Script::Start, Script::Reset),
            "one reset for each start"
        );
        if forks_fail {
            return Err(Errno::EAGAIN);
        }
        ledger.reset_owed = None;
        if script == Script::Start {
            assert!(ledger.no_start_before.is_none_or(|earliest| earliest <= now), "restarted too soon");
            ledger.no_start_before = Some(now + Duration::from_secs(1));
            ledger.starts += 1;
        }
        self.last_pid += 1;
        let pid = Pid::new(self.last_pid).unwrap();
        self.running.insert(pid, Running { dir, role, script, signals: Vec::new(), began: now });
        Ok(pid)
    }

    fn assert_at_rest(&mut self, dir: Dir, role: Role) {
        assert_eq!(self.pid(dir, role), None, "{role:?} still runs");
        assert_eq!(self.ledger(dir, role).reset_owed, None, "{role:?} is owed a reset");
    }

    fn check_statuses(&self) {
        for dir in self.dirs() {
            let status = self.status(dir);
            assert_eq!(status.is_some(), self.held.contains_key(&dir));
            assert_eq!(status.and_then(|status| status.main.pid), self.pid(dir, Role::Main));
            assert_eq!(status.and_then(|status| status.log?.pid), self.pid(dir, Role::Logger));
        }
        for process in self.running.values() {
            let flags = self.flags(process.dir, process.role);
            assert_eq!(flags.contains(ProcessFlags::IS_RESET), process.script != Script::Start);
        }
    }
}
