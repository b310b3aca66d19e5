//! Computes the state of a service's processes, reports changes of state, and builds status
//! replies.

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

/// The daemon's own pid and start time, which every status reply includes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DaemonIdentity {
    pub pid: Option<Pid>,
    pub started: MonoTime,
}

/// The event that a timestamp in a status reply belongs to.
#[derive(Clone, Copy, Debug)]
pub(crate) enum StampKind {
    DaemonStart,
    Activation,
    /// The last start or reset of this process.
    Script(Role),
}

impl Service {
    /// Queues a [`ServiceAction::Changed`] for each process that has a new state or block reason.
    pub fn report_changes(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        self.report_change(Role::Logger, now, actions);
        self.report_change(Role::Main, now, actions);
    }

    fn report_change(&mut self, role: Role, now: MonoTime, actions: &mut ActionQueue) {
        let is_blocked = if role == Role::Main {
            self.is_main_blocked()
        } else {
            self.is_logger_blocked()
        };
        let Some(report) = self.process_report(role) else {
            return;
        };
        let Some((process, policy)) = self.process(role) else {
            return;
        };

        // These three states pass at once, so only the state that follows them is reported.
        let is_about_to_start = process.phase() == Phase::Idle
            && !is_blocked
            && process.deadline().is_some_and(|at| at <= now);
        if is_about_to_start
            || matches!(process.phase(), Phase::Spawning(_))
            || report.reason == Reason::BlockReason(BlockReason::UnresolvedDependencies)
        {
            return;
        }

        let has_new_block_reason = match policy {
            Some(policy) => policy.note_block_reason(&report.reason),
            None => false,
        };
        let has_new_state = process.reported != report.state;
        process.reported = report.state;
        if has_new_state || has_new_block_reason {
            actions.push(ServiceAction::Changed(report));
        }
    }

    /// Returns `None` for the check, and for a logger that the service does not have.
    pub fn process_report(&self, role: Role) -> Option<ProcessReport> {
        let process = match role {
            Role::Main => &self.main,
            Role::Logger => self.logger.as_deref()?,
            Role::Check => return None,
        };
        let (state, reason) = if role == Role::Main {
            self.state_and_reason()
        } else if self.is_logger_blocked() && process.is_wanted_up() {
            (State::Waiting, Reason::BlockReason(BlockReason::NameInUse))
        } else {
            (process.state(), Reason::After(process.trigger))
        };
        let declares_readiness = match (role, self.policy()) {
            (Role::Main, Some(policy)) => policy.start_settings().ready != Ready::Started,
            _ => false,
        };
        let pid = if state.is_running() {
            process.pid()
        } else {
            None
        };
        Some(ProcessReport {
            role,
            state,
            reason,
            pid,
            since: process.since(),
            has_declared_ready: declares_readiness && state.is_ready(),
            is_leaving: self.is_deactivating(),
        })
    }

    pub fn state(&self) -> State {
        let (state, _) = self.state_and_reason();
        state
    }

    /// Whether the main process runs and is not being stopped, or is a one-shot that is done.
    pub fn is_running_or_done(&self) -> bool {
        let (state, _) = self.own_state_and_reason();
        matches!(
            state,
            State::Starting | State::Up | State::Paused | State::Done
        )
    }

    fn state_and_reason(&self) -> (State, Reason) {
        let (state, reason) = self.own_state_and_reason();
        if self.pending_stop().is_some() {
            let state = if state.is_running() {
                State::Stopping
            } else {
                State::Resetting
            };
            return (state, Reason::PendingStop);
        }
        if state == State::Backoff && self.awaits_name {
            return (State::Waiting, Reason::BlockReason(BlockReason::NameInUse));
        }
        (state, reason)
    }

    /// The state of the main process and its reason, ignoring a pending stop and a wait for the
    /// name.
    fn own_state_and_reason(&self) -> (State, Reason) {
        if let Some(policy) = self.policy()
            && let Some((state, reason)) = policy.state_and_reason(&self.main)
        {
            // A block reason no longer matters once the service is being deactivated.
            if !self.is_deactivating() || matches!(reason, Reason::After(_)) {
                return (state, reason);
            }
        }
        (self.main.state(), Reason::After(self.main.trigger))
    }

    /// Builds the status reply of perp 2.07. `stamp` converts a monotonic time to a wall-clock
    /// time.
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
            // perp 2.07 has no done state, so a one-shot appears as a process that ran once.
            (State::Done, _) => ProcessFlags::IS_ONCE | ProcessFlags::WANT_DOWN,
            (State::Failed, _) => ProcessFlags::FAILING,
            _ => ProcessFlags::empty(),
        };
        // Clients take a missing pid to mean that the reset is over. So keep showing a pid while
        // the reset script waits for leftovers.
        if let Some(leader) = self.policy().and_then(Policy::awaited_group_leader) {
            main.pid = Some(leader);
            main.flags |= ProcessFlags::IS_RESET;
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
