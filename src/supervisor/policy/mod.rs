//! What settings add to main's cycle. A service that has none, and that none needs, has no policy.
//!
//! The rules are in the parts. This tells each of them what main does, and holds main back for them.

mod checker;
mod health;
pub(crate) mod readiness;
mod restart;
mod run;
pub(crate) mod stopping;

use std::ffi::OsStr;
use std::mem;
use std::rc::Rc;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::action::{Ending, Notice, Task, Tasks};
use super::essential::failure_status;
use super::process::{Event, Phase, Process};
use super::stall::StallWatch;
use super::start_conditions::{Admission, Obstacle};
use super::state::{Reason, Trigger};
use super::stop_order::PendingStop;
use super::time::{Moment, earliest};
use crate::definition::settings::{RESTART_SPACING, Reach, Ready, Settings};
use crate::proto::State;
use crate::serialize::stored;
use crate::sys::process::{Exit, Pid, SignalNumber};
use checker::Checker;
use readiness::{Announcement, Channel, Readiness};
use restart::{Restarts, Verdict};
use run::{Run, Scene};
use stopping::{Grace, Leftovers, Sweep};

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
    pub admission: Admission,
    /// The last `STATUS=` of the last run.
    pub status: Option<Rc<OsStr>>,
    /// The last error that the last run reported.
    pub error: Option<Rc<OsStr>>,
    pub pending_stop: Option<PendingStop>,
    pub stall: Option<StallWatch>,
    /// A repeated SIGINT has forced the shutdown.
    pub is_forced: bool,
    /// Something was changed from outside, and `advance` is to follow.
    pub review_at: Option<Moment>,
    /// After a crash, main runs nothing until the logger has started anew, or until this time.
    pub awaits_logger: Option<Moment>,
    is_needed: bool,
    run: Option<Run>,
    checker: Checker,
    sweep: Option<Sweep>,
    reset_grace: Grace,
    restarts: Restarts,
    outcome: Outcome,
    reported_obstacle: Option<Obstacle>,
    has_closed_listeners: bool,
}

stored!(struct Policy {
    settings, admission, status, awaits_logger, is_needed, run, checker, sweep, reset_grace, restarts, outcome,
    has_closed_listeners; review_at, reported_obstacle
} since 2 { error, pending_stop, stall, is_forced });
stored!(enum Outcome { 0 => Open, 1 => Done, 2 => GivenUp });

