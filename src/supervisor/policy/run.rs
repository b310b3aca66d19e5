//! One run of main, from its start to its end: it becomes ready, is watched, and may be stopped.

use std::rc::Rc;

use nix::sys::signal::Signal;

use super::checker::{CheckResult, Checker};
use super::health::HealthMonitor;
use super::readiness::{Notification, NotifyChannel, Readiness};
use super::stopping::{KillTimer, SentSignals};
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
pub(crate) struct MainRun {
    /// The settings that it was started with, which say what it may be held to.
    pub start_settings: Rc<Settings>,
    pub readiness: Readiness,
    pub sent_signals: SentSignals,
    /// It has been stopped for this.
    pub health_failure: Option<HealthFailure>,
    /// Set once it has been stopped.
    stop: Option<KillTimer>,
    /// Unset while it is paused, or on its way down.
    monitor: Option<HealthMonitor>,
    /// `stop` is set only because main has sent `STOPPING=1`.
    is_own_stop: bool,
    /// Main has asked that neither `ready-timeout` nor the watchdog runs out before this time.
    extended_until: Option<MonoTime>,
}

stored!(struct MainRun { start_settings, readiness, sent_signals, health_failure, stop, monitor } since 2 { is_own_stop, extended_until });

impl MainRun {
    pub fn new(start_settings: Rc<Settings>, readiness: Readiness) -> Self {
        Self {
            start_settings,
            readiness,
            sent_signals: SentSignals::default(),
            health_failure: None,
            stop: None,
            monitor: None,
            is_own_stop: false,
            extended_until: None,
        }
    }

    pub fn is_stopping(&self) -> bool {
        self.stop.is_some()
    }

    /// The time that is left of a stop whose signal went to the whole group or tree.
    pub fn timer_for_leftovers(&self, settings: &Settings) -> Option<KillTimer> {
        let kill_timer = self.stop?;
        let is_killed = self.sent_signals.has(Signal::SIGKILL.into());
        if self.start_settings.kill == KillScope::Process
            || self.is_own_stop
            || is_killed
            || kill_timer.deadline(settings.stop_timeout).is_none()
        {
            return None;
        }
        Some(kill_timer)
    }

    pub fn runs_checks(&self, now: MonoTime) -> bool {
        self.monitor
            .is_some_and(|monitor| monitor.next_check(&self.start_settings, now).is_some())
    }

    /// New settings can let a run off, but never hold it to more.
    pub fn drop_removed_limits(&mut self, settings: &Settings) {
        let start_settings = Rc::make_mut(&mut self.start_settings);
        start_settings.ready_timeout = settings.ready_timeout.and(start_settings.ready_timeout);
        start_settings.watchdog = settings.watchdog.and(start_settings.watchdog);
        if settings.health_interval().is_none() {
            start_settings.check_interval = CheckInterval::Never;
        }
    }

    /// The next `advance` begins another.
    pub fn clear_monitor(&mut self) {
        self.monitor = None;
    }

    /// Holds it to nothing that it would have to say on this channel.
    pub fn mark_channel_lost(&mut self, lost: NotifyChannel) {
        if lost == NotifyChannel::Socket {
            Rc::make_mut(&mut self.start_settings).watchdog = None;
        }
        if self.readiness == Readiness::Awaited
            && NotifyChannel::of(self.start_settings.ready) == Some(lost)
        {
            self.readiness = Readiness::Confirmed;
        }
    }

    pub fn notified(&mut self, notification: &Notification, context: &mut RunContext) {
        match (notification, &mut self.monitor) {
            (Notification::Alive, Some(monitor)) => monitor.last_ping = context.now,
            (Notification::WatchdogTrigger, Some(_)) => self.fail(HealthFailure::Watchdog, context),
            (&Notification::WatchdogPeriod(period), monitor) => {
                Rc::make_mut(&mut self.start_settings).watchdog = period;
                if let Some(monitor) = monitor {
                    monitor.last_ping = context.now;
                }
            }
            (&Notification::Extension(duration), _) => {
                self.extended_until = Some(context.now + duration);
                if let Some(kill_timer) = &mut self.stop {
                    kill_timer.extend(context.now + duration);
                }
            }
            // Before readiness the sender may be a temporary server of a set-up step.
            (Notification::Stopping, _)
                if self.stop.is_none()
                    && self.start_settings.ready == Ready::Notify
                    && self.readiness == Readiness::Confirmed =>
            {
                self.mark_stopping(context.now);
                self.is_own_stop = true;
                context.main.trigger = Trigger::OwnStop;
            }
            // Main has changed its mind, as a database may that cannot save its data.
            (Notification::Ready, _) if self.is_own_stop && self.health_failure.is_none() => {
                self.cancel_own_stop();
                context.main.trigger = Trigger::Readiness;
                self.notified(notification, context);
            }
            _ if notification.satisfies(self.start_settings.ready) => self.become_ready(context),
            _ => {}
        }
    }

