//! One run of the main process, from its start to its exit: it becomes ready, is monitored, and may
//! be stopped.
//!
//! An *own stop* is one that the main process announces with `STOPPING=1`, without a signal from
//! perpd.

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
use crate::sys::process::Exit;

/// The other parts of the service that a run acts on, and the current time.
pub(crate) struct RunContext<'a, 'b> {
    pub main: &'a mut Process,
    pub checker: &'a mut Checker,
    /// The latest settings, which may be newer than the run.
    pub settings: &'a Settings,
    pub now: MonoTime,
    pub actions: &'a mut ActionQueue<'b>,
}

#[derive(Clone, Debug)]
pub(crate) struct MainRun {
    /// The settings that the run was started with. Its readiness and health are judged by these.
    pub start_settings: Rc<Settings>,
    pub readiness: Readiness,
    pub sent_signals: SentSignals,
    /// The failure for which perpd has stopped the run.
    pub health_failure: Option<HealthFailure>,
    /// Set once a stop has begun.
    stop: Option<KillTimer>,
    /// `None` while the main process is paused or being stopped.
    monitor: Option<HealthMonitor>,
    /// `stop` is set only because the main process has sent `STOPPING=1`.
    is_own_stop: bool,
    /// The main process has asked that neither `ready-timeout` nor the watchdog expires before this
    /// time.
    extended_until: Option<MonoTime>,
}