/// Events.
impl Policy {
    /// For a service that has had none so far, and may be running.
    pub fn new(main: &Process, now: Moment) -> Self {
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

    pub fn configure(&mut self, settings: Rc<Settings>, main: &mut Process, now: Moment) {
        main.start_by(now + settings.restart_delay.most);
        if settings.needs != self.settings.needs {
            self.admission.gate = (!settings.needs.is_empty()).then_some(Obstacle::UnknownNeeds);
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

    pub fn set_needed(&mut self, is_needed: bool, main: &Process, now: Moment) {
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
        now: Moment,
        tasks: &mut Tasks,
    ) -> Option<Exit> {
        let (before, was_ordered) = (main.phase(), !main.is_in_service());
        main.handle(event, now, tasks);
        match (before, main.phase(), event) {
            (Phase::Spawning(_), Phase::Running { .. }, _) => {
                let readiness = Readiness::at_start(self.settings.ready, self.is_needed);
                self.run = Some(Run::new(Rc::clone(&self.settings), readiness));
                self.status = None;
                self.error = None;
            }
            (Phase::Running { .. }, Phase::ResetOwed(ending), _) => {
                return self.ended(main, ending, was_ordered, now, tasks);
            }
            (Phase::Spawning(_), Phase::Resetting { .. }, _) => self.reset_grace = Grace::from(now),
            (Phase::Resetting { .. }, Phase::Idle, _) => self.reset_grace = Grace::default(),
            (_, _, Event::Signal(signal, _)) => self.sent(signal, now, tasks),
            _ => {}
        }
        None
    }

    fn sent(&mut self, signal: SignalNumber, now: Moment, tasks: &mut Tasks) {
        if let Some(run) = &mut self.run {
            run.sent.add(signal);
        }
        // An operator's KILL ends the wait for the rest of the group too.
        if let Some(sweep) = &mut self.sweep
            && signal == Signal::SIGKILL
        {
            sweep.kill(now, tasks);
        }
    }

    fn ended(
        &mut self,
        main: &mut Process,
        Ending { pid, exit, .. }: Ending,
        was_ordered: bool,
        now: Moment,
        tasks: &mut Tasks,
    ) -> Option<Exit> {
        let (run, started) = (self.run.take()?, main.since());
        if run.terms.kill != Reach::Process {
            self.sweep = Some(Sweep::begin(
                pid,
                run.grace_for_the_rest(&self.settings),
                now,
                tasks,
            ));
        }
        main.set_next_start(started + self.settings.restart_delay.least.min(RESTART_SPACING));
        if run.terms.ready == Ready::Exit && exit == Exit::Code(0) && !run.is_stopping() {
            self.outcome = Outcome::Done;
            return None;
        }
        if was_ordered {
            return None;
        }

        let by_own_signal = matches!(exit, Exit::Signal(signal) if run.sent.has(signal));
        let failed = run.lapse.is_some() || (exit != Exit::Code(0) && !by_own_signal);
        let was_asked = run.lapse.is_none()
            && (by_own_signal || (matches!(exit, Exit::Code(_)) && run.sent.asked_it_to_end()));
        let is_fatal = self.settings.essential && !was_asked;
        let verdict = match self.restarts.judge(&self.settings, started, failed, now) {
            _ if is_fatal && self.settings.restart.is_none() => Verdict::Enough,
            verdict => verdict,
        };
        if let (Verdict::Again(delay), true) = (verdict, main.is_wanted_up()) {
            main.set_next_start(started + delay);
            return None;
        }
        main.want_down();
        if verdict == Verdict::OverLimit {
            main.trigger = Trigger::RestartLimit;
        }
        // What was to run only once is simply down, as it would be without a policy.
        if failed && !matches!(verdict, Verdict::Again(_)) {
            self.outcome = Outcome::GivenUp;
        }
        is_fatal.then_some(if failed {
            failure_status(Some(exit))
        } else {
            exit
        })
    }

    /// To be called before main is told. What was down gets a clean record.
    pub fn ordered_up(&mut self, main: &mut Process, now: Moment) {
        (self.admission.refusal, self.reported_obstacle) = (None, None);
        if !main.is_wanted_up() && self.outcome != Outcome::Done {
            (self.restarts, self.outcome) = Default::default();
            main.start_by(now + RESTART_SPACING);
        }
    }

    pub fn stop(&mut self, main: &mut Process, reach: Reach, now: Moment, tasks: &mut Tasks) {
        main.want_down();
        (self.outcome, self.admission.refusal) = (Outcome::Open, None);
        if self.run.is_none() {
            // A reset that was stopped gets its CONT.
            main.signal(Signal::SIGCONT, reach, now, tasks);
        }
        self.with_run(main, now, tasks, |run, scene| run.stop(reach, scene));
    }

    pub fn hear(
        &mut self,
        main: &mut Process,
        announcement: Announcement,
        now: Moment,
        tasks: &mut Tasks,
    ) {
        match announcement {
            Announcement::Status(text) => self.status = Some(text),
            Announcement::Error(text) => self.error = Some(text),
            Announcement::Extension(span) if self.run.is_none() => {
                if let Some(sweep) = &mut self.sweep {
                    sweep.extend(now + span);
                }
            }
            Announcement::RestartReset => self.restarts = Restarts::default(),
            _ => self.with_run(main, now, tasks, |run, scene| {
                run.hear(&announcement, scene)
            }),
        }
    }

    pub fn handle_check(
        &mut self,
        main: &mut Process,
        event: Event,
        now: Moment,
        tasks: &mut Tasks,
    ) {
        match event {
            Event::Spawned(outcome) => self.checker.spawned(outcome.ok(), now),
            Event::Exited(exit) => {
                if let Some(finding) = self.checker.exited(exit) {
                    self.with_run(main, now, tasks, |run, scene| run.checked(finding, scene));
                }
            }
            Event::Skipped => self.checker.spawned(None, now),
            Event::Due | Event::Signal(..) => {}
        }
    }

    pub fn leftovers_found(&mut self, leftovers: Leftovers, now: Moment, tasks: &mut Tasks) {
        self.sweep = self
            .sweep
            .and_then(|sweep| sweep.found(leftovers, self.settings.stop_timeout, now, tasks));
    }

    /// For a service that is being deactivated.
    pub fn close_listeners_if_finished(&mut self, main: &Process, tasks: &mut Tasks) {
        if main.is_finished() && !mem::replace(&mut self.has_closed_listeners, true) {
            tasks.push(Task::CloseListeners);
        }
    }

    /// Takes each step that is possible now.
    pub fn advance(&mut self, main: &mut Process, now: Moment, tasks: &mut Tasks) {
        self.review_at = None;
        self.awaits_logger.take_if(|until| *until <= now);
        self.with_run(main, now, tasks, Run::advance);
        if !self.run.as_ref().is_some_and(|run| run.is_checked(now)) {
            self.checker.schedule(None, tasks);
        }
        self.sweep
            .iter_mut()
            .for_each(|sweep| sweep.advance(now, tasks));
        if self.reset_grace.runs_out(self.settings.reset_timeout, now) {
            tasks.report(Notice::ResetTimedOut);
            main.signal(
                Signal::SIGKILL,
                self.settings.kill.min(Reach::Group),
                now,
                tasks,
            );
        }
    }

    fn with_run(
        &mut self,
        main: &mut Process,
        now: Moment,
        tasks: &mut Tasks,
        act: impl FnOnce(&mut Run, &mut Scene),
    ) {
        if let Some(run) = &mut self.run {
            act(
                run,
                &mut Scene {
                    main,
                    checker: &mut self.checker,
                    settings: &self.settings,
                    now,
                    tasks,
                },
            );
        }
    }

    /// Whether this obstacle, or the lack of one, differs from the last that was asked about.
    pub fn is_news(&mut self, reason: &Reason) -> bool {
        let obstacle = match reason {
            Reason::Obstacle(obstacle) => Some(obstacle.clone()),
            Reason::After(_) | Reason::PendingStop => None,
        };
        mem::replace(&mut self.reported_obstacle, obstacle) != self.reported_obstacle
    }
}

/// Succession.
impl Policy {
    pub fn forget_routine(&mut self) {
        (
            self.checker,
            self.status,
            self.awaits_logger,
            self.admission.refusal,
        ) = Default::default();
        self.error = None;
        self.stall = None;
        self.run.iter_mut().for_each(Run::forget_watch);
        if let Some(sweep) = &mut self.sweep {
            sweep.forget_next_look();
        }
    }

    pub fn excuse(&mut self, lost: Channel) {
        self.run.iter_mut().for_each(|run| run.excuse(lost));
    }

    /// Puts back what is not stored.
    pub fn revive(&mut self, now: Moment) {
        self.review_at = Some(now);
        self.admission.gate = (!self.settings.needs.is_empty()).then_some(Obstacle::UnknownNeeds);
        self.checker.spawned(None, now);
        self.sweep.iter_mut().for_each(|sweep| sweep.revive(now));
        if let Some(run) = self.run.as_mut().filter(|run| run.terms == self.settings) {
            run.terms = Rc::clone(&self.settings);
        }
    }
}

/// Questions.
impl Policy {
    pub fn deadline(&self) -> Option<Moment> {
        earliest([
            self.review_at,
            self.awaits_logger,
            self.run
                .as_ref()
                .and_then(|run| run.deadline(&self.settings)),
            self.checker.deadline(),
            self.sweep.as_ref().and_then(Sweep::deadline),
            self.stall
                .and_then(|watch| watch.deadline(self.settings.stop_timeout)),
            self.reset_grace.deadline(self.settings.reset_timeout),
        ])
    }

    /// Whether main's next script has to wait, however due it is.
    pub fn holds_back(&self, main: &Process) -> bool {
        match main.phase() {
            _ if self.awaits_logger.is_some() => true,
            Phase::Idle => {
                self.pending_stop.is_some()
                    || self.admission.obstacle(main.is_in_service()).is_some()
            }
            _ => self.sweep.is_some() || self.outcome == Outcome::Done,
        }
    }

    /// Whether those that need it may start.
    pub fn is_ready(&self) -> bool {
        let is_up = |run: &Run| run.readiness == Readiness::Certain && !run.is_stopping();
        self.pending_stop.is_none()
            && (self.outcome == Outcome::Done || self.run.as_ref().is_some_and(is_up))
    }

    /// Whether the rest of the group would get time to end, if main ended now.
    pub fn would_wait_for_the_rest(&self) -> bool {
        self.run
            .as_ref()
            .is_some_and(|run| run.grace_for_the_rest(&self.settings).is_some())
    }

    /// The main whose leftovers its reset is waiting for.
    pub fn swept_leader(&self) -> Option<Pid> {
        self.sweep
            .filter(|_| self.outcome != Outcome::Done)
            .map(|sweep| sweep.leader)
    }

    /// The settings of the main that runs, or else of the next.
    pub fn terms(&self) -> &Settings {
        self.run.as_ref().map_or(&self.settings, |run| &run.terms)
    }

    pub fn is_needed(&self) -> bool {
        self.is_needed
    }

    pub fn check_pid(&self) -> Option<Pid> {
        self.checker.pid()
    }

    pub fn is_checking(&self) -> bool {
        !self.checker.is_idle()
    }

    /// Main's state and its reason, where the policy knows better than main.
    pub fn condition(&self, main: &Process) -> Option<(State, Reason)> {
        let state = match (&self.run, main.phase(), self.outcome) {
            (Some(run), ..) if run.is_stopping() => State::Stopping,
            (Some(_), ..) if main.is_paused() => State::Paused,
            (Some(run), ..) if run.readiness == Readiness::Awaited => State::Starting,
            (Some(_), ..) => State::Up,
            (None, _, Outcome::Done) => State::Done,
            (None, Phase::Idle, outcome) => match self.admission.obstacle(main.is_in_service()) {
                Some(obstacle) if main.is_wanted_up() || obstacle.state() == State::Failed => {
                    return Some((obstacle.state(), Reason::Obstacle(obstacle)));
                }
                _ if outcome == Outcome::GivenUp => State::Failed,
                _ => return None,
            },
            (None, ..) => return None,
        };
        Some((state, Reason::After(main.trigger)))
    }
}
