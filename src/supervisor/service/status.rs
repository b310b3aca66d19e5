//! Status.

use super::Service;
use crate::definition::settings::Ready;
use crate::lasagna::tain::Tain;
use crate::proto::{Pid, ProcessFlags, ProcessStatus, ServiceFlags, State, Status};
use crate::supervisor::action::{ActionQueue, ServiceAction};
use crate::supervisor::policy::Policy;
use crate::supervisor::process::{Phase, Process};
use crate::supervisor::role::Role;
use crate::supervisor::start_conditions::BlockReason;
use crate::supervisor::state::{ProcessReport, Reason};
use crate::supervisor::time::MonoTime;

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

impl Service {
    pub fn report_changes(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        for role in [Role::Logger, Role::Main] {
            let is_blocked = if role == Role::Main {
                self.is_main_blocked()
            } else {
                self.is_logger_blocked()
            };
            let Some((change, (process, policy))) =
                self.process_report(role).zip(self.process(role))
            else {
                continue;
            };
            // These last no time, and their outcome is what counts.
            let is_about_to_start = process.phase() == Phase::Idle
                && !is_blocked
                && process.deadline().is_some_and(|at| at <= now);
            if is_about_to_start
                || matches!(process.phase(), Phase::Spawning(_))
                || change.reason == Reason::BlockReason(BlockReason::UnknownNeeds)
            {
                continue;
            }
            let has_new_block_reason =
                policy.is_some_and(|policy| policy.note_block_reason(&change.reason));
            if std::mem::replace(&mut process.reported, change.state) != change.state
                || has_new_block_reason
            {
                actions.push(ServiceAction::Changed(change));
            }
        }
    }

    pub fn process_report(&self, role: Role) -> Option<ProcessReport> {
        let (process, (state, reason)) = match (role, self.logger.as_deref()) {
            (Role::Main, _) => (&self.main, self.state_and_reason()),
            (Role::Logger, Some(logger)) if self.is_logger_blocked() && logger.is_wanted_up() => (
                logger,
                (State::Waiting, Reason::BlockReason(BlockReason::NameInUse)),
            ),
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
        self.state_and_reason().0
    }

    /// Whether main runs and has not been told to end, or is a one-shot that is done.
    pub fn is_running_or_done(&self) -> bool {
        matches!(
            self.own_state_and_reason().0,
            State::Starting | State::Up | State::Paused | State::Done
        )
    }

    fn state_and_reason(&self) -> (State, Reason) {
        match self.own_state_and_reason() {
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
            state_and_reason => state_and_reason,
        }
    }

    /// Main's state and its reason, leaving aside the waits for other services' stops.
    fn own_state_and_reason(&self) -> (State, Reason) {
        let known = self
            .policy()
            .and_then(|policy| policy.state_and_reason(&self.main));
        // What would keep it from starting no longer matters once it is on its way out.
        known
            .filter(|(_, reason)| !self.is_deactivating() || matches!(reason, Reason::After(_)))
            .unwrap_or((self.main.state(), Reason::After(self.main.trigger)))
    }

    pub fn status(
        &self,
        daemon: &DaemonIdentity,
        shutting_down: bool,
        stamp: impl Fn(MonoTime, StampKind) -> Tain,
    ) -> Status {
        let mut flags = ServiceFlags::empty();
        flags.set(ServiceFlags::ACTIVE, self.found_by_scan);
        flags.set(ServiceFlags::HAS_LOG, self.logger.is_some());
        flags.set(ServiceFlags::CULL, self.is_deactivating());
        flags.set(
            ServiceFlags::CYCLE,
            self.is_deactivating() && self.found_by_scan && !shutting_down,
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
        main.flags |= match self.own_state_and_reason() {
            // As a process that ran once.
            (State::Done, _) => ProcessFlags::IS_ONCE | ProcessFlags::WANT_DOWN,
            (State::Failed, _) => ProcessFlags::FAILING,
            _ => ProcessFlags::empty(),
        };
        // Clients take the lack of a pid to mean that the reset is over.
        if let Some(leader) = self.policy().and_then(Policy::awaited_group_leader) {
            (main.pid, main.flags) = (Some(leader), main.flags | ProcessFlags::IS_RESET);
        }
        Status {
            daemon_pid: daemon.pid,
            daemon_since: stamp(daemon.started, StampKind::DaemonStart),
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