    pub fn check_finished(&mut self, result: CheckResult, context: &mut RunContext) {
        let Some(monitor) = &mut self.monitor else {
            return;
        };
        context.checker.schedule(
            monitor.next_check(&self.start_settings, context.now),
            context.actions,
        );
        match (monitor.is_for_readiness, result) {
            (true, CheckResult::Pass) => self.become_ready(context),
            (true, CheckResult::Fail) => {}
            (false, _) => monitor
                .count_check(result, &self.start_settings)
                .into_iter()
                .for_each(|it| self.fail(it, context)),
        }
    }

    fn cancel_own_stop(&mut self) {
        if std::mem::take(&mut self.is_own_stop) {
            self.stop = None;
        }
    }

    fn become_ready(&mut self, context: &mut RunContext) {
        if self.readiness == Readiness::Awaited && !self.is_stopping() {
            self.readiness = Readiness::Confirmed;
            // An extension of the start does not lengthen the watchdog's first period.
            self.extended_until = None;
            context.main.trigger = Trigger::Readiness;
        }
    }

    fn fail(&mut self, health_failure: HealthFailure, context: &mut RunContext) {
        self.health_failure = Some(health_failure);
        context.main.trigger = Trigger::HealthFailure(health_failure);
        self.stop(KillScope::Process, context);
    }

    /// To stop it again repeats the signal, and gives it no more time.
    pub fn stop(&mut self, scope: KillScope, context: &mut RunContext) {
        self.cancel_own_stop();
        self.mark_stopping(context.now);
        self.monitor = None;
        self.sent_signals.add(context.settings.stop_signal);
        context.main.send_stop_signal(
            context.settings.stop_signal,
            scope.max(self.start_settings.kill),
            context.now,
            context.actions,
        );
    }

    pub fn mark_stopping(&mut self, now: MonoTime) {
        self.stop = Some(
            self.stop
                .filter(|kill_timer| kill_timer.is_running())
                .unwrap_or(KillTimer::started_at(now)),
        );
    }

    /// It was told to end before it had a policy, and has been ordered up since. No timeout is held against it.
    pub fn mark_stopping_without_timeout(&mut self) {
        self.stop = Some(KillTimer::default());
    }

    fn update_monitor(&mut self, context: &mut RunContext) {
        // Without a stop-timeout, only the watch would end a main that hangs after STOPPING=1.
        let is_stop_timed =
            self.is_stopping() && (!self.is_own_stop || context.settings.stop_timeout.is_some());
        let is_watched = context.main.is_wanted_up() && !context.main.is_paused() && !is_stop_timed;
        let due = is_watched
            .then(|| HealthMonitor::new(self.readiness == Readiness::Awaited, context.now));
        if due.map(|it| it.is_for_readiness) != self.monitor.map(|it| it.is_for_readiness) {
            self.monitor = due;
            context.checker.schedule(
                due.and_then(|it| it.next_check(&self.start_settings, context.now)),
                context.actions,
            );
        }
    }

    pub fn advance(&mut self, context: &mut RunContext) {
        self.readiness.advance(context.now);
        if self.stop.as_mut().is_some_and(|kill_timer| {
            kill_timer.take_expiry(context.settings.stop_timeout, context.now)
        }) {
            context.actions.report(LogEvent::StopTimedOut);
            if self.is_own_stop {
                self.health_failure = Some(HealthFailure::SlowStop);
                context.main.trigger = Trigger::HealthFailure(HealthFailure::SlowStop);
            }
            self.sent_signals.add(Signal::SIGKILL.into());
            context.main.signal(
                Signal::SIGKILL,
                self.start_settings.kill,
                context.now,
                context.actions,
            );
        }

        self.update_monitor(context);
        if let Some((_, health_failure)) = self.next_failure().filter(|&(at, _)| at <= context.now)
        {
            self.fail(health_failure, context);
        } else if self.runs_checks(context.now)
            && let Some(result) = context.checker.advance(
                self.start_settings.check_timeout,
                context.now,
                context.actions,
            )
        {
            self.check_finished(result, context);
        }
    }

    fn next_failure(&self) -> Option<(MonoTime, HealthFailure)> {
        let (at, health_failure) = self.monitor?.next_failure(&self.start_settings)?;
        Some((at.max(self.extended_until.unwrap_or(at)), health_failure))
    }

    pub fn deadline(&self, settings: &Settings) -> Option<MonoTime> {
        let health_failure = self.next_failure().map(|(at, _)| at);
        earliest([
            health_failure,
            self.readiness.deadline(),
            self.stop.and_then(|it| it.deadline(settings.stop_timeout)),
        ])
    }
}
