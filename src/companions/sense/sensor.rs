//! One service's sensor: its switch, its level, and what it last knew.

use std::time::{Duration, Instant};

use uuid::Uuid;
use uuid::fmt::Hyphenated;

use super::activation::Activation;
use super::message::{SensorCommand, SensorLevel};
use super::record::{NewRecord, ProcessState};
use super::ring::Ring;
use super::sampler::Sampler;
use crate::lasagna::tain::Tain;
use crate::proto::ServiceKey;

/// Only the form with hyphens is a UUID here, so that 32 hex digits can be a service's name.
pub(super) fn parse_uuid(text: &str) -> Option<Uuid> {
    text.parse().ok().map(Hyphenated::into_uuid)
}

pub(super) struct Sensor {
    pub name: String,
    pub key: ServiceKey,
    /// Only a list tells it.
    pub activation: Option<Activation>,
    /// perpd has spoken of it since the present list was asked for.
    pub is_confirmed: bool,
    pub main: Option<ProcessState>,
    pub logger: Option<ProcessState>,
    pub ring: Ring,
    pub is_on: bool,
    /// A state has changed while it was off.
    pub has_unrecorded: bool,
    pub level: SensorLevel,
    pub next_sample: Option<Instant>,
    /// While main runs.
    pub sampler: Option<Sampler>,
}

impl Sensor {
    pub fn new(name: String, key: ServiceKey) -> Self {
        let (ring, level) = (Ring::new(), SensorLevel::Default);
        Self {
            name,
            key,
            activation: None,
            is_confirmed: true,
            main: None,
            logger: None,
            ring,
            is_on: true,
            has_unrecorded: false,
            level,
            next_sample: None,
            sampler: None,
        }
    }

    /// Returns the word of the reply.
    pub fn apply_command(&mut self, command: SensorCommand) -> &'static str {
        match (command, self.level) {
            (SensorCommand::Off | SensorCommand::On, _) => {
                self.is_on = command == SensorCommand::On
            }
            (SensorCommand::Set(level), _) => self.level = level,
            (SensorCommand::Decrease, SensorLevel::Low | SensorLevel::Default) => {
                self.level = SensorLevel::Low
            }
            (SensorCommand::Increase, SensorLevel::Low)
            | (SensorCommand::Decrease, SensorLevel::High) => self.level = SensorLevel::Default,
            (SensorCommand::Increase, SensorLevel::Default)
            | (SensorCommand::Decrease, SensorLevel::Adversarial) => self.level = SensorLevel::High,
            (SensorCommand::Increase, SensorLevel::High | SensorLevel::Adversarial) => {
                self.level = SensorLevel::Adversarial
            }
            (SensorCommand::Reset, _) => {
                (self.is_on, self.has_unrecorded, self.level) = (true, false, SensorLevel::Default);
                self.ring.clear();
            }
        }
        if matches!(command, SensorCommand::Increase | SensorCommand::Decrease) {
            SensorCommand::Set(self.level)
        } else {
            command
        }
        .name()
    }

    /// What brings its records up to date, when it has been switched on again.
    pub fn take_unrecorded(&mut self) -> Vec<NewRecord> {
        let state = |(is_logger, process): (bool, Option<ProcessState>)| {
            Some(NewRecord::state(Tain::now(), is_logger, process?, None))
        };
        let states = [(true, self.logger), (false, self.main)]
            .into_iter()
            .filter_map(state);
        let new_records = || {
            [NewRecord::gap("the sensor was off")]
                .into_iter()
                .chain(states)
                .collect()
        };
        std::mem::take(&mut self.has_unrecorded)
            .then(new_records)
            .unwrap_or_default()
    }

    /// Between samples, if any are to be taken.
    pub fn period(&self) -> Option<Duration> {
        let seconds = match self.level {
            SensorLevel::Low => None,
            SensorLevel::Default => Some(10),
            SensorLevel::High | SensorLevel::Adversarial => Some(1),
        };
        seconds
            .filter(|_| self.is_on && self.sampler.is_some())
            .map(Duration::from_secs)
    }
}
