//! Telling clients of services: details, changes of state, and how their waits end.

use std::fs;

use super::core::Services;
use super::reasons;
use super::waiters::{ClientId, Post};
use crate::base;
use crate::daemon::clock;
use crate::daemon::log::Journal;
use crate::lasagna::tain::Tain;
use crate::proto::{Aim, Details, End, Event, Outcome, ReasonCode, ServiceKey, State, Status};
use crate::supervisor::{Change, Obstacle, Reason, Role, ServiceId, Trigger, Wait};
use crate::sys::process::Exit;
use crate::text::shown;

impl Services {
    /// Why the script could not be executed, where that is what the change comes from.
    fn defect(&self, id: ServiceId, change: &Change) -> Option<&str> {
        let has_ended = matches!(
            change.reason,
            Reason::After(Trigger::Ended(_) | Trigger::RestartLimit)
        );
        self.defects
            .get(&(id, change.role))
            .filter(|_| has_ended)
            .map(|text| &**text)
    }

    fn reason(&self, id: ServiceId, change: &Change) -> Option<String> {
        let defect = self.defect(id, change).map(str::to_owned);
        defect.or_else(|| Some(reasons::explain(change, &self.rules.profile(id)?)))
    }

    fn reason_code(&self, id: ServiceId, change: &Change) -> ReasonCode {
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

    fn outcome(&self, id: ServiceId, service: ServiceKey, main: &Change, reached: bool) -> Outcome {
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
        let (service, main) = (self.rules.profile(id)?, self.rules.present(id, Role::Main)?);
        let has_said_nothing = service.status.unwrap_or_default().is_empty()
            && service.error.unwrap_or_default().is_empty();
        let is_simply_up = main.state == State::Up && has_said_nothing;
        let logger = self.rules.logger_record(id, clock::now());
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
            log_state: self.rules.present(id, Role::Logger).map(|log| log.state),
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

    pub(crate) fn publish(&mut self, id: ServiceId, change: &Change) {
        if let Some(service) = self
            .rules
            .profile(id)
            .filter(|_| self.audience.subscribers > 0)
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
            self.audience
                .posts
                .push(Post::ToSubscribers(clock::now(), event));
        }
        if change.role == Role::Main {
            self.tell_waiters(id, change);
            self.tell_waiters_of_dependents(id, change);
        }
    }

    fn tell_waiters_of_dependents(&mut self, need: ServiceId, change: &Change) {
        if !change.strands_dependents() {
            return;
        }
        for id in self.rules.dependents(need) {
            for client in self.audience.take_awaiting_start(id) {
                let Some((service, main)) = self
                    .rules
                    .profile(id)
                    .zip(self.rules.present(id, Role::Main))
                else {
                    continue;
                };
                let (name, cause) = (
                    shown(self.rules.name(need)),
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
                self.audience.posts.push(Post::To(client, outcome));
            }
        }
    }

    fn tell_waiters(&mut self, id: ServiceId, main: &Change) {
        let Some(key) = self.rules.profile(id).map(|service| service.key) else {
            return;
        };
        let mut audience = std::mem::take(&mut self.audience);
        audience.hear(id, main, clock::now(), |reached| {
            self.outcome(id, key, main, reached)
        });
        self.audience = audience;
    }

    pub(crate) fn remind_waiters(&mut self, id: ServiceId) {
        if let Some(main) = self.rules.present(id, Role::Main) {
            self.tell_waiters(id, &main);
        }
    }

    /// The active directory that has taken this service's name since the last scan.
    fn unscanned_replacement(&self, id: ServiceId) -> Option<ServiceKey> {
        let directory = fs::metadata(self.rules.name(id)).ok()?;
        let key = ServiceKey::from(&directory);
        (base::is_active(&directory) && self.rules.id_of(key).is_none()).then_some(key)
    }

    /// Gives the order, and begins the wait. `false` if that takes the place of one that the client had.
    pub(crate) fn pursue(
        &mut self,
        key: ServiceKey,
        aim: Aim,
        client: ClientId,
        journal: &mut Journal,
    ) -> bool {
        let is_to_run = aim.is_to_run();
        if let Some(id) = self.rules.id_of(key) {
            self.collect_main(id, journal);
        }
        // A client that stops a service and then its replacement means the name, so the next scan must not
        // start the replacement.
        if aim == Aim::Stop && self.audience.replacements.remove(&key) {
            self.tell(journal, |rules, _| rules.standing_orders.keep_down(key));
        }
        let found = self.rules.id_of(key);
        let Some((id, mut main)) =
            found.and_then(|id| Some((id, self.rules.present(id, Role::Main)?)))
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
            self.audience.posts.push(Post::To(client, outcome));
            return true;
        };

        // Bad files are no reason to stop what runs by its last good ones.
        let is_under_way = main.state.is_ready() || main.state == State::Starting;
        let flaw = match aim {
            Aim::Restart => self.rules.lasting_obstacle(id),
            _ => self
                .rules
                .flaw(id)
                .filter(|_| is_to_run && !is_under_way)
                .map(Obstacle::Flaw),
        };
        let verdict = match aim {
            Aim::Release => (!main.is_leaving).then_some(true),
            _ if is_to_run && main.is_leaving => {
                main.reason = Reason::After(Trigger::Deactivation);
                Some(false)
            }
            _ => flaw.map(|flaw| {
                main.reason = Reason::Obstacle(flaw);
                false
            }),
        };
        if let Some(reached) = verdict {
            let outcome = self.outcome(id, key, &main, reached);
            self.audience.posts.push(Post::To(client, outcome));
            return true;
        }

        let wait = Wait::new(
            aim,
            self.rules
                .profile(id)
                .is_some_and(|service| service.starts > 0),
        );
        if aim == Aim::Stop {
            self.audience
                .replacements
                .extend(self.unscanned_replacement(id));
        }
        // The services for which this client waits were named in the same command.
        let waits = &self.audience.waits;
        self.rules.pursue(
            id,
            aim,
            |other| waits.contains_key(&(other, client)),
            clock::now(),
        );
        self.tell(journal, |_, _| ());
        let is_new = self.audience.add(id, client, wait);
        self.remind_waiters(id);
        is_new
    }
}
