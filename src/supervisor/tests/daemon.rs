//! A simulated daemon. It performs the supervisor's actions on a model, and panics if one breaks a
//! rule.
//!
//! The model tracks readiness and dependencies by itself, so that it does not share the
//! supervisor's mistakes.

use std::rc::Rc;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::signal::Signal::{SIGCONT, SIGKILL};

use super::world::{Dir, World};
use crate::definition::Layout;
use crate::definition::settings::{KillScope, Ready, Settings};
use crate::proto::State;
use crate::supervisor::{
    BaseEntry, Configuration, ExitInfo, Leftovers, LogEvent, MonoTime, Reason, Role, Script,
    ServiceAction, ServiceId, Trigger, Wait,
};
use crate::sys::process::{Exit, Pid, SignalNumber};

pub const SECOND: Duration = Duration::from_secs(1);

/// A script that runs.
#[derive(Clone, Debug)]
pub struct RunningScript {
    pub dir: Dir,
    pub role: Role,
    pub script: Script,
    pub signals: Vec<SignalNumber>,
    /// The scope of the last signal.
    pub scope: KillScope,
    began: MonoTime,
}

impl RunningScript {
    fn is_main_start(&self) -> bool {
        self.role == Role::Main && self.script == Script::Start
    }
}

/// The history of one process, which determines what the supervisor may do with it next.
#[derive(Default)]
pub struct ProcessModel {
    pub reset_owed: Option<ExitInfo>,
    pub no_start_before: Option<MonoTime>,
    pub starts: usize,
}

/// An activated service.
pub struct ServiceModel {
    pub id: ServiceId,
    /// One model for each `Role`, indexed by `role as usize`.
    pub processes: [ProcessModel; 3],
    pub pipe_is_open: bool,
    pub unread: u32,
    pub state_and_reason: (State, Reason),
    /// A client's wait, and its result once it has one.
    pub wait: Option<(Wait, Option<bool>)>,
    /// The last valid settings.
    pub settings: Rc<Settings>,
    /// The settings that the running main process was started with.
    pub start_settings: Option<Rc<Settings>>,
    pub is_ready: bool,
    pub is_stopped: bool,
    pub is_deactivating: bool,
    /// When leftovers were killed, as long as they may still be alive.
    pub leftovers_since: Option<MonoTime>,
    /// When the main process first got its stop signal.
    pub stopped_at: Option<MonoTime>,
    /// The main process has been sent SIGKILL, so its leftovers may be killed too.
    pub is_killed: bool,
}

impl World {
    pub(super) fn process_model(&mut self, dir: Dir, role: Role) -> &mut ProcessModel {
        &mut self.service_mut(dir).processes[role as usize]
    }

    pub(super) fn service_mut(&mut self, dir: Dir) -> &mut ServiceModel {
        self.services.get_mut(&dir).unwrap()
    }

    pub(super) fn dir_of(&self, id: ServiceId) -> Dir {
        let view = self
            .supervisor
            .view(id)
            .expect("an action after the release");
        Dir(view.key.inode as usize)
    }

    pub fn has_killed_leftovers(&self, dir: Dir) -> bool {
        self.services[&dir].leftovers_since.is_some()
    }

    pub(super) fn activate(&mut self, entry: BaseEntry) {
        assert!(
            !self.supervisor.is_shutting_down(),
            "activated during a shutdown"
        );
        let dir = Dir(entry.key.inode as usize);
        let service = ServiceModel {
            id: self
                .supervisor
                .activated(entry, self.definitions[dir.0], self.now),
            processes: Default::default(),
            pipe_is_open: true,
            unread: 0,
            state_and_reason: (State::Down, Reason::After(Trigger::Activation)),
            wait: None,
            settings: Rc::default(),
            start_settings: None,
            is_ready: false,
            is_stopped: false,
            is_deactivating: false,
            leftovers_since: None,
            stopped_at: None,
            is_killed: false,
        };
        assert!(
            self.services.insert(dir, service).is_none(),
            "activated twice"
        );
        self.configure(dir);
    }

