//! One service: its main process, its logger, its policy and its deactivation.
//!
//! This file routes events to those parts, and [`Service::advance`] runs their steps that are due.
//! `commands` carries out commands, `status` reports the state, and `stall` kills a stalled logger.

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

/// The result of reading a service's settings from its files.
#[derive(Clone, Debug)]
pub(crate) enum Configuration {
    /// The service has no settings. It behaves as in perp 2.07, and needs no policy.
    Plain,
    Valid(Rc<Settings>),
    /// The files have this error.
    Invalid(Rc<str>),
}

/// An activated service. The parts that most services lack are boxed, to keep the table small.
#[derive(Clone, Debug)]
pub(super) struct Service {
    pub entry: BaseEntry,
    /// The last scan found the directory active.
    pub found_by_scan: bool,
    /// The previous service with this name is still being deactivated.
    pub awaits_name: bool,
    pub definition: Definition,
    activated: MonoTime,
    pub main: Process,
    pub logger: Option<Box<Process>>,
    pub policy: Option<Box<Policy>>,
    pub deactivation: Option<Box<Deactivation>>,
}

stored!(struct Service {
    entry, found_by_scan, definition, activated, main, logger, policy, deactivation
} since 2 { awaits_name });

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

    /// Whether a shutdown is leaving the service running until its dependents are released.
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

    /// Calls `act` with the policy and the main process. Does nothing if the service has no policy.
    pub fn with_policy(&mut self, act: impl FnOnce(&mut Policy, &mut Process)) {
        if let Some(policy) = &mut self.policy {
            act(policy, &mut self.main);
        }
    }

    /// Returns the policy for a change, and creates it if there is none. The service becomes due,
    /// so that the next `advance` acts on the change.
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
        // A service that keeps running logs a settings error as an event. Any other service reports
        // the error as the reason why it has failed.
        let keeps_running = self.main.is_in_service() || self.main.phase() != Phase::Idle;
        let settings = match configuration {
            Configuration::Plain if self.policy.is_none() => return,
            Configuration::Plain => Rc::default(),
            Configuration::Valid(settings) => settings,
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

    /// Records whether the service has a dependent.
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

    /// Passes an event to one of the processes. Returns the status for perpd to exit with, if the
    /// event was the final exit of an essential service.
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

    /// Returns a process that accepts commands, and its policy. Only the main process has a policy.
    fn process(&mut self, role: Role) -> Option<(&mut Process, Option<&mut Policy>)> {
        match role {
            Role::Main => Some((&mut self.main, self.policy.as_deref_mut())),
            Role::Logger => Some((self.logger.as_deref_mut()?, None)),
            Role::Check => None,
        }
    }

    /// Begins or continues the deactivation. If `awaits_dependents` is true, the main process is
    /// left running, and the caller must call again once the dependents are released.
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

    /// Runs every step that the last event, or the passing of time, has made due. The logger is
    /// started before the main process.
    pub fn advance(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        self.stop_if_due(now, actions);
        self.with_policy(|policy, main| policy.advance(main, now, actions));
        // Close the listeners and report changes before the deactivation advances, because no
        // action may follow a release.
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

    /// Whether the next script of the main process has to wait, even if it is due.
    fn is_main_blocked(&self) -> bool {
        if self.awaits_name && self.main.phase() == Phase::Idle {
            return true;
        }
        self.policy()
            .is_some_and(|policy| policy.blocks_next_script(&self.main))
    }

    /// Whether the logger has to wait for the service's name. A new logger would find its log
    /// directory locked by the old service's logger. But a service that was renamed while it ran
    /// needs its logger, so only a service that has never started is affected.
    fn is_logger_blocked(&self) -> bool {
        let Some(logger) = &self.logger else {
            return false;
        };
        self.awaits_name && self.main.starts == 0 && logger.starts == 0
    }

    /// When `advance` next has something to do.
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
