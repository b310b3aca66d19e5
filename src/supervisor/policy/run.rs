//! One run of main, from its start to its end: it becomes ready, is watched, and may be stopped.

use std::rc::Rc;

use nix::sys::signal::Signal;

use super::checker::{Checker, Finding};
use super::health::Watch;
use super::readiness::{Announcement, Channel, Readiness};
use super::stopping::{Grace, Sent};
use crate::definition::settings::{CheckInterval, Reach, Ready, Settings};
use crate::serialize::stored;
use crate::supervisor::action::{Notice, Tasks};
use crate::supervisor::process::Process;
use crate::supervisor::state::{Lapse, Trigger};
use crate::supervisor::time::{Moment, earliest};

/// What a run acts on, and the present moment.
pub(crate) struct Scene<'a, 'b> {
    pub main: &'a mut Process,
    pub checker: &'a mut Checker,
    /// The latest, which may be newer than the run.
    pub settings: &'a Settings,
    pub now: Moment,
    pub tasks: &'a mut Tasks<'b>,
}

#[derive(Clone, Debug)]
pub(crate) struct Run {
    /// The settings that it was started with, which say what it may be held to.
    pub terms: Rc<Settings>,
    pub readiness: Readiness,
    pub sent: Sent,
    /// It has been stopped for this.
    pub lapse: Option<Lapse>,
    /// Set once it has been stopped.
    stop: Option<Grace>,
    /// Unset while it is paused, or on its way down.
    watch: Option<Watch>,
    /// `stop` is set only because main has sent `STOPPING=1`.
    is_own_stop: bool,
    /// Main has asked that neither `ready-timeout` nor the watchdog runs out before this time.
    extended_until: Option<Moment>,
}

stored!(struct Run { terms, readiness, sent, lapse, stop, watch } since 2 { is_own_stop, extended_until });

