//! Reporting on services to clients: details, events for subscribers, and the outcomes of waits.
//! The requests that start a wait are also carried out here.

use std::fs;

use super::core::ServiceManager;
use super::reasons;
use super::waiters::{ClientId, Outgoing};
use crate::base;
use crate::daemon::clock;
use crate::daemon::log::Log;
use crate::lasagna::tain::Tain;
use crate::proto::{Aim, Details, End, Event, Outcome, ReasonCode, ServiceKey, State, Status};
use crate::supervisor::{BlockReason, ProcessReport, Reason, Role, ServiceId, Trigger, Wait};
use crate::sys::process::Exit;
use crate::text::escaped;

impl ServiceManager {
    /// Why the script could not be executed, if that failure is the cause of the reported state.
    fn exec_error(&self, id: ServiceId, report: &ProcessReport) -> Option<&str> {
        let has_ended = matches!(
            report.reason,
            Reason::After(Trigger::Ended(_) | Trigger::RestartLimit)
        );
        if !has_ended {
            return None;
        }
        self.exec_errors.get(&(id, report.role)).map(|text| &**text)
    }

    fn reason(&self, id: ServiceId, report: &ProcessReport) -> Option<String> {
        if let Some(text) = self.exec_error(id, report) {
            return Some(text.to_owned());
        }
        let service = self.supervisor.view(id)?;
        Some(reasons::explain(report, &service))
    }

    fn reason_code(&self, id: ServiceId, report: &ProcessReport) -> ReasonCode {
        if self.exec_error(id, report).is_some() {
            ReasonCode::CannotExecute
        } else {
            reasons::code(report)
        }
    }

    fn explain_logger_failure(&self, id: ServiceId, last_exit: Option<Exit>) -> String {
        match (self.exec_errors.get(&(id, Role::Logger)), last_exit) {
            (Some(exec_error), _) => format!("its logger keeps failing: {exec_error}"),
            (None, Some(exit)) => format!("its logger keeps failing, and last {exit}"),
            (None, None) => {
                "its logger cannot be started for lack of processes, memory or descriptors"
                    .to_owned()
            }
        }
    }

    fn outcome(
        &self,
        id: ServiceId,
        service: ServiceKey,
        main: &ProcessReport,
        reached: bool,
    ) -> Outcome {
        let end = match main.reason {
            Reason::After(Trigger::Ended(exit)) if self.exec_error(id, main).is_none() => {
                Some(End::of(exit))
            }
            _ => None,
        };
        Outcome {
            service,
            reached,
            state: main.state,
            end,
            reason: self.reason(id, main),
            reason_code: self.reason_code(id, main),
        }
    }

    pub(crate) fn details(&self, id: ServiceId, status: Status) -> Option<Details> {
        let service = self.supervisor.view(id)?;
        let main = self.supervisor.process_report(id, Role::Main)?;
        let has_no_status_text = service.status.unwrap_or_default().is_empty()
            && service.error.unwrap_or_default().is_empty();
        let is_simply_up = main.state == State::Up && has_no_status_text;
        let logger = self.supervisor.logger_stats(id, clock::now());
        let mut details = Details {
            service: service.key,
            name: service.name.to_owned(),
            status,
            state: main.state,
            reason: if is_simply_up {
                None
            } else {
                self.reason(id, &main)
            },
            reason_code: self.reason_code(id, &main),
            has_declared_ready: main.has_declared_ready,
            restarts: service.starts.saturating_sub(1),
            last_end: service.last_exit.map(End::of),
            log_state: self
                .supervisor
                .process_report(id, Role::Logger)
                .map(|log| log.state),
            shares_name: service.awaits_name,
            log_failures: logger.map_or(0, |logger| logger.failures),
            log_restarts: logger.map(|logger| logger.starts.saturating_sub(1)),
        };
        if let Some(logger) = logger
            && details.logger_keeps_failing()
        {
            let failure = self.explain_logger_failure(id, logger.last_exit);
            if main.state.is_ready() {
                details.reason_code = ReasonCode::LoggerFailing;
                details.reason = Some(failure);
            } else {
                details.reason = details.reason.map(|reason| format!("{reason}; {failure}"));
            }
        }
        Some(details)
    }

    /// Queues an event for the subscribers, and ends the waits that this change of state decides.
    pub(super) fn publish(&mut self, id: ServiceId, report: &ProcessReport) {
        if self.waiters.subscribers > 0
            && let Some(service) = self.supervisor.view(id)
        {
            let event = Event {
                service: service.key,
                name: service.name.to_owned(),
                time: Tain::ZERO,
                logger: report.role == Role::Logger,
                state: report.state,
                pid: report.pid,
                reason: self.reason(id, report),
                reason_code: self.reason_code(id, report),
            };
            self.waiters
                .outgoing
                .push(Outgoing::ToSubscribers(clock::now(), event));
        }
        if report.role == Role::Main {
            self.notify_waiters(id, report);
            self.notify_waiters_of_dependents(id, report);
        }
    }

