//! A *policy* holds the rules that `service.conf` adds to the cycle of the main process: readiness,
//! health checks, restart delays and timeouts. A service without settings or dependents normally
//! has no policy.
//!
//! The rules themselves are in the submodules. [`Policy`] passes the events of the main process on
//! to them, and blocks its next script when one of them requires that.

mod checker;
pub(crate) mod exit;
mod health;
pub(crate) mod pending_stop;
mod queries;
pub(crate) mod readiness;
mod restart;
mod run;
pub(crate) mod stall;
pub(crate) mod stopping;

use std::ffi::OsStr;
use std::rc::Rc;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::action::{ActionQueue, LogEvent, ServiceAction};
use super::process::{Event, Phase, Process};
use super::start_conditions::{BlockReason, StartConditions};
use super::state::Reason;
use super::time::MonoTime;
use crate::definition::settings::{KillScope, RESTART_SPACING, Settings};
use crate::serialize::stored;
use crate::sys::process::{Exit, SignalNumber};
use checker::Checker;
use pending_stop::PendingStop;
use readiness::{Notification, NotifyChannel, Readiness};
use restart::RestartHistory;
use run::{MainRun, RunContext};
use stall::StallWatch;
use stopping::{KillTimer, LeftoverWait, Leftovers};

/// How long a reset script may take in a forced shutdown.
const FORCED_RESET_TIMEOUT: Duration = Duration::from_secs(1);

/// The lasting result of the last run, if it has one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum RunOutcome {
    /// The state follows from the process alone.
    #[default]
    Undecided,
    /// A one-shot has succeeded, and has not been stopped.
    Done,
    /// The main process failed, and is not restarted.
    Failed,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Policy {
    /// The latest valid settings, which may be newer than the current run.
    pub settings: Rc<Settings>,
    pub start_conditions: StartConditions,
    /// The last `STATUS=` of the last run.
    pub status: Option<Rc<OsStr>>,
    /// The last error that the last run reported.
    pub error: Option<Rc<OsStr>>,
    pub pending_stop: Option<PendingStop>,
    pub stall: Option<StallWatch>,
    /// A repeated SIGINT has forced the shutdown.
    pub is_forced: bool,
    /// The policy was changed from outside at this time, so `advance` is due.
    pub review_at: Option<MonoTime>,
    /// After a crash, no script of the main process runs until the logger has restarted, or until
    /// this time.
    pub awaits_logger: Option<MonoTime>,
    /// The service has a dependent.
    is_needed: bool,
    /// Set while the main process runs.
    run: Option<MainRun>,
    checker: Checker,
    leftover_wait: Option<LeftoverWait>,
    /// Times the reset script against `reset-timeout`.
    reset_timer: KillTimer,
    restarts: RestartHistory,
    outcome: RunOutcome,
    /// The block reason that was last reported, so that each is reported once.
    reported_block_reason: Option<BlockReason>,
    has_closed_listeners: bool,
}

stored!(struct Policy {
    settings, start_conditions, status, awaits_logger, is_needed, run, checker, leftover_wait,
    reset_timer, restarts, outcome, has_closed_listeners; review_at, reported_block_reason
} since 2 { error, pending_stop, stall, is_forced });
stored!(enum RunOutcome { 0 => Undecided, 1 => Done, 2 => Failed });

/// Blocks a service that has dependencies until the graph has been rebuilt to look them up.
fn initial_dependency_block(settings: &Settings) -> Option<BlockReason> {
    if settings.needs.is_empty() {
        None
    } else {
        Some(BlockReason::UnresolvedDependencies)
    }
}

/// The events that reach a policy. The exit of the main process is in `exit.rs`.
impl Policy {
    /// Creates the policy of a service that has had none so far. The main process may already be
    /// running.
    pub fn new(main: &Process, now: MonoTime) -> Self {
        let mut policy = Self::default();
        match main.phase() {
            Phase::Running { .. } => {
                let run = policy.run.insert(MainRun::new(
                    Rc::clone(&policy.settings),
                    Readiness::Presumed,
                ));
                if !main.is_wanted_up() {
                    run.mark_stopping(now);
                } else if !main.is_in_service() {
                    run.mark_stopping_without_timeout();
                }
            }
            Phase::Resetting { .. } => policy.reset_timer = KillTimer::started_at(main.since()),
            Phase::Idle | Phase::Spawning(_) | Phase::ResetOwed(_) => {}
        }
        policy
    }

