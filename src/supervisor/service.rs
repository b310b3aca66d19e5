//! One service: its two processes, the commands that reach them, and its status.

use std::rc::Rc;

use nix::sys::signal::Signal;

use super::BaseEntry;
use super::action::{ActionQueue, LogEvent, ServiceAction};
use super::deactivation::Deactivation;
use super::policy::Policy;
use super::process::{Event, Phase, Process};
use super::role::Role;
use super::start_conditions::BlockReason;
use super::state::{ProcessReport, Reason, Trigger};
use super::stop_order::{AfterStop, PendingStop};
use super::time::{MonoTime, earliest};
use crate::definition::Definition;
use crate::definition::settings::{KillScope, Ready, Settings};
use crate::lasagna::tain::Tain;
use crate::proto::{
    Aim, Command, Pid, ProcessFlags, ProcessStatus, ServiceFlags, State, Status, Target,
};
use crate::serialize::stored;
use crate::sys::process::Exit;

/// What a service's files come to.
#[derive(Clone, Debug)]
pub(crate) enum Configuration {
    /// perp 2.07's behaviour, which costs nothing.
    Plain,
    Good(Rc<Settings>),
    /// What is wrong with them.
    Invalid(Rc<str>),
}

/// What most services lack most of the time is boxed, to keep the table small.
#[derive(Clone, Debug)]
pub(super) struct Service {
    pub entry: BaseEntry,
    /// The last scan found it active.
    pub seen: bool,
    /// The service that had its name is still being deactivated.
    pub awaits_name: bool,
    pub definition: Definition,
    activated: MonoTime,
    pub main: Process,
    pub logger: Option<Box<Process>>,
    pub policy: Option<Box<Policy>>,
    pub deactivation: Option<Box<Deactivation>>,
}

stored!(struct Service { entry, seen, definition, activated, main, logger, policy, deactivation } since 2 { awaits_name });

impl Service {
    pub fn new(entry: BaseEntry, definition: Definition, now: MonoTime) -> Self {
        let mut main = Process::new(Role::Main, now);
        if !definition.flag_down {
            main.want_up(definition.flag_once);
        }
        let logger = definition.has_logger().then(|| {
            let mut logger = Process::new(Role::Logger, now);
            logger.want_up(false);
            Box::new(logger)
        });
        Self {
            entry,
            seen: true,
            awaits_name: false,
            definition,
            activated: now,
            main,
            logger,
            policy: None,
            deactivation: None,
        }
    }

    pub fn is_deactivating(&self) -> bool {
        self.deactivation.is_some()
    }

    /// In a shutdown, for those that need it.
    pub fn is_held(&self) -> bool {
        self.deactivation
            .as_deref()
            .is_some_and(Deactivation::is_held)
    }

    pub fn pid(&self, role: Role) -> Option<Pid> {
        match role {
            Role::Main => self.main.pid(),
            Role::Logger => self.logger.as_ref()?.pid(),
            Role::Check => self.policy()?.check_pid(),
        }
    }

    pub fn policy(&self) -> Option<&Policy> {
        self.policy.as_deref()
    }

    pub fn pending_stop(&self) -> Option<&PendingStop> {
        self.policy()?.pending_stop.as_ref()
    }

    fn take_pending_stop(&mut self) -> Option<PendingStop> {
        self.policy.as_mut()?.pending_stop.take()
    }

    /// For an event that only a service with a policy can meet.
    pub fn with_policy(&mut self, act: impl FnOnce(&mut Policy, &mut Process)) {
        if let Some(policy) = &mut self.policy {
            act(policy, &mut self.main);
        }
    }

    /// Makes one if need be. What follows from a change to it comes with the next `settle`, which is due.
    pub fn revise_policy(&mut self, now: MonoTime) -> &mut Policy {
        let policy = self
            .policy
            .get_or_insert_with(|| Box::new(Policy::new(&self.main, now)));
        policy.review_at.get_or_insert(now);
        policy
    }

    pub fn configure(
        &mut self,
        configuration: Configuration,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        // Otherwise the flaw is told of as the reason why it has failed.
        let carries_on = self.main.is_in_service() || self.main.phase() != Phase::Idle;
        let settings = match configuration {
            Configuration::Plain if self.policy.is_none() => return,
            Configuration::Plain => Rc::default(),
            Configuration::Good(settings) => settings,
            Configuration::Invalid(settings_error) => {
                let known = self
                    .revise_policy(now)
                    .start_conditions
                    .settings_error
                    .replace(Rc::clone(&settings_error));
                if carries_on && known.as_ref() != Some(&settings_error) {
                    actions.report(LogEvent::SettingsKept(settings_error));
                }
                return;
            }
        };
        self.revise_policy(now).start_conditions.settings_error = None;
        self.with_policy(|policy, main| policy.configure(settings, main, now));
    }

