//! The sensor of one service: whether it is on, its level, its records, and the last known state of
//! the service's processes.

use std::time::{Duration, Instant};

use uuid::Uuid;
use uuid::fmt::Hyphenated;

use super::activation::Activation;
use super::message::{SensorCommand, SensorLevel};
use super::record::{NewRecord, ProcessRole, ProcessState};
use super::ring::Ring;
use super::sampler::Sampler;
use crate::lasagna::tain::Tain;
use crate::proto::ServiceKey;

/// Parses a UUID. Only the form with hyphens is accepted, so that a service's name can be 32 hex
/// digits.
pub(super) fn parse_uuid(text: &str) -> Option<Uuid> {
    text.parse().ok().map(Hyphenated::into_uuid)
}

pub(super) struct Sensor {
    pub name: String,
    pub key: ServiceKey,
    /// `None` until the service has appeared in a list from perpd, since events do not carry this.
    pub activation: Option<Activation>,
    /// True if perpd has mentioned the service since the current list was requested.
    pub is_confirmed: bool,
    pub main: Option<ProcessState>,
    pub logger: Option<ProcessState>,
    pub ring: Ring,
    pub is_on: bool,
    /// True if a process changed state while the sensor was off.
    pub has_unrecorded: bool,
    pub level: SensorLevel,
    pub next_sample: Option<Instant>,
    /// Present while the main process runs.
    pub sampler: Option<Sampler>,
}

impl Sensor {
    pub fn new(name: String, key: ServiceKey) -> Self {
        Self {
            name,
            key,
            activation: None,
            is_confirmed: true,
            main: None,
            logger: None,
            ring: Ring::new(),
            is_on: true,
            has_unrecorded: false,
            level: SensorLevel::Default,
            next_sample: None,
            sampler: None,
        }
    }

    /// Carries out `command`, and returns the word for the reply. For `increase` and `decrease`,
    /// that word is the new level.
    pub fn apply_command(&mut self, command: SensorCommand) -> &'static str {
        match command {
            SensorCommand::Off => self.is_on = false,
            SensorCommand::On => self.is_on = true,
            SensorCommand::Set(level) => self.level = level,
            SensorCommand::Increase => {
                return self.apply_command(SensorCommand::Set(self.level.increased()));
            }
            SensorCommand::Decrease => {
                return self.apply_command(SensorCommand::Set(self.level.decreased()));
            }
            SensorCommand::Reset => {
                self.is_on = true;
                self.has_unrecorded = false;
                self.level = SensorLevel::Default;
                self.ring.clear();
            }
        }
        command.name()
    }

    /// Returns the last known state of the main process or the logger.
    pub fn process(&self, role: ProcessRole) -> Option<ProcessState> {
        match role {
            ProcessRole::Main => self.main,
            ProcessRole::Logger => self.logger,
        }
    }

    /// Returns the records that bring the sensor up to date after it was off: a gap, and then the
    /// current states. Returns none if no state changed meanwhile.
    pub fn take_unrecorded(&mut self) -> Vec<NewRecord> {
        if !self.has_unrecorded {
            return Vec::new();
        }
        self.has_unrecorded = false;
        let mut records = vec![NewRecord::gap("the sensor was off")];
        for role in [ProcessRole::Logger, ProcessRole::Main] {
            if let Some(process) = self.process(role) {
                records.push(NewRecord::state(Tain::now(), role, process, None));
            }
        }
        records
    }

    /// Returns the time between samples, or `None` if no samples are to be taken.
    pub fn period(&self) -> Option<Duration> {
        if !self.is_on || self.sampler.is_none() {
            return None;
        }
        match self.level {
            SensorLevel::Low => None,
            SensorLevel::Default => Some(Duration::from_secs(10)),
            SensorLevel::High | SensorLevel::Adversarial => Some(Duration::from_secs(1)),
        }
    }
}
