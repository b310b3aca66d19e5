//! The set of all sensors, and the schedule of their samples. Events and lists from perpd keep the
//! set up to date.

use std::collections::BTreeSet;
use std::ops::Bound;
use std::time::Instant;

use uuid::{Builder, Uuid};

use super::activation::Activation;
use super::message::SensorCommand;
use super::record::{NewRecord, ProcessRole, ProcessState};
use super::ring::RingBudget;
use super::sampler::Sampler;
use super::sensor::{Sensor, parse_uuid};
use crate::cli::warn;
use crate::collections::Map;
use crate::companions::random;
use crate::lasagna::tain::Tain;
use crate::proto::{Details, Event, Pid, ServiceKey, State};
use crate::text::unicode;

/// A sensor's entry in a discovery. Entries are sorted by name, and then by UUID.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SensorLabel {
    pub name: String,
    pub uuid: Uuid,
}

/// Why a list of services was requested from perpd. The more demanding purpose is the greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ListPurpose {
    /// To learn the activations of new sensors, and the new names of renamed services.
    Refresh,
    /// Events were missed, so the list is the only source for the services' states.
    Gap,
}

/// The effect of an event from perpd on the set of sensors.
#[derive(PartialEq, Eq)]
pub(super) enum EventEffect {
    NewSensor,
    NoNewSensor,
}

#[derive(Default)]
pub(super) struct Sensors {
    all: Map<Uuid, Sensor>,
    by_key: Map<ServiceKey, Uuid>,
    labels: BTreeSet<SensorLabel>,
    /// The time of each sensor's next sample, earliest first.
    schedule: BTreeSet<(Instant, Uuid)>,
}

impl Sensors {
    /// Looks up a sensor by its UUID, or else by its name.
    pub fn find(&self, id: &str) -> Option<Uuid> {
        if let Some(uuid) = parse_uuid(id)
            && self.all.contains_key(&uuid)
        {
            return Some(uuid);
        }
        let lowest_with_name = SensorLabel {
            name: id.to_owned(),
            uuid: Uuid::nil(),
        };
        let label = self.labels.range(lowest_with_name..).next()?;
        if label.name == id {
            Some(label.uuid)
        } else {
            None
        }
    }

    pub fn get(&mut self, uuid: Uuid) -> Option<&mut Sensor> {
        self.all.get_mut(&uuid)
    }

    /// Returns the label that follows `last` in a discovery, or the first label if `last` is
    /// `None`.
    pub fn label_after(&self, last: Option<&SensorLabel>) -> Option<&SensorLabel> {
        match last {
            Some(last) => self
                .labels
                .range((Bound::Excluded(last), Bound::Unbounded))
                .next(),
            None => self.labels.first(),
        }
    }

    /// Carries out `command`. Returns the word for the reply, or `None` if there is no such sensor.
    pub fn apply_command(
        &mut self,
        uuid: Uuid,
        command: SensorCommand,
        now: Instant,
    ) -> Option<&'static str> {
        let sensor = self.get(uuid)?;
        let was_on = sensor.is_on;
        let old_level = sensor.level;
        let result = sensor.apply_command(command);
        let has_changed = sensor.is_on != was_on || sensor.level != old_level;
        let period = sensor.period();