impl Run {
    pub fn new(terms: Rc<Settings>, readiness: Readiness) -> Self {
        Self {
            terms,
            readiness,
            sent: Sent::default(),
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
        if self.terms.kill == Reach::Process
            || self.is_own_stop
            || is_killed
            || grace.deadline(settings.stop_timeout).is_none()
        {
            return None;
        }
        Some(grace)
    }

    pub fn is_checked(&self, now: Moment) -> bool {
        self.watch
            .is_some_and(|watch| watch.next_check(&self.terms, now).is_some())
    }

    /// New settings can let a run off, but never hold it to more.
    pub fn relax(&mut self, settings: &Settings) {
        let terms = Rc::make_mut(&mut self.terms);
        terms.ready_timeout = settings.ready_timeout.and(terms.ready_timeout);
        terms.watchdog = settings.watchdog.and(terms.watchdog);
        if settings.health_interval().is_none() {
            terms.check_interval = CheckInterval::Never;
        }
    }

    /// The next `advance` begins another.
    pub fn forget_watch(&mut self) {
        self.watch = None;
    }

    /// Holds it to nothing that it would have to say on this channel.
    pub fn excuse(&mut self, lost: Channel) {
        if lost == Channel::Socket {
            Rc::make_mut(&mut self.terms).watchdog = None;
        }
        if self.readiness == Readiness::Awaited && Channel::of(self.terms.ready) == Some(lost) {
            self.readiness = Readiness::Certain;
        }
    }

    pub fn hear(&mut self, announcement: &Announcement, scene: &mut Scene) {
        match (announcement, &mut self.watch) {
            (Announcement::Alive, Some(watch)) => watch.last_alive = scene.now,
            (Announcement::Ailing, Some(_)) => self.fail(Lapse::Watchdog, scene),
            (&Announcement::WatchdogPeriod(period), watch) => {
                Rc::make_mut(&mut self.terms).watchdog = period;
                if let Some(watch) = watch {
                    watch.last_alive = scene.now;
                }
            }
            (&Announcement::Extension(span), _) => {
                self.extended_until = Some(scene.now + span);
                if let Some(grace) = &mut self.stop {
                    grace.extend(scene.now + span);
                }
            }
            // Before readiness the sender may be a temporary server of a set-up step.
            (Announcement::Stopping, _)
                if self.stop.is_none()
                    && self.terms.ready == Ready::Notify
                    && self.readiness == Readiness::Certain =>
            {
                self.mark_stopping(scene.now);
                self.is_own_stop = true;
                scene.main.trigger = Trigger::OwnStop;
            }
            // Main has changed its mind, as a database may that cannot save its data.
            (Announcement::Ready, _) if self.is_own_stop && self.lapse.is_none() => {
                self.cancel_own_stop();
                scene.main.trigger = Trigger::Readiness;
                self.hear(announcement, scene);
            }
            _ if announcement.satisfies(self.terms.ready) => self.become_ready(scene),
            _ => {}
        }
    }

    pub fn checked(&mut self, finding: Finding, scene: &mut Scene) {
        let Some(watch) = &mut self.watch else { return };
        scene
            .checker
            .schedule(watch.next_check(&self.terms, scene.now), scene.tasks);
        match (watch.is_for_readiness, finding) {
            (true, Finding::Pass) => self.become_ready(scene),
            (true, Finding::Fail) => {}
            (false, _) => watch
                .count(finding, &self.terms)
                .into_iter()
                .for_each(|it| self.fail(it, scene)),
        }
    }

    fn cancel_own_stop(&mut self) {
        if std::mem::take(&mut self.is_own_stop) {
            self.stop = None;
        }
    }

    fn become_ready(&mut self, scene: &mut Scene) {
        if self.readiness == Readiness::Awaited && !self.is_stopping() {
            self.readiness = Readiness::Certain;
            // An extension of the start does not lengthen the watchdog's first period.
            self.extended_until = None;
            scene.main.trigger = Trigger::Readiness;
        }
    }

    fn fail(&mut self, lapse: Lapse, scene: &mut Scene) {
        self.lapse = Some(lapse);
        scene.main.trigger = Trigger::Lapse(lapse);
        self.stop(Reach::Process, scene);
    }

    /// To stop it again repeats the signal, and gives it no more time.
    pub fn stop(&mut self, reach: Reach, scene: &mut Scene) {
        self.cancel_own_stop();
        self.mark_stopping(scene.now);
        self.watch = None;
        self.sent.add(scene.settings.stop_signal);
        scene.main.tell_to_end(
            scene.settings.stop_signal,
            reach.max(self.terms.kill),
            scene.now,
            scene.tasks,
        );
    }

    pub fn mark_stopping(&mut self, now: Moment) {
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

    fn renew_watch(&mut self, scene: &mut Scene) {
        // Without a stop-timeout, only the watch would end a main that hangs after STOPPING=1.
        let is_stop_timed =
            self.is_stopping() && (!self.is_own_stop || scene.settings.stop_timeout.is_some());
        let is_watched = scene.main.is_wanted_up() && !scene.main.is_paused() && !is_stop_timed;
        let due = is_watched.then(|| Watch::new(self.readiness == Readiness::Awaited, scene.now));
        if due.map(|it| it.is_for_readiness) != self.watch.map(|it| it.is_for_readiness) {
            self.watch = due;
            scene.checker.schedule(
                due.and_then(|it| it.next_check(&self.terms, scene.now)),
                scene.tasks,
            );
        }
    }

    pub fn advance(&mut self, scene: &mut Scene) {
        self.readiness.advance(scene.now);
        if self
            .stop
            .as_mut()
            .is_some_and(|grace| grace.runs_out(scene.settings.stop_timeout, scene.now))
        {
            scene.tasks.report(Notice::StopTimedOut);
            if self.is_own_stop {
                self.lapse = Some(Lapse::SlowStop);
                scene.main.trigger = Trigger::Lapse(Lapse::SlowStop);
            }
            self.sent.add(Signal::SIGKILL.into());
            scene
                .main
                .signal(Signal::SIGKILL, self.terms.kill, scene.now, scene.tasks);
        }

        self.renew_watch(scene);
        if let Some((_, lapse)) = self.next_lapse().filter(|&(at, _)| at <= scene.now) {
            self.fail(lapse, scene);
        } else if self.is_checked(scene.now)
            && let Some(finding) =
                scene
                    .checker
                    .advance(self.terms.check_timeout, scene.now, scene.tasks)
        {
            self.checked(finding, scene);
        }
    }

    fn next_lapse(&self) -> Option<(Moment, Lapse)> {
        let (at, lapse) = self.watch?.next_lapse(&self.terms)?;
        Some((at.max(self.extended_until.unwrap_or(at)), lapse))
    }

    pub fn deadline(&self, settings: &Settings) -> Option<Moment> {
        let lapse = self.next_lapse().map(|(at, _)| at);
        earliest([
            lapse,
            self.readiness.deadline(),
            self.stop.and_then(|it| it.deadline(settings.stop_timeout)),
        ])
    }
}
