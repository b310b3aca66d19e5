//! All the sensors, kept in step with what perpd says.

use std::collections::BTreeSet;
use std::ops::Bound;
use std::time::Instant;

use uuid::{Builder, Uuid};

use super::activation::Activation;
use super::message::SensorCommand;
use super::record::{NewRecord, ProcessState};
use super::ring::RingBudget;
use super::sampler::Sampler;
use super::sensor::{Sensor, parse_uuid};
use crate::cli::warn;
use crate::collections::Map;
use crate::companions::random;
use crate::lasagna::tain::Tain;
use crate::proto::{Details, Event, ServiceKey, State};
use crate::text::unicode;

/// A sensor's name and UUID, which is also its place in a discovery.
pub(super) type SensorLabel = (String, Uuid);

#[derive(Default)]
pub(super) struct Sensors {
    all: Map<Uuid, Sensor>,
    by_key: Map<ServiceKey, Uuid>,
    labels: BTreeSet<SensorLabel>,
    schedule: BTreeSet<(Instant, Uuid)>,
}

impl Sensors {
    pub fn find(&self, id: &str) -> Option<Uuid> {
        let by_name = || {
            self.labels
                .range((id.to_owned(), Uuid::nil())..)
                .next()
                .filter(|(name, _)| name == id)
        };
        parse_uuid(id)
            .filter(|uuid| self.all.contains_key(uuid))
            .or_else(|| by_name().map(|&(_, uuid)| uuid))
    }

    pub fn get(&mut self, uuid: Uuid) -> Option<&mut Sensor> {
        self.all.get_mut(&uuid)
    }

    pub fn label_after(&self, last: Option<&SensorLabel>) -> Option<&SensorLabel> {
        self.labels
            .range((
                last.map_or(Bound::Unbounded, Bound::Excluded),
                Bound::Unbounded,
            ))
            .next()
    }