        if command == SensorCommand::Reset {
            // A reset leaves the sensor empty, so the next sample is a whole period away.
            self.schedule_sample(uuid, period.map(|period| now + period));
        } else if has_changed {
            // A new setting begins with a sample, if it takes samples at all.
            let first_sample = if period.is_some() { Some(now) } else { None };
            self.schedule_sample(uuid, first_sample);
        }
        if command == SensorCommand::On
            && let Some(sensor) = self.get(uuid)
        {
            for record in sensor.take_unrecorded() {
                self.record(uuid, record);
            }
        }
        Some(result)
    }

    /// Adds a record to a sensor, unless the sensor is off.
    pub fn record(&mut self, uuid: Uuid, new_record: NewRecord) {
        let budget = RingBudget::among(self.all.len());
        if let Some(sensor) = self.get(uuid).filter(|sensor| sensor.is_on) {
            sensor.ring.push(new_record, budget);
        }
    }

    /// Records in every sensor that events may be missing at this point.
    pub fn record_gap(&mut self, reason: &str) {
        for uuid in self.all.keys().copied().collect::<Vec<_>>() {
            self.record(uuid, NewRecord::gap(reason));
        }
    }

    /// Records a change of state, and creates or removes the service's sensor as needed.
    pub fn handle_event(&mut self, event: Event, now: Instant) -> EventEffect {
        let known = self.by_key.get(&event.service).copied();
        let role = if event.logger {
            ProcessRole::Logger
        } else {
            ProcessRole::Main
        };
        if event.state == State::Inactive {
            if role == ProcessRole::Main
                && let Some(uuid) = known
            {
                self.remove(uuid);
            }
            return EventEffect::NoNewSensor;
        }
        let Some(uuid) = self.register(event.service, unicode(&event.name)) else {
            return EventEffect::NoNewSensor;
        };
        let process = ProcessState {
            state: event.state,
            pid: event.pid,
        };
        self.record(
            uuid,
            NewRecord::state(event.time, role, process, event.reason.as_deref()),
        );
        self.update_process(uuid, role, process, now);
        match known {
            Some(_) => EventEffect::NoNewSensor,
            None => EventEffect::NewSensor,
        }
    }

    /// Marks every sensor as unconfirmed. `end_list` removes those that perpd has not mentioned by
    /// then.
    pub fn begin_list(&mut self) {
        for sensor in self.all.values_mut() {
            sensor.is_confirmed = false;
        }
    }

    /// Creates or updates the sensor of one service in a list.
    pub fn handle_list_entry(
        &mut self,
        details: Details,
        activation: Activation,
        purpose: ListPurpose,
        now: Instant,
    ) {
        // A service that was deactivated and activated again during the gap gets a new sensor.
        if purpose == ListPurpose::Gap
            && let Some(&uuid) = self.by_key.get(&details.service)
            && let Some(sensor) = self.all.get(&uuid)
            && let Some(earlier) = sensor.activation
            && !activation.continues(&earlier)
        {
            self.remove(uuid);
        }
        let Some(uuid) = self.register(details.service, unicode(&details.name)) else {
            return;
        };
        if let Some(sensor) = self.get(uuid) {
            sensor.activation = Some(activation);
        }
        if let Some(state) = details.log_state
            && let Some(log) = details.status.log
        {
            let logger = listed_state(state, log.pid);
            self.catch_up(uuid, ProcessRole::Logger, logger, None, purpose, now);
        }
        let main = listed_state(details.state, details.status.main.pid);
        let reason = details.reason.as_deref();
        self.catch_up(uuid, ProcessRole::Main, main, reason, purpose, now);
    }

    /// Records a listed state if no state is known yet, or if the state changed during a gap.
    /// Otherwise events keep the state up to date.
    fn catch_up(
        &mut self,
        uuid: Uuid,
        role: ProcessRole,
        listed: ProcessState,
        reason: Option<&str>,
        purpose: ListPurpose,
        now: Instant,
    ) {
        let Some(sensor) = self.get(uuid) else { return };
        let is_new = match sensor.process(role) {
            None => true,
            Some(known) => purpose == ListPurpose::Gap && known != listed,
        };
        if is_new {
            self.record(uuid, NewRecord::state(Tain::now(), role, listed, reason));
            self.update_process(uuid, role, listed, now);
        }
    }

    /// Removes the sensors of the services that perpd no longer has.
    pub fn end_list(&mut self) {
        let mut unconfirmed = Vec::new();
        for (&uuid, sensor) in &self.all {
            if !sensor.is_confirmed {
                unconfirmed.push(uuid);
            }
        }
        for uuid in unconfirmed {
            self.remove(uuid);
        }
    }

    pub fn next_sample(&self) -> Option<Instant> {
        self.schedule.first().map(|&(due, _)| due)
    }

    /// Takes one sample that is due. Returns false if none is due.
    pub fn sample(&mut self, now: Instant) -> bool {
        let Some(&(due, uuid)) = self.schedule.first() else {
            return false;
        };
        if due > now {
            return false;
        }
        let budget = RingBudget::among(self.all.len()).for_one_sample();
        let Some(sensor) = self.get(uuid) else {
            self.schedule.remove(&(due, uuid));
            return true;
        };
        let records = match &mut sensor.sampler {
            Some(sampler) => sampler.sample(sensor.level, budget, now),
            None => Vec::new(),
        };
        let next = match sensor.period() {
            Some(period) if due + period > now => Some(due + period),
            // Samples that were missed are skipped.
            Some(period) => Some(now + period),
            None => None,
        };
        self.schedule_sample(uuid, next);
        for record in records {
            self.record(uuid, record);
        }
        true
    }

    /// Sets the time of a sensor's next sample, or cancels the sample if `next` is `None`.
    fn schedule_sample(&mut self, uuid: Uuid, next: Option<Instant>) {
        if let Some(sensor) = self.all.get_mut(&uuid) {
            if let Some(previous) = sensor.next_sample {
                self.schedule.remove(&(previous, uuid));
            }
            sensor.next_sample = next;
        }
        if let Some(next) = next {
            self.schedule.insert((next, uuid));
        }
    }

    /// Stores the new state of a process, and starts to sample a new main process.
    fn update_process(
        &mut self,
        uuid: Uuid,
        role: ProcessRole,
        process: ProcessState,
        now: Instant,
    ) {
        let Some(sensor) = self.get(uuid) else { return };
        if !sensor.is_on {
            sensor.has_unrecorded = true;
        }
        if role == ProcessRole::Logger {
            sensor.logger = Some(process);
            return;
        }
        let previous_pid = sensor.main.and_then(|main| main.pid);
        sensor.main = Some(process);
        if process.pid != previous_pid {
            sensor.sampler = process.pid.map(Sampler::new);
        }
        // A sample that is already scheduled keeps its time, so that a service in a crash loop is
        // sampled no more often than any other.
        if sensor.next_sample.is_none() && sensor.period().is_some() {
            self.schedule_sample(uuid, Some(now));
        }
    }

    /// Finds or creates the sensor of a service, marks it as confirmed, and updates its name.
    /// Returns `None` if no UUID can be generated.
    fn register(&mut self, key: ServiceKey, name: String) -> Option<Uuid> {
        let uuid = match self.by_key.get(&key) {
            Some(&known) => known,
            None => new_uuid()?,
        };
        self.by_key.insert(key, uuid);
        let old_budget = RingBudget::among(self.all.len());
        let sensor = self
            .all
            .entry(uuid)
            .or_insert_with(|| Sensor::new(String::new(), key));
        sensor.is_confirmed = true;
        if sensor.name != name {
            let old_name = std::mem::replace(&mut sensor.name, name.clone());
            self.labels.remove(&SensorLabel {
                name: old_name,
                uuid,
            });
            self.labels.insert(SensorLabel { name, uuid });
        }
        // A new sensor can reduce the budget of every ring.
        let new_budget = RingBudget::among(self.all.len());
        if new_budget != old_budget {
            for sensor in self.all.values_mut() {
                sensor.ring.fit(new_budget);
            }
        }
        Some(uuid)
    }

    fn remove(&mut self, uuid: Uuid) {
        self.schedule_sample(uuid, None);
        if let Some(sensor) = self.all.remove(&uuid) {
            self.by_key.remove(&sensor.key);
            self.labels.remove(&SensorLabel {
                name: sensor.name,
                uuid,
            });
        }
    }
}

/// Converts a listed state to the form that an event has. A list also gives the pid of a reset
/// script, which an event does not.
fn listed_state(state: State, pid: Option<Pid>) -> ProcessState {
    let pid = if state.is_running() { pid } else { None };
    ProcessState { state, pid }
}

/// Returns a random UUID, or logs why there is none.
fn new_uuid() -> Option<Uuid> {
    match random::bytes() {
        Ok(bytes) => Some(Builder::from_random_bytes(bytes).into_uuid()),
        Err(error) => {
            warn(error);
            None
        }
    }
}
