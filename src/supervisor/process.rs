//! The cycle that a main process and a logger each go through: start, reset, and again.

use std::time::Duration;

use nix::sys::signal::Signal;

use super::action::{ActionQueue, ExitInfo, LogEvent, Script, ServiceAction};
use super::failures::Failures;
use super::role::Role;
use super::state::Trigger;
use super::time::MonoTime;
use crate::definition::Definition;
use crate::definition::settings::{KillScope, RESTART_SPACING};
use crate::proto::{ProcessFlags, State};
use crate::serialize::stored;
use crate::sys::process::{Exit, Pid, SignalNumber};

pub(super) const FORK_RETRY: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// Nothing runs and no reset is owed.
    Idle,
    /// The host has been asked to run a script, and has yet to say how that went.
    Spawning(Script),
    /// `start` runs.
    Running { pid: Pid, paused: bool },
    /// `start` has ended and `reset` has yet to begin. This lasts while forks fail, or a policy holds it.
    ResetOwed(ExitInfo),
    /// `reset` runs.
    Resetting { pid: Pid },
}

/// What happens to a process.
#[derive(Clone, Copy, Debug)]
pub(super) enum Event {
    /// `deadline` has come.
    Due,
    Spawned(nix::Result<Pid>),
    /// The host has not run the script, and there is no sense in asking again.
    Skipped,
    Exited(Exit),
    Signal(SignalNumber, KillScope),
}

/// Whether a process that is wanted up is restarted when it exits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RunMode {
    /// The process stays wanted up after it exits.
    Restarting,
    /// The process becomes wanted down when it exits.
    Once,
}

