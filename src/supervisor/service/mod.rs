//! One service: its two processes, the commands that reach them, and its status.

mod commands;
mod stall;
pub(crate) mod status;

use std::rc::Rc;

use super::BaseEntry;
use super::action::{ActionQueue, LogEvent};
use super::deactivation::Deactivation;
use super::policy::Policy;
use super::policy::pending_stop::PendingStop;
use super::process::{Event, Phase, Process, RunMode};
use super::role::Role;
use super::start_conditions::BlockReason;
use super::state::Trigger;
use super::time::{MonoTime, earliest};
use crate::definition::Definition;
use crate::definition::settings::{KillScope, Settings};
use crate::proto::Pid;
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
    pub found_by_scan: bool,
    /// The service that had its name is still being deactivated.
    pub awaits_name: bool,
    pub definition: Definition,
    activated: MonoTime,
    pub main: Process,
    pub logger: Option<Box<Process>>,
    pub policy: Option<Box<Policy>>,
    pub deactivation: Option<Box<Deactivation>>,
}

stored!(struct Service { entry, found_by_scan, definition, activated, main, logger, policy, deactivation } since 2 { awaits_name });

impl Service {
    pub fn new(entry: BaseEntry, definition: Definition, now: MonoTime) -> Self {
        let mut main = Process::new(Role::Main, now);
        if !definition.flag_down {
            main.want_up(RunMode::of(definition));
        }
        let logger = if definition.has_logger() {
            let mut logger = Process::new(Role::Logger, now);
            logger.want_up(RunMode::Restarting);
            Some(Box::new(logger))
        } else {
            None
        };
        Self {
            entry,
            found_by_scan: true,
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
    pub fn awaits_dependents(&self) -> bool {
        self.deactivation
            .as_deref()
            .is_some_and(Deactivation::awaits_dependents)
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
    pub fn edit_policy(&mut self, now: MonoTime) -> &mut Policy {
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
        let keeps_running = self.main.is_in_service() || self.main.phase() != Phase::Idle;
        let settings = match configuration {
            Configuration::Plain if self.policy.is_none() => return,
            Configuration::Plain => Rc::default(),
            Configuration::Good(settings) => settings,
            Configuration::Invalid(settings_error) => {
                let conditions = &mut self.edit_policy(now).start_conditions;
                let previous_error = conditions
                    .settings_error
                    .replace(Rc::clone(&settings_error));
                if keeps_running && previous_error.as_ref() != Some(&settings_error) {
                    actions.report(LogEvent::SettingsKept(settings_error));
                }
                return;
            }
        };
        self.edit_policy(now).start_conditions.settings_error = None;
        self.with_policy(|policy, main| policy.configure(settings, main, now));
    }

    pub fn retry_if_refused(&mut self, now: MonoTime) {
        if let Some(policy) = self.policy()
            && policy.start_conditions.resource_error.is_some()
        {
            self.edit_policy(now).start_conditions.resource_error = None;
        }
    }

    pub fn set_needed(&mut self, is_needed: bool, now: MonoTime) {
        if is_needed != self.policy().is_some_and(Policy::is_needed) {
            self.edit_policy(now);
            self.with_policy(|policy, main| policy.set_needed(is_needed, main, now));
        }
    }

    pub fn set_dependency_block(&mut self, block: Option<BlockReason>, now: MonoTime) {
        if let Some(policy) = self.policy()
            && policy.start_conditions.dependency_block != block
        {
            self.edit_policy(now).start_conditions.dependency_block = block;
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
            (Role::Check, Some(policy)) => policy.handle_check(&mut self.main, event, now, actions),
            (Role::Check, None) => {}
            (Role::Logger, _) => self.handle_logger(event, now, actions),
        }
        None
    }

    fn handle_logger(&mut self, event: Event, now: MonoTime, actions: &mut ActionQueue) {
        let Some(logger) = &mut self.logger else {
            return;
        };
        let was_running = logger.running_since().is_some();
        logger.handle(event, now, actions);
        let has_just_started = !was_running && logger.running_since().is_some();
        if has_just_started && let Some(policy) = &mut self.policy {
            policy.awaits_logger = None;
        }
        if was_running
            && let Event::Exited(exit) = event
            && let Some(deactivation) = &mut self.deactivation
        {
            deactivation.logger_ended(exit, actions);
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

    /// While it `awaits_dependents`, main is left running. It is to be called again when that is over.
    pub fn deactivate(
        &mut self,
        awaits_dependents: bool,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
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
        if !awaits_dependents && deactivation.end_wait_for_dependents() {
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
    pub fn advance(&mut self, now: MonoTime, actions: &mut ActionQueue) {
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
        if !self.is_logger_blocked()
            && let Some(logger) = &mut self.logger
        {
            logger.run_if_due(now, actions);
        }
        if !self.is_main_blocked() {
            self.main.run_if_due(now, actions);
        }
        self.report_changes(now, actions);
    }

    fn is_main_blocked(&self) -> bool {
        if self.awaits_name && self.main.phase() == Phase::Idle {
            return true;
        }
        self.policy()
            .is_some_and(|policy| policy.blocks_next_script(&self.main))
    }

    /// A new logger would find its log directory locked by the old service's logger. But a service that
    /// was renamed while it ran needs its logger.
    fn is_logger_blocked(&self) -> bool {
        let Some(logger) = &self.logger else {
            return false;
        };
        self.awaits_name && self.main.starts == 0 && logger.starts == 0
    }

    /// When `settle` next has something to do.
    pub fn deadline(&self) -> Option<MonoTime> {
        let logger = self.logger.as_deref();
        let main_deadline = match self.main.deadline() {
            Some(deadline) if !self.is_main_blocked() => Some(deadline),
            _ => None,
        };
        let logger_deadline = match logger {
            Some(logger) if !self.is_logger_blocked() => logger.deadline(),
            _ => None,
        };
        let policy_deadline = self.policy().and_then(Policy::deadline);
        let deactivation_deadline = match &self.deactivation {
            Some(deactivation) => deactivation.deadline(logger),
            None => None,
        };
        earliest([
            main_deadline,
            logger_deadline,
            policy_deadline,
            deactivation_deadline,
        ])
    }
}
