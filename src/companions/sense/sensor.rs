//! One service's sensor: its switch, its level, and what it last knew.

use std::time::{Duration, Instant};

use uuid::Uuid;
use uuid::fmt::Hyphenated;

use super::activation::Activation;
use super::message::{Level, Order};
use super::record::{Finding, Standing};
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
    pub main: Option<Standing>,
    pub logger: Option<Standing>,
    pub ring: Ring,
    pub is_on: bool,
    /// A state has changed while it was off.
    pub has_unrecorded: bool,
    pub level: Level,
    pub next_sample: Option<Instant>,
    /// While main runs.
    pub sampler: Option<Sampler>,
}

impl Sensor {
    pub fn new(name: String, key: ServiceKey) -> Self {
        let (ring, level) = (Ring::new(), Level::Default);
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
    pub fn obey(&mut self, order: Order) -> &'static str {
        match (order, self.level) {
            (Order::Off | Order::On, _) => self.is_on = order == Order::On,
            (Order::Set(level), _) => self.level = level,
            (Order::Decrease, Level::Low | Level::Default) => self.level = Level::Low,
            (Order::Increase, Level::Low) | (Order::Decrease, Level::High) => {
                self.level = Level::Default
            }
            (Order::Increase, Level::Default) | (Order::Decrease, Level::Adversarial) => {
                self.level = Level::High
            }
            (Order::Increase, Level::High | Level::Adversarial) => self.level = Level::Adversarial,
            (Order::Reset, _) => {
                (self.is_on, self.has_unrecorded, self.level) = (true, false, Level::Default);
                self.ring.clear();
            }
        }
        if matches!(order, Order::Increase | Order::Decrease) {
            Order::Set(self.level)
        } else {
            order
        }
        .name()
    }

    /// What brings its records up to date, when it has been switched on again.
    pub fn take_unrecorded(&mut self) -> Vec<Finding> {
        let state = |(is_logger, standing): (bool, Option<Standing>)| {
            Some(Finding::state(Tain::now(), is_logger, standing?, None))
        };
        let states = [(true, self.logger), (false, self.main)]
            .into_iter()
            .filter_map(state);
        let findings = || {
            [Finding::gap("the sensor was off")]
                .into_iter()
                .chain(states)
                .collect()
        };
        std::mem::take(&mut self.has_unrecorded)
            .then(findings)
            .unwrap_or_default()
    }

    /// Between samples, if any are to be taken.
    pub fn period(&self) -> Option<Duration> {
        let seconds = match self.level {
            Level::Low => None,
            Level::Default => Some(10),
            Level::High | Level::Adversarial => Some(1),
        };
        seconds
            .filter(|_| self.is_on && self.sampler.is_some())
            .map(Duration::from_secs)
    }
}