    pub(super) fn configure(&mut self, dir: Dir) {
        let files = self.files[dir.0].clone();
        let service = self.services.get_mut(&dir).unwrap();
        match &files {
            Configuration::Plain => service.settings = Rc::default(),
            Configuration::Valid(settings) => service.settings = Rc::clone(settings),
            Configuration::Invalid(_) => {}
        }
        // A shorter delay cuts a wait short.
        let soonest = self.now + service.settings.restart_delay.max;
        service.processes[Role::Main as usize].no_start_before = service.processes
            [Role::Main as usize]
            .no_start_before
            .map(|at| at.min(soonest));
        self.supervisor.configured(service.id, files, self.now);
        self.supervisor.retry_if_refused(service.id, self.now);
    }

    pub(super) fn note_end(&mut self, pid: Pid, exit: Exit) {
        let RunningScript {
            dir,
            role,
            script,
            began,
            signals,
            ..
        } = self.running.remove(&pid).unwrap();
        let uptime = self.now.since(began);
        let service = self.services.get_mut(&dir).unwrap();
        // Only a successful exit in a run that is not being stopped can make the service ready.
        let ready = match &service.start_settings {
            Some(settings) if exit == Exit::Code(0) && !service.is_stopped => Some(settings.ready),
            _ => None,
        };
        match (role, script) {
            (Role::Check, _) => {
                service.is_ready |= ready == Some(Ready::Check) && signals.is_empty()
            }
            (_, Script::Start) => {
                service.processes[role as usize].reset_owed = Some(ExitInfo { pid, exit, uptime })
            }
            (_, Script::Reset(_)) => {}
        }
        if (role, script) == (Role::Main, Script::Start) {
            service.start_settings = None;
            service.is_ready = ready == Some(Ready::Exit);
            service.processes[Role::Main as usize].no_start_before =
                Some(began + service.settings.restart_delay.min.min(SECOND));
        }
    }

    pub(super) fn perform(&mut self, id: ServiceId, service_action: ServiceAction) {
        let dir = self.dir_of(id);
        let now = self.now;
        match service_action {
            ServiceAction::Spawn(role, script) => self.spawn(id, dir, role, script),
            ServiceAction::Signal(pid, signal, scope) => self.signal(dir, pid, signal, scope),
            ServiceAction::PollLeftovers(_) => {
                // Zombies may be killed at any time.
                self.service_mut(dir).is_killed |= self.leftovers == Leftovers::MaybeZombies;
                self.supervisor.leftovers_found(id, self.leftovers, now);
            }
            ServiceAction::KillLeftovers(_) => {
                self.assert_may_be_killed(dir);
                self.service_mut(dir).leftovers_since = Some(now);
            }
            ServiceAction::MeasureStall => {
                self.supervisor
                    .stall_measured(id, self.services[&dir].unread, now)
            }
            ServiceAction::PollKilledLeftovers(_) => {
                if self.leftovers != Leftovers::Alive {
                    self.service_mut(dir).leftovers_since = None;
                }
                self.supervisor.leftovers_found(id, self.leftovers, now);
            }
            ServiceAction::CloseListeners => self.assert_idle(dir, Role::Main),
            ServiceAction::CloseLogInput => {
                self.assert_idle(dir, Role::Main);
                self.service_mut(dir).pipe_is_open = false;
            }
            ServiceAction::MeasureLog => {
                self.supervisor
                    .log_measured(id, self.services[&dir].unread, now)
            }
            ServiceAction::EmptyLogIfFull => {
                assert!(
                    self.pipe_is_open(dir),
                    "log lines were discarded though main cannot be blocked on the pipe"
                );
                self.set_unread(dir, 0);
            }
            ServiceAction::Release => {
                for role in [Role::Main, Role::Logger, Role::Check] {
                    self.assert_idle(dir, role);
                }
                let ServiceModel {
                    unread: bytes,
                    settings,
                    ..
                } = self.services.remove(&dir).unwrap();
                if self.supervisor.is_shutting_down() {
                    self.released_settings.insert(dir, settings);
                }
                if bytes > 0 && self.definitions[dir.0].has_logger() {
                    assert_eq!(
                        self.log_events.last(),
                        Some(&LogEvent::LogAbandoned { bytes }),
                        "log lines were lost without a report"
                    );
                }
                self.supervisor.released(id, now);
            }
            ServiceAction::Report(log_event) => {
                if log_event == LogEvent::Deactivating {
                    self.assert_not_needed_in_shutdown(dir);
                    self.service_mut(dir).is_deactivating = true;
                }
                self.log_events.push(log_event);
            }
            ServiceAction::Changed(change) if change.role == Role::Main => {
                let service = self.service_mut(dir);
                if let Some((wait, wait_result @ None)) = &mut service.wait {
                    *wait_result = wait.observe(&change, now);
                }
                service.state_and_reason = (change.state, change.reason);
            }
            ServiceAction::Changed(_) => {}
        }
    }

