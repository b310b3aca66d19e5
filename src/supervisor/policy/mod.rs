//! What settings add to main's cycle. A service that has none, and that none needs, has no policy.
//!
//! The rules are in the parts. This tells each of them what main does, and holds main back for them.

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
use std::mem;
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
use restart::Restarts;
use run::{Run, RunContext};
use stall::StallWatch;
use stopping::{Grace, LeftoverWait, Leftovers};

/// How long a reset may take in a forced shutdown.
const FORCED_RESET_TIMEOUT: Duration = Duration::from_secs(1);

/// How the last run has left the service.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Outcome {
    #[default]
    Open,
    /// A one-shot has succeeded, and has not been stopped.
    Done,
    /// It failed, and is not restarted.
    GivenUp,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Policy {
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
    /// Something was changed from outside, and `advance` is to follow.
    pub review_at: Option<MonoTime>,
    /// After a crash, main runs nothing until the logger has started anew, or until this time.
    pub awaits_logger: Option<MonoTime>,
    is_needed: bool,
    run: Option<Run>,
    checker: Checker,
    sweep: Option<LeftoverWait>,
    reset_grace: Grace,
    restarts: Restarts,
    outcome: Outcome,
    reported_obstacle: Option<BlockReason>,
    has_closed_listeners: bool,
}

stored!(struct Policy {
    settings, start_conditions, status, awaits_logger, is_needed, run, checker, sweep, reset_grace, restarts, outcome,
    has_closed_listeners; review_at, reported_obstacle
} since 2 { error, pending_stop, stall, is_forced });
stored!(enum Outcome { 0 => Open, 1 => Done, 2 => GivenUp });

/// Events.
impl Policy {
    /// For a service that has had none so far, and may be running.
    pub fn new(main: &Process, now: MonoTime) -> Self {
        let mut policy = Self::default();
        match main.phase() {
            Phase::Running { .. } => {
                let run = policy
                    .run
                    .insert(Run::new(Rc::clone(&policy.settings), Readiness::Presumed));
                if !main.is_wanted_up() {
                    run.mark_stopping(now);
                } else if !main.is_in_service() {
                    run.mark_spent();
                }
            }
            Phase::Resetting { .. } => policy.reset_grace = Grace::from(main.since()),
            Phase::Idle | Phase::Spawning(_) | Phase::ResetOwed(_) => {}
        }
        policy
    }

    pub fn configure(&mut self, settings: Rc<Settings>, main: &mut Process, now: MonoTime) {
        main.start_by(now + settings.restart_delay.most);
        if settings.needs != self.settings.needs {
            self.start_conditions.gate =
                (!settings.needs.is_empty()).then_some(BlockReason::UnknownNeeds);
        }
        if let Some(run) = self.run.as_mut().filter(|_| settings != self.settings) {
            run.relax(&settings);
        }
        self.settings = settings;
    }

    /// Shortens every timeout, for a shutdown that is not to be waited for.
    pub fn force_stop(&mut self) {
        self.is_forced = true;
        let settings = Rc::make_mut(&mut self.settings);
        settings.stop_timeout = Some(Duration::ZERO);
        settings.reset_timeout = Some(
            settings
                .reset_timeout
                .unwrap_or(Duration::MAX)
                .min(FORCED_RESET_TIMEOUT),
        );
    }

    pub fn set_needed(&mut self, is_needed: bool, main: &Process, now: MonoTime) {
        self.is_needed = is_needed;
        if let (true, Some(run)) = (is_needed, &mut self.run) {
            run.readiness.now_needed(main.since(), now);
        }
    }