stored!(struct MainRun {
    start_settings, readiness, sent_signals, health_failure, stop, monitor
} since 2 { is_own_stop, extended_until });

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

    /// Whether this run counts as a failure, now that the main process has ended with `exit`.
    pub fn has_failed(&self, exit: Exit) -> bool {
        self.health_failure.is_some() || (exit != Exit::Code(0) && !self.is_sent_signal(exit))
    }

    /// Whether `exit` is the response to a signal that perpd sent, other than for a health failure.
    pub fn was_exit_requested(&self, exit: Exit) -> bool {
        if self.health_failure.is_some() {
            return false;
        }
        match exit {
            Exit::Signal(signal) => self.sent_signals.has(signal),
            Exit::Code(_) => self.sent_signals.has_termination_signal(),
        }
    }

    /// Whether `exit` is death by a signal that perpd sent during this run.
    fn is_sent_signal(&self, exit: Exit) -> bool {
        matches!(exit, Exit::Signal(signal) if self.sent_signals.has(signal))
    }

    /// The kill timer for leftovers to inherit. There is one only during a timed stop whose signal
    /// went to the whole group or cgroup, and only until SIGKILL is sent.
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

    /// Removes the limits that the new settings no longer have. New settings never add a limit to a
    /// run that has already started.
    pub fn drop_removed_limits(&mut self, settings: &Settings) {
        let start_settings = Rc::make_mut(&mut self.start_settings);
        if settings.ready_timeout.is_none() {
            start_settings.ready_timeout = None;
        }
        if settings.watchdog.is_none() {
            start_settings.watchdog = None;
        }
        if settings.health_interval().is_none() {
            start_settings.check_interval = CheckInterval::Never;
        }
    }

    /// Removes the monitor. The next `advance` creates a new one.
    pub fn clear_monitor(&mut self) {
        self.monitor = None;
    }

    /// Stops expecting the notifications that would have come through this channel.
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
            (&Notification::ExtendTimeout(duration), _) => {
                self.extended_until = Some(context.now + duration);
                if let Some(kill_timer) = &mut self.stop {
                    kill_timer.extend(context.now + duration);
                }
            }
            // `STOPPING=1` is ignored before readiness, when the sender may be a temporary server
            // in a set-up step.
            (Notification::Stopping, _)
                if self.stop.is_none()
                    && self.start_settings.ready == Ready::Notify
                    && self.readiness == Readiness::Confirmed =>
            {
                self.mark_stopping(context.now);
                self.is_own_stop = true;
                context.main.trigger = Trigger::StoppingItself;
            }
            // The main process has cancelled its own stop, as a database may if it cannot save its
            // data.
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
        let next_check = monitor.next_check(&self.start_settings, context.now);
        context.checker.schedule(next_check, context.actions);
        if monitor.is_for_readiness {
            if result == CheckResult::Pass {
                self.become_ready(context);
            }
        } else if let Some(health_failure) = monitor.count_check(result, &self.start_settings) {
            self.fail(health_failure, context);
        }
    }

    fn cancel_own_stop(&mut self) {
        if self.is_own_stop {
            self.is_own_stop = false;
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

    /// Sends the stop signal. A second call repeats the signal, but does not restart a running kill
    /// timer.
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
        if !self.stop.is_some_and(KillTimer::is_running) {
            self.stop = Some(KillTimer::started_at(now));
        }
    }

    /// Marks the run as stopping, with no kill timer. This is for a run that got a stop signal
    /// before the service had a policy, and is wanted up again.
    pub fn mark_stopping_without_timeout(&mut self) {
        self.stop = Some(KillTimer::default());
    }

    /// Creates, replaces or removes the monitor, to match the state of the main process.
    fn update_monitor(&mut self, context: &mut RunContext) {
        // Without a `stop-timeout`, only the monitor would end a process that hangs after
        // `STOPPING=1`.
        let is_stop_timed =
            self.is_stopping() && (!self.is_own_stop || context.settings.stop_timeout.is_some());
        let needs_monitor =
            context.main.is_wanted_up() && !context.main.is_paused() && !is_stop_timed;
        if !needs_monitor {
            if self.monitor.is_some() {
                self.monitor = None;
                context.checker.schedule(None, context.actions);
            }
            return;
        }

        let is_for_readiness = self.readiness == Readiness::Awaited;
        if let Some(monitor) = self.monitor
            && monitor.is_for_readiness == is_for_readiness
        {
            return;
        }
        let monitor = HealthMonitor::new(is_for_readiness, context.now);
        self.monitor = Some(monitor);
        let next_check = monitor.next_check(&self.start_settings, context.now);
        context.checker.schedule(next_check, context.actions);
    }

    pub fn advance(&mut self, context: &mut RunContext) {
        let now = context.now;
        self.readiness.advance(now);
        if let Some(timer) = &mut self.stop
            && timer.take_expiry(context.settings.stop_timeout, now)
        {
            self.kill_after_stop_timeout(context);
        }

        self.update_monitor(context);
        if let Some((at, health_failure)) = self.next_failure()
            && at <= now
        {
            self.fail(health_failure, context);
        } else if self.runs_checks(now) {
            let timeout = self.start_settings.check_timeout;
            if let Some(result) = context.checker.advance(timeout, now, context.actions) {
                self.check_finished(result, context);
            }
        }
    }

    fn kill_after_stop_timeout(&mut self, context: &mut RunContext) {
        context.actions.report(LogEvent::StopTimedOut);
        if self.is_own_stop {
            self.health_failure = Some(HealthFailure::SlowStop);
            context.main.trigger = Trigger::HealthFailure(HealthFailure::SlowStop);
        }
        self.sent_signals.add(Signal::SIGKILL.into());
        let scope = self.start_settings.kill;
        context
            .main
            .signal(Signal::SIGKILL, scope, context.now, context.actions);
    }

    /// The monitor's next failure and its time, postponed by any extension.
    fn next_failure(&self) -> Option<(MonoTime, HealthFailure)> {
        let (at, health_failure) = self.monitor?.next_failure(&self.start_settings)?;
        Some((at.max(self.extended_until.unwrap_or(at)), health_failure))
    }

    pub fn deadline(&self, settings: &Settings) -> Option<MonoTime> {
        let fails_at = self.next_failure().map(|(at, _)| at);
        let kill_at = self
            .stop
            .and_then(|timer| timer.deadline(settings.stop_timeout));
        earliest([fails_at, self.readiness.deadline(), kill_at])
    }
}
