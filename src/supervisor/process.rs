//! The cycle that a main process and a logger each go through: start, exit, reset script, and start
//! again. [`Process::handle`] is the table of all transitions.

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

/// The delay before a failed spawn is retried.
pub(super) const FORK_RETRY: Duration = Duration::from_millis(500);

/// The position of a process in its cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// Nothing runs and no reset is owed.
    Idle,
    /// The daemon has been asked to run a script, and has not reported the result yet.
    Spawning(Script),
    /// `start` runs.
    Running { pid: Pid, paused: bool },
    /// `start` has exited and `reset` has yet to begin. This phase lasts while forks fail, or while
    /// the policy blocks the reset script.
    ResetOwed(ExitInfo),
    /// `reset` runs.
    Resetting { pid: Pid },
}

/// An input to [`Process::handle`].
#[derive(Clone, Copy, Debug)]
pub(super) enum Event {
    /// The time from [`Process::deadline`] has come.
    Due,
    Spawned(nix::Result<Pid>),
    /// The daemon did not run the script, and an immediate retry would not help.
    Skipped,
    Exited(Exit),
    /// A request to send this signal to the process.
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

/// A main process or a logger, across all its runs.
#[derive(Clone, Debug)]
pub(super) struct Process {
    pub trigger: Trigger,
    /// The state that was last reported to the daemon.
    pub reported: State,
    pub starts: u32,
    pub last_exit: Option<Exit>,
    role: Role,
    phase: Phase,
    wanted_up: bool,
    /// The next script to exit leaves the process wanted down, unless that script is a reset and
    /// `start_owed` is set.
    once: bool,
    /// `once` is to be set at the next start, so that it does not apply to the run that is being
    /// stopped.
    once_owed: bool,
    /// A command changed the process from wanted down to wanted up, and it has not started since.
    start_owed: bool,
    last_script_was_reset: bool,
    /// When the last script began.
    since: MonoTime,
    /// The earliest time for the next start.
    next_start: MonoTime,
    /// When to retry a failed spawn. Set only while forks fail.
    retry_at: Option<MonoTime>,
    failures: Failures,
}

stored!(struct Process {
    role, phase, trigger, reported, starts, last_exit, wanted_up, once, once_owed, start_owed,
    last_script_was_reset, since, next_start, retry_at
} since 2 { failures });
stored!(enum Phase {
    0 => Idle,
    1 => Spawning(script),
    2 => Running { pid, paused },
    3 => ResetOwed(exit_info),
    4 => Resetting { pid },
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

    /// Repairs a process that was loaded from saved state. The new daemon has received no spawn
    /// request, so a spawn that was in progress must be requested again.
    pub fn after_restore(&mut self, role: Role) {
        self.role = role;
        self.phase = match self.phase {
            Phase::Spawning(Script::Start) => Phase::Idle,
            Phase::Spawning(Script::Reset(exit_info)) => Phase::ResetOwed(exit_info),
            phase => phase,
        };
    }

    /// When the next script is to be run. `None` if a script is running, or none is wanted.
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

    /// Like `want_up`, for a command: a process that was down starts without waiting for the
    /// restart spacing.
    pub fn command_up(&mut self, mode: RunMode) {
        if self.is_finished() {
            self.next_start = MonoTime::ORIGIN;
        }
        if !self.wanted_up {
            self.start_owed = true;
            self.trigger = Trigger::WantedUp;
        }
        self.want_up(mode);
    }

    pub fn set_next_start(&mut self, at: MonoTime) {
        self.next_start = at;
    }

    /// Brings the next start forward to `latest`, if it was planned for later.
    pub fn limit_next_start(&mut self, latest: MonoTime) {
        self.next_start = self.next_start.min(latest);
    }

    pub fn want_down(&mut self) {
        self.wanted_up = false;
        if self.phase == Phase::Idle {
            self.retry_at = None;
        }
    }

    /// Makes the process wanted down, and sends it SIGTERM.
    pub fn stop(&mut self, scope: KillScope, now: MonoTime, actions: &mut ActionQueue) {
        self.want_down();
        self.send_stop_signal(Signal::SIGTERM.into(), scope, now, actions);
    }

    /// Sends `signal` and then SIGCONT, without which a paused process would not act on the signal.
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

    /// Whether the process has started and has been wanted up ever since. A process stays *in
    /// service* across automatic restarts, until it becomes wanted down.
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

    /// Whether nothing runs, and nothing will run without a command.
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

    /// How many runs in a row have failed. The count is 0 for a process that is wanted down.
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

    /// The flags for a status reply.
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