    fn signal(&mut self, dir: Dir, pid: Pid, signal: SignalNumber, scope: KillScope) {
        if signal == SIGKILL
            && self
                .running
                .get(&pid)
                .is_some_and(|process| process.is_main_start())
        {
            self.assert_may_be_killed(dir);
            self.service_mut(dir).is_killed = true;
        }
        let process = self
            .running
            .get_mut(&pid)
            .expect("signalled a pid that may belong to an unrelated process");
        assert_eq!(process.dir, dir);
        assert!(
            process.script == Script::Start || signal == SIGKILL || signal == SIGCONT,
            "{signal} to a reset"
        );
        process.signals.push(signal);
        process.scope = scope;
        let service = self.services.get_mut(&dir).unwrap();
        if process.role == Role::Main
            && signal == service.settings.stop_signal
            && !self.is_manual_signal
        {
            assert!(
                service.is_deactivating || !self.supervisor.is_shutting_down(),
                "stopped out of turn"
            );
            service.is_ready = false;
            service.is_stopped = true;
            service.stopped_at.get_or_insert(self.now);
        }
    }

    fn spawn(&mut self, id: ServiceId, dir: Dir, role: Role, script: Script) {
        assert_eq!(
            self.pid(dir, role),
            None,
            "two processes of one role run at once"
        );
        assert!(
            role == Role::Logger || self.pipe_is_open(dir),
            "main ran without its pipe"
        );
        let now = self.now;
        let is_main_start = role == Role::Main && script == Script::Start;
        let owed = self.process_model(dir, role).reset_owed;
        assert_eq!(
            script,
            owed.map_or(Script::Start, Script::Reset),
            "one reset for each start"
        );
        self.assert_allowed(dir, role, script);
        if is_main_start
            && self.addresses_are_taken
            && !self.services[&dir].settings.listen.is_empty()
        {
            return self
                .supervisor
                .refused(id, "taken".into(), Errno::EADDRINUSE, now);
        }
        if self.forks_fail {
            return self.supervisor.spawned(id, role, Err(Errno::EAGAIN), now);
        }
        let process_model = self.process_model(dir, role);
        process_model.reset_owed = None;
        if script == Script::Start {
            assert!(
                process_model
                    .no_start_before
                    .is_none_or(|earliest| earliest <= now),
                "restarted too soon"
            );
            process_model.no_start_before = (role == Role::Logger).then_some(now + SECOND);
            process_model.starts += 1;
        } else if self.definitions[dir.0].layout == Layout::Foreign {
            return self.supervisor.skipped(id, role, now);
        }
        if is_main_start {
            let is_needed = self.supervisor.view(id).unwrap().is_needed;
            let service = self.service_mut(dir);
            service.start_settings = Some(Rc::clone(&service.settings));
            service.stopped_at = None;
            service.is_killed = false;
            service.is_ready = service.settings.ready == Ready::Started && !is_needed;
            service.is_stopped = false;
        }
        self.last_pid += 1;
        let pid = Pid::new(self.last_pid).unwrap();
        self.running.insert(
            pid,
            RunningScript {
                dir,
                role,
                script,
                signals: Vec::new(),
                scope: KillScope::Process,
                began: now,
            },
        );
        self.supervisor.spawned(id, role, Ok(pid), now);
    }
}