impl RunMode {
    /// The mode of a service's main process, which depends on `flag.once`.
    pub fn of(definition: Definition) -> Self {
        if definition.flag_once {
            Self::Once
        } else {
            Self::Restarting
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Process {
    pub trigger: Trigger,
    /// The state that the host was last told of.
    pub reported: State,
    pub starts: u32,
    pub last_exit: Option<Exit>,
    role: Role,
    phase: Phase,
    wanted_up: bool,
    /// The next script to end leaves it wanted down, unless that is a reset and a start is owed.
    once: bool,
    /// `once` is to hold from the next start on, and not for the run that is being stopped.
    once_owed: bool,
    /// It was ordered up from wanted down, and has not started since.
    start_owed: bool,
    last_script_was_reset: bool,
    /// When the last script began.
    since: MonoTime,
    next_start: MonoTime,
    /// Set while forks fail.
    retry_at: Option<MonoTime>,
    failures: Failures,
}

stored!(struct Process {
    role, phase, trigger, reported, starts, last_exit, wanted_up, once, once_owed, start_owed,
    last_script_was_reset, since, next_start, retry_at
} since 2 { failures });
stored!(enum Phase {
    0 => Idle, 1 => Spawning(script), 2 => Running { pid, paused }, 3 => ResetOwed(exit_info), 4 => Resetting { pid },
});

impl Process {
    /// A process that has never run, and is wanted down.
    pub fn new(role: Role, now: MonoTime) -> Self {
        Self {
            trigger: Trigger::Activation,
            reported: State::Inactive,
            starts: 0,
            last_exit: None,
            role,
            phase: Phase::Idle,
            wanted_up: false,
            once: false,
            once_owed: false,
            start_owed: false,
            last_script_was_reset: false,
            since: now,
            next_start: now,
            retry_at: None,
            failures: Failures::default(),
        }
    }

    /// The table of every phase and event.
    pub fn handle(&mut self, event: Event, now: MonoTime, actions: &mut ActionQueue) {
        use Phase::{Idle, ResetOwed, Resetting, Running, Spawning};
        let role = self.role;
        self.phase = match (self.phase, event) {
            (Idle, Event::Due) => self.spawn(Script::Start, actions),
            (ResetOwed(exit_info), Event::Due) => self.spawn(Script::Reset(exit_info), actions),

            (Spawning(Script::Start), Event::Spawned(Ok(pid))) => {
                self.script_began(Script::Start, now);
                (self.next_start, self.start_owed) = (now + RESTART_SPACING, false);
                (self.trigger, self.starts) = (Trigger::Start, self.starts.saturating_add(1));
                self.once |= std::mem::take(&mut self.once_owed);
                actions.report(LogEvent::Started(role, pid));
                Running { pid, paused: false }
            }
            (Spawning(reset @ Script::Reset(_)), Event::Spawned(Ok(pid))) => {
                self.script_began(reset, now);
                Resetting { pid }
            }
            (Spawning(script), Event::Spawned(Err(errno))) => {
                if self.retry_at.replace(now + FORK_RETRY).is_none() {
                    actions.report(LogEvent::CannotFork(role, errno));
                }
                match script {
                    Script::Start => {
                        self.trigger = Trigger::CannotFork;
                        self.failures.note_failed_fork();
                        Idle
                    }
                    Script::Reset(exit_info) => ResetOwed(exit_info),
                }
            }
            (Spawning(Script::Start), Event::Skipped) => {
                self.retry_at = None;
                Idle
            }
            (Spawning(reset @ Script::Reset(_)), Event::Skipped) => {
                self.script_began(reset, now);
                Idle
            }

            (Running { pid, .. }, Event::Exited(exit)) => {
                let exit_info = ExitInfo { pid, exit, uptime: now.since(self.since) };
                if self.is_in_service() {
                    self.failures.note_end(exit, exit_info.uptime);
                } else {
                    self.failures = Failures::default();
                }
                self.wanted_up &= !self.once;
                self.last_exit = Some(exit);
                if !self.trigger.is_stop() {
                    self.trigger = Trigger::Ended(exit);
                }
                actions.report(LogEvent::Ended(role, exit_info));
                ResetOwed(exit_info)
            }
            (Resetting { .. }, Event::Exited(exit)) => {
                self.wanted_up &= !self.once || self.start_owed;
                if exit != Exit::Code(0) {
                    actions.report(LogEvent::ResetFailed(role, exit));
                }
                Idle
            }

            (Running { pid, paused }, Event::Signal(signal, scope)) => {
                actions.push(ServiceAction::Signal(pid, signal, scope));
                Running { pid, paused: signal == Signal::SIGSTOP || (paused && signal != Signal::SIGCONT) }
            }
            (Resetting { pid }, Event::Signal(signal, scope))
                if signal == Signal::SIGKILL || signal == Signal::SIGCONT =>
            {
                actions.push(ServiceAction::Signal(pid, signal, scope));
                Resetting { pid }
            }

            // A reset runs to its end, and where there is no process there is nothing to signal.
            (Idle | Spawning(_) | ResetOwed(_) | Resetting { .. }, Event::Signal(..))
            // These do not occur.
            | (Spawning(_) | Running { .. } | Resetting { .. }, Event::Due)
            | (Idle | Running { .. } | ResetOwed(_) | Resetting { .. }, Event::Spawned(_) | Event::Skipped)
            | (Idle | Spawning(_) | ResetOwed(_), Event::Exited(_)) => self.phase,
        };
    }

    fn spawn(&self, script: Script, actions: &mut ActionQueue) -> Phase {
        actions.push(ServiceAction::Spawn(self.role, script));
        Phase::Spawning(script)
    }

    fn script_began(&mut self, script: Script, now: MonoTime) {
        self.last_script_was_reset = script != Script::Start;
        self.since = now;
        self.retry_at = None;
    }

    /// For a successor, whose host has not been asked for anything.
    pub fn after_restore(&mut self, role: Role) {
        self.role = role;
        self.phase = match self.phase {
            Phase::Spawning(Script::Start) => Phase::Idle,
            Phase::Spawning(Script::Reset(exit_info)) => Phase::ResetOwed(exit_info),
            phase => phase,
        };
    }

    /// When the next script is to be run, if one is.
    pub fn deadline(&self) -> Option<MonoTime> {
        let retry_at = self.retry_at.unwrap_or(MonoTime::ORIGIN);
        match self.phase {
            Phase::Idle if self.wanted_up => Some(self.next_start.max(retry_at)),
            Phase::ResetOwed(_) => Some(retry_at),
            _ => None,
        }
    }

    pub fn run_if_due(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.handle(Event::Due, now, actions);
        }
    }

    pub fn want_up(&mut self, mode: RunMode) {
        self.wanted_up = true;
        self.once = mode == RunMode::Once;
        self.once_owed = false;
    }

    pub fn set_mode_of_next_run(&mut self, mode: RunMode) {
        self.once_owed = mode == RunMode::Once;
    }

    /// As `want_up`, on someone's order: what was down need not wait out the restart spacing.
    pub fn command_up(&mut self, mode: RunMode) {
        if self.is_finished() {
            self.next_start = MonoTime::ORIGIN;
        }
        if !self.wanted_up {
            self.start_owed = true;
            self.trigger = Trigger::OrderedUp;
        }
        self.want_up(mode);
    }

    pub fn set_next_start(&mut self, at: MonoTime) {
        self.next_start = at;
    }

    pub fn limit_next_start(&mut self, latest: MonoTime) {
        self.next_start = self.next_start.min(latest);
    }

    pub fn want_down(&mut self) {
        self.wanted_up = false;
        if self.phase == Phase::Idle {
            self.retry_at = None;
        }
    }

    /// Wants it down, and tells it so.
    pub fn stop(&mut self, scope: KillScope, now: MonoTime, actions: &mut ActionQueue) {
        self.want_down();
        self.send_stop_signal(Signal::SIGTERM.into(), scope, now, actions);
    }

    /// CONT lets a paused process see the signal.
    pub fn send_stop_signal(
        &mut self,
        signal: SignalNumber,
        scope: KillScope,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        self.handle(Event::Signal(signal, scope), now, actions);
        self.signal(Signal::SIGCONT, scope, now, actions);
    }

    pub fn signal(
        &mut self,
        signal: Signal,
        scope: KillScope,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        self.handle(Event::Signal(signal.into(), scope), now, actions);
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn is_wanted_up(&self) -> bool {
        self.wanted_up
    }

    pub fn runs_once(&self) -> bool {
        self.once || self.once_owed
    }

    /// It has started, and has been wanted up ever since.
    pub fn is_in_service(&self) -> bool {
        self.starts > 0 && self.wanted_up && !self.start_owed
    }

    pub fn state(&self) -> State {
        match self.phase {
            Phase::Idle if self.wanted_up => State::Backoff,
            Phase::Idle => State::Down,
            Phase::Spawning(Script::Start) => State::Starting,
            Phase::Running { paused: true, .. } => State::Paused,
            Phase::Running { .. } if self.is_in_service() => State::Up,
            Phase::Running { .. } => State::Stopping,
            Phase::Spawning(Script::Reset(_)) | Phase::ResetOwed(_) | Phase::Resetting { .. } => {
                State::Resetting
            }
        }
    }

    /// Nothing runs, and nothing will without an order.
    pub fn is_finished(&self) -> bool {
        self.phase == Phase::Idle && !self.wanted_up
    }

    pub fn is_paused(&self) -> bool {
        matches!(self.phase, Phase::Running { paused: true, .. })
    }

    pub fn running_since(&self) -> Option<MonoTime> {
        match self.phase {
            Phase::Running { .. } => Some(self.since),
            _ => None,
        }
    }

    /// How many runs in a row have failed. It is 0 for a process that is wanted down.
    pub fn failures(&self, now: MonoTime) -> u8 {
        let uptime = self.running_since().map(|since| now.since(since));
        if self.wanted_up {
            self.failures.count(uptime)
        } else {
            0
        }
    }

    pub fn since(&self) -> MonoTime {
        self.since
    }

    pub fn pid(&self) -> Option<Pid> {
        match self.phase {
            Phase::Running { pid, .. } | Phase::Resetting { pid } => Some(pid),
            Phase::Idle | Phase::Spawning(_) | Phase::ResetOwed(_) => None,
        }
    }

    pub fn flags(&self) -> ProcessFlags {
        let mut flags = ProcessFlags::empty();
        flags.set(ProcessFlags::IS_LOG, self.role == Role::Logger);
        flags.set(ProcessFlags::IS_RESET, self.last_script_was_reset);
        flags.set(ProcessFlags::IS_ONCE, self.once);
        flags.set(ProcessFlags::PAUSED, self.is_paused());
        flags.set(ProcessFlags::WANT_DOWN, !self.wanted_up);
        flags.set(ProcessFlags::FAILING, self.retry_at.is_some());
        flags
    }
}