    /// Returns the word of the reply. A new level begins with a sample, but a reset leaves nothing.
    pub fn apply_command(
        &mut self,
        uuid: Uuid,
        command: SensorCommand,
        now: Instant,
    ) -> Option<&'static str> {
        let sensor = self.get(uuid)?;
        let before = (sensor.is_on, sensor.level);
        let result = sensor.apply_command(command);
        let period = sensor.period();
        match command {
            SensorCommand::Reset => self.schedule_sample(uuid, period.map(|period| now + period)),
            _ if before != (sensor.is_on, sensor.level) => {
                self.schedule_sample(uuid, period.map(|_| now))
            }
            _ => {}
        }
        for new_record in self
            .get(uuid)
            .filter(|_| command == SensorCommand::On)
            .map(Sensor::take_unrecorded)
            .unwrap_or_default()
        {
            self.record(uuid, new_record);
        }
        Some(result)
    }

    pub fn record(&mut self, uuid: Uuid, new_record: NewRecord) {
        let budget = RingBudget::among(self.all.len());
        if let Some(sensor) = self.get(uuid).filter(|sensor| sensor.is_on) {
            sensor.ring.push(new_record, budget);
        }
    }

    /// Every sensor is told that some of its events may be missing here.
    pub fn record_gap(&mut self, reason: &str) {
        for uuid in self.all.keys().copied().collect::<Vec<_>>() {
            self.record(uuid, NewRecord::gap(reason));
        }
    }

    /// Returns whether it has made a sensor, of whose activation only a list can tell.
    pub fn handle_event(&mut self, event: Event, now: Instant) -> bool {
        let known = self.by_key.get(&event.service).copied();
        if event.state == State::Inactive {
            known
                .filter(|_| !event.logger)
                .into_iter()
                .for_each(|uuid| self.remove(uuid));
            return false;
        }
        let Some(uuid) = self.register(event.service, unicode(&event.name)) else {
            return false;
        };
        let process = ProcessState {
            state: event.state,
            pid: event.pid,
        };
        self.record(
            uuid,
            NewRecord::state(event.time, event.logger, process, event.reason.as_deref()),
        );
        self.update_process(uuid, event.logger, process, now);
        known.is_none()
    }

    pub fn begin_list(&mut self) {
        self.all
            .values_mut()
            .for_each(|sensor| sensor.is_confirmed = false);
    }

    /// `follows_gap` says that events were lost, so that the list is all that is known.
    pub fn handle_list_entry(
        &mut self,
        details: Details,
        activation: Activation,
        follows_gap: bool,
        now: Instant,
    ) {
        let known = self.by_key.get(&details.service).copied();
        let earlier = known.and_then(|uuid| self.get(uuid)?.activation);
        if let Some(uuid) =
            known.filter(|_| follows_gap && earlier.is_some_and(|it| !activation.continues(&it)))
        {
            self.remove(uuid);
        }
        let Some(uuid) = self.register(details.service, unicode(&details.name)) else {
            return;
        };
        let Details {
            state,
            status,
            reason,
            log_state,
            ..
        } = details;
        let logger = log_state
            .zip(status.log)
            .map(|(state, log)| (true, state, log.pid, None));
        for (is_logger, state, pid, reason) in
            logger
                .into_iter()
                .chain([(false, state, status.main.pid, reason)])
        {
            let Some(sensor) = self.get(uuid) else { return };
            sensor.activation = Some(activation);
            // A status has a reset's pid too, which an event has not.
            let process = ProcessState {
                state,
                pid: pid.filter(|_| state.is_running()),
            };
            let last = if is_logger {
                sensor.logger
            } else {
                sensor.main
            };
            if follows_gap && last != Some(process) || last.is_none() {
                self.record(
                    uuid,
                    NewRecord::state(Tain::now(), is_logger, process, reason.as_deref()),
                );
                self.update_process(uuid, is_logger, process, now);
            }
        }
    }

    pub fn end_list(&mut self) {
        let gone: Vec<_> = self
            .all
            .iter()
            .filter(|(_, sensor)| !sensor.is_confirmed)
            .map(|(&uuid, _)| uuid)
            .collect();
        gone.into_iter().for_each(|uuid| self.remove(uuid));
    }

    pub fn next_sample(&self) -> Option<Instant> {
        self.schedule.first().map(|&(due, _)| due)
    }

    /// Takes one sample that is due. `false` if none is.
    pub fn sample(&mut self, now: Instant) -> bool {
        let Some(&(due, uuid)) = self.schedule.first().filter(|&&(due, _)| due <= now) else {
            return false;
        };
        let room = RingBudget::among(self.all.len()).for_one_sample();
        let Some(sensor) = self.get(uuid) else {
            return self.schedule.remove(&(due, uuid));
        };
        let new_records = sensor
            .sampler
            .as_mut()
            .map(|sampler| sampler.sample(sensor.level, room, now));
        // Samples that were missed are not made up for.
        let next = sensor.period().map(|period| {
            if due + period > now {
                due + period
            } else {
                now + period
            }
        });
        self.schedule_sample(uuid, next);
        new_records
            .into_iter()
            .flatten()
            .for_each(|new_record| self.record(uuid, new_record));
        true
    }

    fn schedule_sample(&mut self, uuid: Uuid, next: Option<Instant>) {
        if let Some(earlier) = self
            .get(uuid)
            .and_then(|sensor| std::mem::replace(&mut sensor.next_sample, next))
        {
            self.schedule.remove(&(earlier, uuid));
        }
        self.schedule.extend(next.map(|next| (next, uuid)));
    }

    fn update_process(&mut self, uuid: Uuid, is_logger: bool, process: ProcessState, now: Instant) {
        let Some(sensor) = self.get(uuid) else { return };
        sensor.has_unrecorded |= !sensor.is_on;
        if is_logger {
            return sensor.logger = Some(process);
        }
        if sensor.main.replace(process).and_then(|last| last.pid) != process.pid {
            sensor.sampler = process.pid.map(Sampler::new);
        }
        // One that is planned stands, so that a crash loop is sampled no more often than any other.
        if sensor.next_sample.is_none() && sensor.period().is_some() {
            self.schedule_sample(uuid, Some(now));
        }
    }

    fn register(&mut self, key: ServiceKey, name: String) -> Option<Uuid> {
        let uuid = match self.by_key.get(&key) {
            Some(&known) => known,
            None => Builder::from_random_bytes(random::bytes().map_err(warn).ok()?).into_uuid(),
        };
        self.by_key.insert(key, uuid);
        let budget = RingBudget::among(self.all.len());
        let sensor = self
            .all
            .entry(uuid)
            .or_insert_with(|| Sensor::new(String::new(), key));
        sensor.is_confirmed = true;
        if sensor.name != name {
            self.labels
                .remove(&(std::mem::replace(&mut sensor.name, name.clone()), uuid));
            self.labels.insert((name, uuid));
        }
        let smaller = RingBudget::among(self.all.len());
        if smaller != budget {
            self.all
                .values_mut()
                .for_each(|sensor| sensor.ring.fit(smaller));
        }
        Some(uuid)
    }

    fn remove(&mut self, uuid: Uuid) {
        self.schedule_sample(uuid, None);
        if let Some(sensor) = self.all.remove(&uuid) {
            self.by_key.remove(&sensor.key);
            self.labels.remove(&(sensor.name, uuid));
        }
    }
}