    /// Replaces the settings. A shorter `restart-delay` also shortens a delay that is in progress.
    pub fn configure(&mut self, settings: Rc<Settings>, main: &mut Process, now: MonoTime) {
        main.limit_next_start(now + settings.restart_delay.max);
        if settings.needs != self.settings.needs {
            self.start_conditions.dependency_block = initial_dependency_block(&settings);
        }
        if let Some(run) = &mut self.run
            && settings != self.settings
        {
            run.drop_removed_limits(&settings);
        }
        self.settings = settings;
    }

    /// Shortens the stop and reset timeouts, for a forced shutdown.
    pub fn force_stop(&mut self) {
        self.is_forced = true;
        let settings = Rc::make_mut(&mut self.settings);
        settings.stop_timeout = Some(Duration::ZERO);
        let reset_timeout = settings.reset_timeout.unwrap_or(Duration::MAX);
        settings.reset_timeout = Some(reset_timeout.min(FORCED_RESET_TIMEOUT));
    }

    pub fn set_needed(&mut self, is_needed: bool, main: &Process, now: MonoTime) {
        self.is_needed = is_needed;
        if is_needed && let Some(run) = &mut self.run {
            run.readiness.mark_needed(main.since(), now);
        }
    }

    /// Passes an event to the main process, and reacts to its change of phase. Returns the status
    /// for perpd to exit with, if the event was the final exit of an essential service.
    pub fn handle(
        &mut self,
        main: &mut Process,
        event: Event,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> Option<Exit> {
        let before = main.phase();
        let was_in_service = main.is_in_service();
        main.handle(event, now, actions);
        match (before, main.phase(), event) {
            (Phase::Spawning(_), Phase::Running { .. }, _) => {
                let readiness = Readiness::at_start(self.settings.ready, self.is_needed);
                self.run = Some(MainRun::new(Rc::clone(&self.settings), readiness));
                self.status = None;
                self.error = None;
            }
            (Phase::Running { .. }, Phase::ResetOwed(exit_info), _) => {
                return self.main_exited(main, exit_info, was_in_service, now, actions);
            }
            (Phase::Spawning(_), Phase::Resetting { .. }, _) => {
                self.reset_timer = KillTimer::started_at(now)
            }
            (Phase::Resetting { .. }, Phase::Idle, _) => self.reset_timer = KillTimer::default(),
            (_, _, Event::Signal(signal, _)) => self.signal_sent(signal, now, actions),
            _ => {}
        }
        None
    }

    fn signal_sent(&mut self, signal: SignalNumber, now: MonoTime, actions: &mut ActionQueue) {
        if let Some(run) = &mut self.run {
            run.sent_signals.add(signal);
        }
        // An operator's SIGKILL also ends the time that leftovers have to exit.
        if let Some(leftover_wait) = &mut self.leftover_wait
            && signal == Signal::SIGKILL
        {
            leftover_wait.kill(now, actions);
        }
    }

    /// Call this before the main process gets an up command. A service that was wanted down begins
    /// with an empty restart history.
    pub fn prepare_for_up_command(&mut self, main: &mut Process, now: MonoTime) {
        self.start_conditions.resource_error = None;
        self.reported_block_reason = None;
        if !main.is_wanted_up() && self.outcome != RunOutcome::Done {
            self.restarts = RestartHistory::default();
            self.outcome = RunOutcome::Undecided;
            main.limit_next_start(now + RESTART_SPACING);
        }
    }

    pub fn stop(
        &mut self,
        main: &mut Process,
        scope: KillScope,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        main.want_down();
        self.outcome = RunOutcome::Undecided;
        self.start_conditions.resource_error = None;
        if self.run.is_none() {
            // A reset script that is paused must be continued, so that it can finish.
            main.signal(Signal::SIGCONT, scope, now, actions);
        }
        self.with_run(main, now, actions, |run, context| run.stop(scope, context));
    }

    pub fn notified(
        &mut self,
        main: &mut Process,
        notification: Notification,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        match notification {
            Notification::Status(text) => self.status = Some(text),
            Notification::Error(text) => self.error = Some(text),
            Notification::ExtendTimeout(duration) if self.run.is_none() => {
                if let Some(leftover_wait) = &mut self.leftover_wait {
                    leftover_wait.extend(now + duration);
                }
            }
            Notification::RestartReset => self.restarts = RestartHistory::default(),
            _ => self.with_run(main, now, actions, |run, context| {
                run.notified(&notification, context)
            }),
        }
    }

    pub fn handle_check(
        &mut self,
        main: &mut Process,
        event: Event,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        match event {
            Event::Spawned(outcome) => self.checker.spawned(outcome.ok(), now),
            Event::Exited(exit) => {
                if let Some(result) = self.checker.exited(exit) {
                    self.with_run(main, now, actions, |run, context| {
                        run.check_finished(result, context)
                    });
                }
            }
            Event::Skipped => self.checker.spawned(None, now),
            Event::Due | Event::Signal(..) => {}
        }
    }

    pub fn leftovers_found(
        &mut self,
        leftovers: Leftovers,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        if let Some(wait) = self.leftover_wait {
            self.leftover_wait = wait.found(leftovers, self.settings.stop_timeout, now, actions);
        }
    }

    /// Closes the listening sockets once the main process has finished. Call it only during a
    /// deactivation.
    pub fn close_listeners_if_finished(&mut self, main: &Process, actions: &mut ActionQueue) {
        if main.is_finished() && !self.has_closed_listeners {
            self.has_closed_listeners = true;
            actions.push(ServiceAction::CloseListeners);
        }
    }

    /// Takes each step that is possible now.
    pub fn advance(&mut self, main: &mut Process, now: MonoTime, actions: &mut ActionQueue) {
        self.review_at = None;
        if self.awaits_logger.is_some_and(|until| until <= now) {
            self.awaits_logger = None;
        }
        self.with_run(main, now, actions, MainRun::advance);
        if !self.run.as_ref().is_some_and(|run| run.runs_checks(now)) {
            self.checker.schedule(None, actions);
        }
        if let Some(leftover_wait) = &mut self.leftover_wait {
            leftover_wait.advance(now, actions);
        }
        if self
            .reset_timer
            .take_expiry(self.settings.reset_timeout, now)
        {
            actions.report(LogEvent::ResetTimedOut);
            let scope = self.settings.kill.min(KillScope::Group);
            main.signal(Signal::SIGKILL, scope, now, actions);
        }
    }

    /// Calls `act` with the current run. Does nothing if the main process is not running.
    fn with_run(
        &mut self,
        main: &mut Process,
        now: MonoTime,
        actions: &mut ActionQueue,
        act: impl FnOnce(&mut MainRun, &mut RunContext),
    ) {
        let Some(run) = &mut self.run else {
            return;
        };
        let mut context = RunContext {
            main,
            checker: &mut self.checker,
            settings: &self.settings,
            now,
            actions,
        };
        act(run, &mut context);
    }

    /// Remembers the block reason in `reason`, or that it has none. Returns whether that differs
    /// from the previous call.
    pub fn note_block_reason(&mut self, reason: &Reason) -> bool {
        let block_reason = match reason {
            Reason::BlockReason(block_reason) => Some(block_reason.clone()),
            Reason::After(_) | Reason::PendingStop => None,
        };
        let has_changed = block_reason != self.reported_block_reason;
        self.reported_block_reason = block_reason;
        has_changed
    }
}

/// Saving and restoring.
impl Policy {
    /// Clears the fields that change while a service simply keeps running.
    pub fn clear_volatile(&mut self) {
        self.checker = Checker::default();
        self.status = None;
        self.awaits_logger = None;
        self.start_conditions.resource_error = None;
        self.error = None;
        self.stall = None;
        if let Some(run) = &mut self.run {
            run.clear_monitor();
        }
        if let Some(leftover_wait) = &mut self.leftover_wait {
            leftover_wait.clear_next_poll();
        }
    }

    pub fn mark_channel_lost(&mut self, lost: NotifyChannel) {
        if let Some(run) = &mut self.run {
            run.mark_channel_lost(lost);
        }
    }

    /// Rebuilds the fields that are not saved, and reschedules the actions that the previous perpd
    /// had not answered.
    pub fn after_restore(&mut self, now: MonoTime) {
        self.review_at = Some(now);
        self.start_conditions.dependency_block = initial_dependency_block(&self.settings);
        self.checker.spawned(None, now);
        if let Some(leftover_wait) = &mut self.leftover_wait {
            leftover_wait.after_restore(now);
        }
        // Decoding makes two copies of equal settings. Share them again, to save memory.
        if let Some(run) = &mut self.run
            && run.start_settings == self.settings
        {
            run.start_settings = Rc::clone(&self.settings);
        }
    }
}