    /// Fails the waits for the start of any dependent, if the dependency's new state rules that
    /// start out.
    fn notify_waiters_of_dependents(&mut self, dependency: ServiceId, report: &ProcessReport) {
        if !report.blocks_dependents() {
            return;
        }
        for id in self.supervisor.dependents(dependency) {
            for client in self.waiters.take_awaiting_start(id) {
                let Some(service) = self.supervisor.view(id) else {
                    continue;
                };
                let Some(main) = self.supervisor.process_report(id, Role::Main) else {
                    continue;
                };
                let name = escaped(self.supervisor.name(dependency));
                let cause = self.reason(dependency, report).unwrap_or_default();
                let reason = Some(format!(
                    "it needs {name}, which is {}: {cause}",
                    report.state
                ));
                let outcome = Outcome {
                    service: service.key,
                    reached: false,
                    state: main.state,
                    end: None,
                    reason,
                    reason_code: ReasonCode::DependencyFailed,
                };
                self.waiters.outgoing.push(Outgoing::To(client, outcome));
            }
        }
    }

    fn notify_waiters(&mut self, id: ServiceId, main: &ProcessReport) {
        let Some(key) = self.supervisor.view(id).map(|service| service.key) else {
            return;
        };
        // The waiters are moved out for the call, because the closure borrows `self`.
        let mut waiters = std::mem::take(&mut self.waiters);
        waiters.update_waits(id, main, clock::now(), |reached| {
            self.outcome(id, key, main, reached)
        });
        self.waiters = waiters;
    }

    /// Checks the waits for a service against its current state.
    pub(super) fn recheck_waits(&mut self, id: ServiceId) {
        if let Some(main) = self.supervisor.process_report(id, Role::Main) {
            self.notify_waiters(id, &main);
        }
    }

    /// The key of an active directory that has taken this service's name since the last scan.
    fn unscanned_replacement(&self, id: ServiceId) -> Option<ServiceKey> {
        let directory = fs::metadata(self.supervisor.name(id)).ok()?;
        let key = ServiceKey::from(&directory);
        if base::is_active(&directory) && self.supervisor.id_of(key).is_none() {
            Some(key)
        } else {
            None
        }
    }

    /// Gives the command that `aim` calls for, and starts a wait for its outcome. Returns true if
    /// the client is now owed one more outcome, and false if the wait replaces its earlier wait for
    /// the service.
    pub(crate) fn request_and_wait(
        &mut self,
        key: ServiceKey,
        aim: Aim,
        client: ClientId,
        log: &mut Log,
    ) -> bool {
        let wants_running = aim.wants_running();
        if let Some(id) = self.supervisor.id_of(key) {
            self.reap_main(id, log);
        }
        // A client that stops a service and then the directory that has replaced it wants nothing
        // of that name to run, so the next scan must not start the replacement.
        if aim == Aim::Stop && self.waiters.replacements.remove(&key) {
            self.dispatch(log, |supervisor, _| supervisor.overrides.keep_down(key));
        }
        let found = self.supervisor.id_of(key);
        let main = found.and_then(|id| self.supervisor.process_report(id, Role::Main));
        let (Some(id), Some(mut main)) = (found, main) else {
            let reason = Some(
                "perpd has not taken it up; if it is active, perpd's output says why".to_owned(),
            );
            let outcome = Outcome {
                service: key,
                reached: !wants_running,
                state: State::Inactive,
                end: None,
                reason,
                reason_code: ReasonCode::Unknown,
            };
            self.waiters.outgoing.push(Outgoing::To(client, outcome));
            return true;
        };

        // Invalid settings do not fail the start of a service that already runs with its last valid
        // settings.
        let is_under_way = main.state.is_ready() || main.state == State::Starting;
        let block_reason = if aim == Aim::Restart {
            self.supervisor.permanent_block_reason(id)
        } else if wants_running && !is_under_way {
            self.supervisor
                .settings_error(id)
                .map(BlockReason::InvalidSettings)
        } else {
            None
        };
        // Some requests have their outcome at once, with no command and no wait.
        let mut reached_at_once = None;
        if aim == Aim::Release {
            if !main.is_leaving {
                reached_at_once = Some(true);
            }
        } else if wants_running && main.is_leaving {
            main.reason = Reason::After(Trigger::Deactivation);
            reached_at_once = Some(false);
        } else if let Some(block_reason) = block_reason {
            main.reason = Reason::BlockReason(block_reason);
            reached_at_once = Some(false);
        }
        if let Some(reached) = reached_at_once {
            let outcome = self.outcome(id, key, &main, reached);
            self.waiters.outgoing.push(Outgoing::To(client, outcome));
            return true;
        }

        let has_started = self
            .supervisor
            .view(id)
            .is_some_and(|service| service.starts > 0);
        let wait = Wait::new(aim, has_started);
        if aim == Aim::Stop {
            self.waiters
                .replacements
                .extend(self.unscanned_replacement(id));
        }
        // The services for which this client already waits count as named in the same command.
        let waits = &self.waiters.waits;
        self.supervisor.request(
            id,
            aim,
            |other| waits.contains_key(&(other, client)),
            clock::now(),
        );
        self.perform_queued_actions(log);
        let is_new = self.waiters.add(id, client, wait);
        self.recheck_waits(id);
        is_new
    }
}