    /// Passes an event on to main. The answer is how it ended, if perpd is to end with it.
    pub fn handle(
        &mut self,
        main: &mut Process,
        event: Event,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> Option<Exit> {
        let (before, was_ordered) = (main.phase(), !main.is_in_service());
        main.handle(event, now, actions);
        match (before, main.phase(), event) {
            (Phase::Spawning(_), Phase::Running { .. }, _) => {
                let readiness = Readiness::at_start(self.settings.ready, self.is_needed);
                self.run = Some(Run::new(Rc::clone(&self.settings), readiness));
                self.status = None;
                self.error = None;
            }
            (Phase::Running { .. }, Phase::ResetOwed(exit_info), _) => {
                return self.ended(main, exit_info, was_ordered, now, actions);
            }
            (Phase::Spawning(_), Phase::Resetting { .. }, _) => self.reset_grace = Grace::from(now),
            (Phase::Resetting { .. }, Phase::Idle, _) => self.reset_grace = Grace::default(),
            (_, _, Event::Signal(signal, _)) => self.sent(signal, now, actions),
            _ => {}
        }
        None
    }

    fn sent(&mut self, signal: SignalNumber, now: MonoTime, actions: &mut ActionQueue) {
        if let Some(run) = &mut self.run {
            run.sent.add(signal);
        }
        // An operator's KILL ends the wait for the rest of the group too.
        if let Some(sweep) = &mut self.sweep
            && signal == Signal::SIGKILL
        {
            sweep.kill(now, actions);
        }
    }

    /// To be called before main is told. What was down gets a clean record.
    pub fn ordered_up(&mut self, main: &mut Process, now: MonoTime) {
        (self.start_conditions.refusal, self.reported_obstacle) = (None, None);
        if !main.is_wanted_up() && self.outcome != Outcome::Done {
            (self.restarts, self.outcome) = Default::default();
            main.start_by(now + RESTART_SPACING);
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
        (self.outcome, self.start_conditions.refusal) = (Outcome::Open, None);
        if self.run.is_none() {
            // A reset that was stopped gets its CONT.
            main.signal(Signal::SIGCONT, scope, now, actions);
        }
        self.with_run(main, now, actions, |run, scene| run.stop(scope, scene));
    }

    pub fn hear(
        &mut self,
        main: &mut Process,
        notification: Notification,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        match notification {
            Notification::Status(text) => self.status = Some(text),
            Notification::Error(text) => self.error = Some(text),
            Notification::Extension(span) if self.run.is_none() => {
                if let Some(sweep) = &mut self.sweep {
                    sweep.extend(now + span);
                }
            }
            Notification::RestartReset => self.restarts = Restarts::default(),
            _ => self.with_run(main, now, actions, |run, scene| {
                run.hear(&notification, scene)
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
                if let Some(finding) = self.checker.exited(exit) {
                    self.with_run(main, now, actions, |run, scene| run.checked(finding, scene));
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
        self.sweep = self
            .sweep
            .and_then(|sweep| sweep.found(leftovers, self.settings.stop_timeout, now, actions));
    }

    /// For a service that is being deactivated.
    pub fn close_listeners_if_finished(&mut self, main: &Process, actions: &mut ActionQueue) {
        if main.is_finished() && !mem::replace(&mut self.has_closed_listeners, true) {
            actions.push(ServiceAction::CloseListeners);
        }
    }

    /// Takes each step that is possible now.
    pub fn advance(&mut self, main: &mut Process, now: MonoTime, actions: &mut ActionQueue) {
        self.review_at = None;
        self.awaits_logger.take_if(|until| *until <= now);
        self.with_run(main, now, actions, Run::advance);
        if !self.run.as_ref().is_some_and(|run| run.is_checked(now)) {
            self.checker.schedule(None, actions);
        }
        self.sweep
            .iter_mut()
            .for_each(|sweep| sweep.advance(now, actions));
        if self.reset_grace.runs_out(self.settings.reset_timeout, now) {
            actions.report(LogEvent::ResetTimedOut);
            main.signal(
                Signal::SIGKILL,
                self.settings.kill.min(KillScope::Group),
                now,
                actions,
            );
        }
    }

    fn with_run(
        &mut self,
        main: &mut Process,
        now: MonoTime,
        actions: &mut ActionQueue,
        act: impl FnOnce(&mut Run, &mut RunContext),
    ) {
        if let Some(run) = &mut self.run {
            act(
                run,
                &mut RunContext {
                    main,
                    checker: &mut self.checker,
                    settings: &self.settings,
                    now,
                    actions,
                },
            );
        }
    }

    /// Whether this obstacle, or the lack of one, differs from the last that was asked about.
    pub fn is_news(&mut self, reason: &Reason) -> bool {
        let block_reason = match reason {
            Reason::BlockReason(block_reason) => Some(block_reason.clone()),
            Reason::After(_) | Reason::PendingStop => None,
        };
        mem::replace(&mut self.reported_obstacle, block_reason) != self.reported_obstacle
    }
}

/// Succession.
impl Policy {
    pub fn forget_routine(&mut self) {
        (
            self.checker,
            self.status,
            self.awaits_logger,
            self.start_conditions.refusal,
        ) = Default::default();
        self.error = None;
        self.stall = None;
        self.run.iter_mut().for_each(Run::forget_watch);
        if let Some(sweep) = &mut self.sweep {
            sweep.forget_next_look();
        }
    }

    pub fn mark_channel_lost(&mut self, lost: NotifyChannel) {
        self.run
            .iter_mut()
            .for_each(|run| run.mark_channel_lost(lost));
    }

    /// Puts back what is not stored.
    pub fn revive(&mut self, now: MonoTime) {
        self.review_at = Some(now);
        self.start_conditions.gate =
            (!self.settings.needs.is_empty()).then_some(BlockReason::UnknownNeeds);
        self.checker.spawned(None, now);
        self.sweep.iter_mut().for_each(|sweep| sweep.revive(now));
        if let Some(run) = self
            .run
            .as_mut()
            .filter(|run| run.start_settings == self.settings)
        {
            run.start_settings = Rc::clone(&self.settings);
        }
    }
}
