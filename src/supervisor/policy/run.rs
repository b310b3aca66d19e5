//! One run of main, from its start to its end: it becomes ready, is watched, and may be stopped.

use std::rc::Rc;

use nix::sys::signal::Signal;

use super::checker::{CheckResult, Checker};
use super::health::HealthMonitor;
use super::readiness::{Notification, NotifyChannel, Readiness};
use super::stopping::{Grace, SentSignals};
use crate::definition::settings::{CheckInterval, KillScope, Ready, Settings};
use crate::serialize::stored;
use crate::supervisor::action::{ActionQueue, LogEvent};
use crate::supervisor::process::Process;
use crate::supervisor::state::{HealthFailure, Trigger};
use crate::supervisor::time::{MonoTime, earliest};

/// What a run acts on, and the present moment.
pub(crate) struct RunContext<'a, 'b> {
    pub main: &'a mut Process,
    pub checker: &'a mut Checker,
    /// The latest, which may be newer than the run.
    pub settings: &'a Settings,
    pub now: MonoTime,
    pub actions: &'a mut ActionQueue<'b>,
}

#[derive(Clone, Debug)]
pub(crate) struct Run {
    /// The settings that it was started with, which say what it may be held to.
    pub start_settings: Rc<Settings>,
    pub readiness: Readiness,
    pub sent: SentSignals,
    /// It has been stopped for this.
    pub lapse: Option<HealthFailure>,
    /// Set once it has been stopped.
    stop: Option<Grace>,
    /// Unset while it is paused, or on its way down.
    watch: Option<HealthMonitor>,
    /// `stop` is set only because main has sent `STOPPING=1`.
    is_own_stop: bool,
    /// Main has asked that neither `ready-timeout` nor the watchdog runs out before this time.
    extended_until: Option<MonoTime>,
}

stored!(struct Run { start_settings, readiness, sent, lapse, stop, watch } since 2 { is_own_stop, extended_until });

impl Run {
    pub fn new(start_settings: Rc<Settings>, readiness: Readiness) -> Self {
        Self {
            start_settings,
            readiness,
            sent: SentSignals::default(),
            lapse: None,
            stop: None,
            watch: None,
            is_own_stop: false,
            extended_until: None,
        }
    }

    pub fn is_stopping(&self) -> bool {
        self.stop.is_some()
    }

    /// The time that is left of a stop whose signal went to the whole group or tree.
    pub fn grace_for_the_rest(&self, settings: &Settings) -> Option<Grace> {
        let grace = self.stop?;
        let is_killed = self.sent.has(Signal::SIGKILL.into());
        if self.start_settings.kill == KillScope::Process
            || self.is_own_stop
            || is_killed
            || grace.deadline(settings.stop_timeout).is_none()
        {
            return None;
        }
        Some(grace)
    }

    pub fn is_checked(&self, now: MonoTime) -> bool {
        self.watch
            .is_some_and(|watch| watch.next_check(&self.start_settings, now).is_some())
    }

    /// New settings can let a run off, but never hold it to more.
    pub fn relax(&mut self, settings: &Settings) {
        let start_settings = Rc::make_mut(&mut self.start_settings);
        start_settings.ready_timeout = settings.ready_timeout.and(start_settings.ready_timeout);
        start_settings.watchdog = settings.watchdog.and(start_settings.watchdog);
        if settings.health_interval().is_none() {
            start_settings.check_interval = CheckInterval::Never;
        }
    }

    /// The next `advance` begins another.
    pub fn forget_watch(&mut self) {
        self.watch = None;
    }

    /// Holds it to nothing that it would have to say on this channel.
    pub fn mark_channel_lost(&mut self, lost: NotifyChannel) {
        if lost == NotifyChannel::Socket {
            Rc::make_mut(&mut self.start_settings).watchdog = None;
        }
        if self.readiness == Readiness::Awaited
            && NotifyChannel::of(self.start_settings.ready) == Some(lost)
        {
            self.readiness = Readiness::Certain;
        }
    }

    pub fn hear(&mut self, notification: &Notification, scene: &mut RunContext) {
        match (notification, &mut self.watch) {
            (Notification::Alive, Some(watch)) => watch.last_alive = scene.now,
            (Notification::WatchdogTrigger, Some(_)) => self.fail(HealthFailure::Watchdog, scene),
            (&Notification::WatchdogPeriod(period), watch) => {
                Rc::make_mut(&mut self.start_settings).watchdog = period;
                if let Some(watch) = watch {
                    watch.last_alive = scene.now;
                }
            }
            (&Notification::Extension(span), _) => {
                self.extended_until = Some(scene.now + span);
                if let Some(grace) = &mut self.stop {
                    grace.extend(scene.now + span);
                }
            }
            // Before readiness the sender may be a temporary server of a set-up step.
            (Notification::Stopping, _)
                if self.stop.is_none()
                    && self.start_settings.ready == Ready::Notify
                    && self.readiness == Readiness::Certain =>
            {
                self.mark_stopping(scene.now);
                self.is_own_stop = true;
                scene.main.trigger = Trigger::OwnStop;
            }
            // Main has changed its mind, as a database may that cannot save its data.
            (Notification::Ready, _) if self.is_own_stop && self.lapse.is_none() => {
                self.cancel_own_stop();
                scene.main.trigger = Trigger::Readiness;
                self.hear(notification, scene);
            }
            _ if notification.satisfies(self.start_settings.ready) => self.become_ready(scene),
            _ => {}
        }
    }