    pub fn retry_if_refused(&mut self, now: MonoTime) {
        if self
            .policy()
            .is_some_and(|policy| policy.start_conditions.refusal.is_some())
        {
            self.revise_policy(now).start_conditions.refusal = None;
        }
    }

    pub fn set_needed(&mut self, is_needed: bool, now: MonoTime) {
        if is_needed != self.policy().is_some_and(Policy::is_needed) {
            self.revise_policy(now);
            self.with_policy(|policy, main| policy.set_needed(is_needed, main, now));
        }
    }

    pub fn set_gate(&mut self, gate: Option<BlockReason>, now: MonoTime) {
        if self
            .policy()
            .is_some_and(|policy| policy.start_conditions.gate != gate)
        {
            self.revise_policy(now).start_conditions.gate = gate;
        }
    }

    /// The answer is how main ended, if perpd is to end with it.
    pub fn handle(
        &mut self,
        role: Role,
        event: Event,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> Option<Exit> {
        match (role, &mut self.policy) {
            (Role::Main, Some(policy)) => {
                return policy.handle(&mut self.main, event, now, actions);
            }
            (Role::Main, None) => self.main.handle(event, now, actions),
            (Role::Check, policy) => {
                policy
                    .as_mut()?
                    .handle_check(&mut self.main, event, now, actions)
            }
            (Role::Logger, _) => {
                let logger = self.logger.as_mut()?;
                let was_running = logger.running_since().is_some();
                logger.handle(event, now, actions);
                if let (false, Some(_), Some(policy)) =
                    (was_running, logger.running_since(), &mut self.policy)
                {
                    policy.awaits_logger = None;
                }
                if let (true, Event::Exited(exit)) = (was_running, event) {
                    self.deactivation.as_mut()?.logger_ended(exit, actions);
                }
            }
        }
        None
    }

    pub fn command(
        &mut self,
        command: Command,
        target: Target,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        let roles: &[Role] = match (command, target.logger) {
            (Command::UpBoth | Command::DownBoth, true) => &[],
            (Command::UpBoth | Command::DownBoth, false) => &[Role::Main, Role::Logger],
            (_, true) => &[Role::Logger],
            (_, false) => &[Role::Main],
        };
        let scope = if target.group {
            KillScope::Group
        } else {
            KillScope::Process
        };
        for &role in roles {
            let mut send = |signal: Signal| {
                self.handle(role, Event::Signal(signal.into(), scope), now, actions);
            };
            match command {
                Command::Up | Command::UpBoth => self.order_up(role, false, now),
                Command::Once => self.order_up(role, true, now),
                Command::Down | Command::DownBoth => {
                    self.stop(role, Trigger::OrderedDown, scope, now, actions)
                }
                Command::Pause => send(Signal::SIGSTOP),
                Command::Continue => send(Signal::SIGCONT),
                Command::Alarm => send(Signal::SIGALRM),
                Command::Hangup => send(Signal::SIGHUP),
                Command::Interrupt => send(Signal::SIGINT),
                Command::Kill => send(Signal::SIGKILL),
                Command::Quit => send(Signal::SIGQUIT),
                Command::Terminate => send(Signal::SIGTERM),
                Command::WindowChange => send(Signal::SIGWINCH),
                Command::User1 => send(Signal::SIGUSR1),
                Command::User2 => send(Signal::SIGUSR2),
            }
        }
    }

    /// The order that goes with an aim.
    pub fn request(&mut self, aim: Aim, now: MonoTime, actions: &mut ActionQueue) {
        if self.is_deactivating() || (aim == Aim::FirstStart && self.main.starts > 0) {
            return;
        }
        if aim != Aim::Release {
            self.take_pending_stop();
        }
        if matches!(aim, Aim::Stop | Aim::Restart) {
            self.stop(
                Role::Main,
                Trigger::OrderedDown,
                KillScope::Process,
                now,
                actions,
            );
        }
        if aim.is_to_run() && !self.is_under_way() {
            // From down, so that it neither waits out a delay nor is held to its record.
            self.main.want_down();
            self.order_up(Role::Main, false, now);
            self.main.run_next_once(self.definition.flag_once);
        }
    }

    /// A process that takes orders, and the policy that it is under.
    fn process(&mut self, role: Role) -> Option<(&mut Process, Option<&mut Policy>)> {
        match role {
            Role::Main => Some((&mut self.main, self.policy.as_deref_mut())),
            Role::Logger => Some((self.logger.as_deref_mut()?, None)),
            Role::Check => None,
        }
    }

    fn order_up(&mut self, role: Role, once: bool, now: MonoTime) {
        let Some((process, policy)) = self.process(role) else {
            return;
        };
        if let Some(policy) = policy {
            policy.pending_stop = None;
            policy.ordered_up(process, now);
        }
        process.order_up(once);
    }

    fn stop(
        &mut self,
        role: Role,
        trigger: Trigger,
        scope: KillScope,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        let Some((process, policy)) = self.process(role) else {
            return;
        };
        process.trigger = trigger;
        match policy {
            Some(policy) => {
                policy.pending_stop = None;
                policy.stop(process, scope, now, actions);
            }
            None => process.stop(scope, now, actions),
        }
    }

    /// While it `is_held`, main is left running. It is to be called again when that is over.
    pub fn deactivate(&mut self, is_held: bool, now: MonoTime, actions: &mut ActionQueue) {
        self.awaits_name = false;
        self.take_pending_stop();
        let deactivation = self.deactivation.get_or_insert_with(|| {
            Box::new(Deactivation::begin(
                &mut self.main,
                self.logger.as_deref_mut(),
                now,
                actions,
            ))
        });
        if !is_held && deactivation.stop_holding() {
            actions.report(LogEvent::Deactivating);
            self.stop(
                Role::Main,
                Trigger::Deactivation,
                KillScope::Process,
                now,
                actions,
            );
        }
    }

    pub fn log_measured(&mut self, unread: u32, now: MonoTime, actions: &mut ActionQueue) {
        if let (Some(deactivation), Some(logger)) = (&mut self.deactivation, &mut self.logger) {
            deactivation.measured(unread, logger, now, actions);
        }
    }

    /// Does whatever the last event, or the passing of time, has made due. The logger starts first.
    pub fn settle(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        self.stop_if_due(now, actions);
        self.with_policy(|policy, main| policy.advance(main, now, actions));
        // These come first, since nothing is to come after a release.
        if self.is_deactivating() {
            self.with_policy(|policy, main| policy.close_listeners_if_finished(main, actions));
        }
        self.report_changes(now, actions);
        if let Some(deactivation) = &mut self.deactivation {
            let is_checking = self.policy.as_deref().is_some_and(Policy::is_checking);
            deactivation.advance(
                self.main.is_finished() && !is_checking,
                self.logger.as_deref_mut(),
                now,
                actions,
            );
        }
        self.watch_for_stall(now, actions);
        if !self.is_logger_held_back()
            && let Some(logger) = &mut self.logger
        {
            logger.run_if_due(now, actions);
        }
        if !self.is_held_back() {
            self.main.run_if_due(now, actions);
        }
        self.report_changes(now, actions);
    }

    /// Carries out a pending stop when its turn has come.
    fn stop_if_due(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        let Some(pending) = self.pending_stop() else {
            return;
        };
        if pending.is_due() {
            let aim = if pending.then == AfterStop::StartAgain {
                Aim::Restart
            } else {
                Aim::Stop
            };
            self.request(aim, now, actions);
        }
    }

    /// Whether main runs and has not been told to end, or is a one-shot that is done.
    pub fn is_under_way(&self) -> bool {
        matches!(
            self.own_condition().0,
            State::Starting | State::Up | State::Paused | State::Done
        )
    }

    fn is_held_back(&self) -> bool {
        (self.awaits_name && self.main.phase() == Phase::Idle)
            || self
                .policy()
                .is_some_and(|policy| policy.holds_back(&self.main))
    }

    /// A new logger would find its log directory locked by the old service's logger. But a service that
    /// was renamed while it ran needs its logger.
    fn is_logger_held_back(&self) -> bool {
        self.awaits_name
            && self.main.starts == 0
            && self
                .logger
                .as_ref()
                .is_some_and(|logger| logger.starts == 0)
    }

    pub fn report_changes(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        for role in [Role::Logger, Role::Main] {
            let is_held_back = if role == Role::Main {
                self.is_held_back()
            } else {
                self.is_logger_held_back()
            };
            let Some((change, (process, policy))) =
                self.process_report(role).zip(self.process(role))
            else {
                continue;
            };
            // These last no time, and their outcome is what counts.
            let is_about_to_start = process.phase() == Phase::Idle
                && !is_held_back
                && process.deadline().is_some_and(|at| at <= now);
            if is_about_to_start
                || matches!(process.phase(), Phase::Spawning(_))
                || change.reason == Reason::BlockReason(BlockReason::UnknownNeeds)
            {
                continue;
            }
            let has_new_obstacle = policy.is_some_and(|policy| policy.is_news(&change.reason));
            if std::mem::replace(&mut process.reported, change.state) != change.state
                || has_new_obstacle
            {
                actions.push(ServiceAction::Changed(change));
            }
        }
    }

    pub fn process_report(&self, role: Role) -> Option<ProcessReport> {
        let (process, (state, reason)) = match (role, self.logger.as_deref()) {
            (Role::Main, _) => (&self.main, self.condition()),
            (Role::Logger, Some(logger)) if self.is_logger_held_back() && logger.is_wanted_up() => {
                (
                    logger,
                    (State::Waiting, Reason::BlockReason(BlockReason::NameInUse)),
                )
            }
            (Role::Logger, Some(logger)) => {
                (logger, (logger.state(), Reason::After(logger.trigger)))
            }
            (Role::Logger, None) | (Role::Check, _) => return None,
        };
        let declares = role == Role::Main
            && self
                .policy()
                .is_some_and(|policy| policy.start_settings().ready != Ready::Started);
        Some(ProcessReport {
            role,
            state,
            reason,
            pid: process.pid().filter(|_| state.is_running()),
            since: process.since(),
            has_declared_ready: declares && state.is_ready(),
            is_leaving: self.is_deactivating(),
        })
    }

    pub fn state(&self) -> State {
        self.condition().0
    }

    fn condition(&self) -> (State, Reason) {
        match self.own_condition() {
            (state, _) if self.pending_stop().is_some() => (
                if state.is_running() {
                    State::Stopping
                } else {
                    State::Resetting
                },
                Reason::PendingStop,
            ),
            (State::Backoff, _) if self.awaits_name => {
                (State::Waiting, Reason::BlockReason(BlockReason::NameInUse))
            }
            condition => condition,
        }
    }

    /// Main's state and its reason, leaving aside the waits for other services' stops.
    fn own_condition(&self) -> (State, Reason) {
        let known = self
            .policy()
            .and_then(|policy| policy.condition(&self.main));
        // What would keep it from starting no longer matters once it is on its way out.
        known
            .filter(|(_, reason)| !self.is_deactivating() || matches!(reason, Reason::After(_)))
            .unwrap_or((self.main.state(), Reason::After(self.main.trigger)))
    }

    /// When `settle` next has something to do.
    pub fn deadline(&self) -> Option<MonoTime> {
        let logger = self.logger.as_deref();
        earliest([
            self.main.deadline().filter(|_| !self.is_held_back()),
            if self.is_logger_held_back() {
                None
            } else {
                logger.and_then(Process::deadline)
            },
            self.policy().and_then(Policy::deadline),
            self.deactivation
                .as_ref()
                .and_then(|deactivation| deactivation.deadline(logger)),
        ])
    }

    pub fn status(
        &self,
        host: &DaemonIdentity,
        shutting_down: bool,
        stamp: impl Fn(MonoTime, StampKind) -> Tain,
    ) -> Status {
        let mut flags = ServiceFlags::empty();
        flags.set(ServiceFlags::ACTIVE, self.seen);
        flags.set(ServiceFlags::HAS_LOG, self.logger.is_some());
        flags.set(ServiceFlags::CULL, self.is_deactivating());
        flags.set(
            ServiceFlags::CYCLE,
            self.is_deactivating() && self.seen && !shutting_down,
        );
        flags.set(ServiceFlags::FLAG_DOWN, self.definition.flag_down);
        flags.set(ServiceFlags::FLAG_ONCE, self.definition.flag_once);
        // The logger of a deactivating service may yet be restarted, but only to be stopped.
        let leaving = if self.is_deactivating() {
            ProcessFlags::WANT_DOWN
        } else {
            ProcessFlags::empty()
        };
        let describe = |process: &Process, role| ProcessStatus {
            pid: process.pid(),
            since: stamp(process.since(), StampKind::Script(role)),
            flags: process.flags() | leaving,
        };
        let mut main = describe(&self.main, Role::Main);
        main.flags |= match self.own_condition() {
            // As a process that ran once.
            (State::Done, _) => ProcessFlags::IS_ONCE | ProcessFlags::WANT_DOWN,
            (State::Failed, _) => ProcessFlags::FAILING,
            _ => ProcessFlags::empty(),
        };
        // Clients take the lack of a pid to mean that the reset is over.
        if let Some(leader) = self.policy().and_then(Policy::swept_leader) {
            (main.pid, main.flags) = (Some(leader), main.flags | ProcessFlags::IS_RESET);
        }
        Status {
            daemon_pid: host.pid,
            daemon_since: stamp(host.started, StampKind::DaemonStart),
            since: stamp(self.activated, StampKind::Activation),
            flags,
            main,
            log: self
                .logger
                .as_deref()
                .map(|logger| describe(logger, Role::Logger)),
        }
    }
}

/// What a status says of the daemon itself.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DaemonIdentity {
    pub pid: Option<Pid>,
    pub started: MonoTime,
}

/// The event that a time in a status belongs to.
#[derive(Clone, Copy, Debug)]
pub(crate) enum StampKind {
    DaemonStart,
    Activation,
    /// The last start or reset of this process.
    Script(Role),
}
