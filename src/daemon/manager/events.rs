//! Telling clients of services: details, changes of state, and how their waits end.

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
    /// Why the script could not be executed, where that is what the change comes from.
    fn defect(&self, id: ServiceId, change: &ProcessReport) -> Option<&str> {
        let has_ended = matches!(
            change.reason,
            Reason::After(Trigger::Ended(_) | Trigger::RestartLimit)
        );
        self.defects
            .get(&(id, change.role))
            .filter(|_| has_ended)
            .map(|text| &**text)
    }

    fn reason(&self, id: ServiceId, change: &ProcessReport) -> Option<String> {
        let defect = self.defect(id, change).map(str::to_owned);
        defect.or_else(|| Some(reasons::explain(change, &self.supervisor.view(id)?)))
    }

    fn reason_code(&self, id: ServiceId, change: &ProcessReport) -> ReasonCode {
        if self.defect(id, change).is_some() {
            ReasonCode::CannotExecute
        } else {
            reasons::code(change)
        }
    }

    fn explain_logger_failure(&self, id: ServiceId, last_exit: Option<Exit>) -> String {
        match (self.defects.get(&(id, Role::Logger)), last_exit) {
            (Some(defect), _) => format!("its logger keeps failing: {defect}"),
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
            Reason::After(Trigger::Ended(exit)) if self.defect(id, main).is_none() => {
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
        let (service, main) = (
            self.supervisor.view(id)?,
            self.supervisor.process_report(id, Role::Main)?,
        );
        let has_said_nothing = service.status.unwrap_or_default().is_empty()
            && service.error.unwrap_or_default().is_empty();
        let is_simply_up = main.state == State::Up && has_said_nothing;
        let logger = self.supervisor.logger_record(id, clock::now());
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

    pub(crate) fn publish(&mut self, id: ServiceId, change: &ProcessReport) {
        if let Some(service) = self
            .supervisor
            .view(id)
            .filter(|_| self.waiters.subscribers > 0)
        {
            let event = Event {
                service: service.key,
                name: service.name.to_owned(),
                time: Tain::ZERO,
                logger: change.role == Role::Logger,
                state: change.state,
                pid: change.pid,
                reason: self.reason(id, change),
                reason_code: self.reason_code(id, change),
            };
            self.waiters
                .posts
                .push(Outgoing::ToSubscribers(clock::now(), event));
        }
        if change.role == Role::Main {
            self.tell_waiters(id, change);
            self.tell_waiters_of_dependents(id, change);
        }
    }

    fn tell_waiters_of_dependents(&mut self, need: ServiceId, change: &ProcessReport) {
        if !change.strands_dependents() {
            return;
        }
        for id in self.supervisor.dependents(need) {
            for client in self.waiters.take_awaiting_start(id) {
                let Some((service, main)) = self
                    .supervisor
                    .view(id)
                    .zip(self.supervisor.process_report(id, Role::Main))
                else {
                    continue;
                };
                let (name, cause) = (
                    escaped(self.supervisor.name(need)),
                    self.reason(need, change).unwrap_or_default(),
                );
                let reason = Some(format!(
                    "it needs {name}, which is {}: {cause}",
                    change.state
                ));
                let outcome = Outcome {
                    service: service.key,
                    reached: false,
                    state: main.state,
                    end: None,
                    reason,
                    reason_code: ReasonCode::NeedFailed,
                };
                self.waiters.posts.push(Outgoing::To(client, outcome));
            }
        }
    }

    fn tell_waiters(&mut self, id: ServiceId, main: &ProcessReport) {
        let Some(key) = self.supervisor.view(id).map(|service| service.key) else {
            return;
        };
        let mut waiters = std::mem::take(&mut self.waiters);
        waiters.hear(id, main, clock::now(), |reached| {
            self.outcome(id, key, main, reached)
        });
        self.waiters = waiters;
    }

    pub(crate) fn remind_waiters(&mut self, id: ServiceId) {
        if let Some(main) = self.supervisor.process_report(id, Role::Main) {
            self.tell_waiters(id, &main);
        }
    }

    /// The active directory that has taken this service's name since the last scan.
    fn unscanned_replacement(&self, id: ServiceId) -> Option<ServiceKey> {
        let directory = fs::metadata(self.supervisor.name(id)).ok()?;
        let key = ServiceKey::from(&directory);
        (base::is_active(&directory) && self.supervisor.id_of(key).is_none()).then_some(key)
    }

    /// Gives the order, and begins the wait. `false` if that takes the place of one that the client had.
    pub(crate) fn request(
        &mut self,
        key: ServiceKey,
        aim: Aim,
        client: ClientId,
        log: &mut Log,
    ) -> bool {
        let is_to_run = aim.is_to_run();
        if let Some(id) = self.supervisor.id_of(key) {
            self.collect_main(id, log);
        }
        // A client that stops a service and then its replacement means the name, so the next scan must not
        // start the replacement.
        if aim == Aim::Stop && self.waiters.replacements.remove(&key) {
            self.dispatch(log, |supervisor, _| supervisor.overrides.keep_down(key));
        }
        let found = self.supervisor.id_of(key);
        let Some((id, mut main)) =
            found.and_then(|id| Some((id, self.supervisor.process_report(id, Role::Main)?)))
        else {
            let reason = Some(
                "perpd has not taken it up; if it is active, perpd's output says why".to_owned(),
            );
            let outcome = Outcome {
                service: key,
                reached: !is_to_run,
                state: State::Inactive,
                end: None,
                reason,
                reason_code: ReasonCode::Unknown,
            };
            self.waiters.posts.push(Outgoing::To(client, outcome));
            return true;
        };

        // Bad files are no reason to stop what runs by its last good ones.
        let is_under_way = main.state.is_ready() || main.state == State::Starting;
        let settings_error = match aim {
            Aim::Restart => self.supervisor.permanent_block_reason(id),
            _ => self
                .supervisor
                .settings_error(id)
                .filter(|_| is_to_run && !is_under_way)
                .map(BlockReason::InvalidSettings),
        };
        let verdict = match aim {
            Aim::Release => (!main.is_leaving).then_some(true),
            _ if is_to_run && main.is_leaving => {
                main.reason = Reason::After(Trigger::Deactivation);
                Some(false)
            }
            _ => settings_error.map(|settings_error| {
                main.reason = Reason::BlockReason(settings_error);
                false
            }),
        };
        if let Some(reached) = verdict {
            let outcome = self.outcome(id, key, &main, reached);
            self.waiters.posts.push(Outgoing::To(client, outcome));
            return true;
        }

        let wait = Wait::new(
            aim,
            self.supervisor
                .view(id)
                .is_some_and(|service| service.starts > 0),
        );
        if aim == Aim::Stop {
            self.waiters
                .replacements
                .extend(self.unscanned_replacement(id));
        }
        // The services for which this client waits were named in the same command.
        let waits = &self.waiters.waits;
        self.supervisor.request(
            id,
            aim,
            |other| waits.contains_key(&(other, client)),
            clock::now(),
        );
        self.dispatch(log, |_, _| ());
        let is_new = self.waiters.add(id, client, wait);
        self.remind_waiters(id);
        is_new
    }
}