    pub fn checked(&mut self, finding: CheckResult, scene: &mut RunContext) {
        let Some(watch) = &mut self.watch else { return };
        scene.checker.schedule(
            watch.next_check(&self.start_settings, scene.now),
            scene.actions,
        );
        match (watch.is_for_readiness, finding) {
            (true, CheckResult::Pass) => self.become_ready(scene),
            (true, CheckResult::Fail) => {}
            (false, _) => watch
                .count(finding, &self.start_settings)
                .into_iter()
                .for_each(|it| self.fail(it, scene)),
        }
    }

    fn cancel_own_stop(&mut self) {
        if std::mem::take(&mut self.is_own_stop) {
            self.stop = None;
        }
    }

    fn become_ready(&mut self, scene: &mut RunContext) {
        if self.readiness == Readiness::Awaited && !self.is_stopping() {
            self.readiness = Readiness::Certain;
            // An extension of the start does not lengthen the watchdog's first period.
            self.extended_until = None;
            scene.main.trigger = Trigger::Readiness;
        }
    }

    fn fail(&mut self, lapse: HealthFailure, scene: &mut RunContext) {
        self.lapse = Some(lapse);
        scene.main.trigger = Trigger::HealthFailure(lapse);
        self.stop(KillScope::Process, scene);
    }

    /// To stop it again repeats the signal, and gives it no more time.
    pub fn stop(&mut self, scope: KillScope, scene: &mut RunContext) {
        self.cancel_own_stop();
        self.mark_stopping(scene.now);
        self.watch = None;
        self.sent.add(scene.settings.stop_signal);
        scene.main.tell_to_end(
            scene.settings.stop_signal,
            scope.max(self.start_settings.kill),
            scene.now,
            scene.actions,
        );
    }

    pub fn mark_stopping(&mut self, now: MonoTime) {
        self.stop = Some(
            self.stop
                .filter(|grace| grace.is_running())
                .unwrap_or(Grace::from(now)),
        );
    }

    /// It was told to end before it had a policy, and has been ordered up since. No timeout is held against it.
    pub fn mark_spent(&mut self) {
        self.stop = Some(Grace::default());
    }

    fn renew_watch(&mut self, scene: &mut RunContext) {
        // Without a stop-timeout, only the watch would end a main that hangs after STOPPING=1.
        let is_stop_timed =
            self.is_stopping() && (!self.is_own_stop || scene.settings.stop_timeout.is_some());
        let is_watched = scene.main.is_wanted_up() && !scene.main.is_paused() && !is_stop_timed;
        let due =
            is_watched.then(|| HealthMonitor::new(self.readiness == Readiness::Awaited, scene.now));
        if due.map(|it| it.is_for_readiness) != self.watch.map(|it| it.is_for_readiness) {
            self.watch = due;
            scene.checker.schedule(
                due.and_then(|it| it.next_check(&self.start_settings, scene.now)),
                scene.actions,
            );
        }
    }

    pub fn advance(&mut self, scene: &mut RunContext) {
        self.readiness.advance(scene.now);
        if self
            .stop
            .as_mut()
            .is_some_and(|grace| grace.runs_out(scene.settings.stop_timeout, scene.now))
        {
            scene.actions.report(LogEvent::StopTimedOut);
            if self.is_own_stop {
                self.lapse = Some(HealthFailure::SlowStop);
                scene.main.trigger = Trigger::HealthFailure(HealthFailure::SlowStop);
            }
            self.sent.add(Signal::SIGKILL.into());
            scene.main.signal(
                Signal::SIGKILL,
                self.start_settings.kill,
                scene.now,
                scene.actions,
            );
        }

        self.renew_watch(scene);
        if let Some((_, lapse)) = self.next_lapse().filter(|&(at, _)| at <= scene.now) {
            self.fail(lapse, scene);
        } else if self.is_checked(scene.now)
            && let Some(finding) =
                scene
                    .checker
                    .advance(self.start_settings.check_timeout, scene.now, scene.actions)
        {
            self.checked(finding, scene);
        }
    }

    fn next_lapse(&self) -> Option<(MonoTime, HealthFailure)> {
        let (at, lapse) = self.watch?.next_lapse(&self.start_settings)?;
        Some((at.max(self.extended_until.unwrap_or(at)), lapse))
    }

    pub fn deadline(&self, settings: &Settings) -> Option<MonoTime> {
        let lapse = self.next_lapse().map(|(at, _)| at);
        earliest([
            lapse,
            self.readiness.deadline(),
            self.stop.and_then(|it| it.deadline(settings.stop_timeout)),
        ])
    }
}
