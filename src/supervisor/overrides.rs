//! The orders that services were under when a shutdown began.
//!
//! A shutdown that is completed forgets them. If a crash cuts it short, the next supervisor activates each
//! service under its old orders.
//!
//! The order to stop a service whose directory has been replaced is kept here too, for the new directory.

use super::process::Process;
use super::service::Service;
use super::state::Trigger;
use crate::collections::Map;
use crate::proto::ServiceKey;
use crate::serialize::{Encode, EncodedInput, stored};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Want {
    Down,
    Once,
    Up,
}

stored!(enum Want { 0 => Down, 1 => Once, 2 => Up });

impl Want {
    /// `None` where an activation, which gives `usual`, comes to the same.
    fn of(process: &Process, default: Self) -> Option<Self> {
        let want = match (process.is_wanted_up(), process.runs_once()) {
            (true, false) => Self::Up,
            (true, true) => Self::Once,
            (false, is_spent)
                if process.trigger == Trigger::OrderedDown
                    || (is_spent && default != Self::Once) =>
            {
                Self::Down
            }
            // It has ended by its own settings or flags.
            (false, _) => default,
        };
        (want != default).then_some(want)
    }

    fn apply_to(self, process: &mut Process) {
        if self == Self::Down {
            process.want_down();
            process.trigger = Trigger::OrderedDown;
        } else {
            process.want_up(self == Self::Once);
        }
    }
}

/// Main's and the logger's.
type ServiceWants = [Option<Want>; 2];

/// Only those that differ from what an activation gives.
#[derive(Clone, Debug, Default)]
pub(crate) struct WantOverrides {
    by_key: Map<ServiceKey, ServiceWants>,
    /// They have been taken, or the last of them is spent.
    has_changed: bool,
}

impl WantOverrides {
    /// For the beginning of a shutdown.
    pub(super) fn capture<'a>(&mut self, services: impl Iterator<Item = &'a Service>) {
        self.has_changed |= !self.by_key.is_empty();
        for service in services {
            let default = match (service.definition.flag_down, service.definition.flag_once) {
                (true, _) => Want::Down,
                (false, true) => Want::Once,
                (false, false) => Want::Up,
            };
            let wants = [
                Want::of(&service.main, default),
                service
                    .logger
                    .as_ref()
                    .and_then(|it| Want::of(it, Want::Up)),
            ];
            if wants != [None; 2] {
                self.by_key.insert(service.entry.key, wants);
                self.has_changed = true;
            }
        }
    }

    /// Has a directory that is yet to be activated begin with its main down.
    pub fn keep_down(&mut self, key: ServiceKey) {
        self.by_key.insert(key, [Some(Want::Down), None]);
        self.has_changed = true;
    }

    /// For a service that is being activated.
    pub(super) fn apply(&mut self, service: &mut Service) {
        let Some([main, logger]) = self.by_key.remove(&service.entry.key) else {
            return;
        };
        self.has_changed |= self.by_key.is_empty();
        main.into_iter()
            .for_each(|want| want.apply_to(&mut service.main));
        logger
            .zip(service.logger.as_deref_mut())
            .into_iter()
            .for_each(|(want, logger)| want.apply_to(logger));
    }

    pub(crate) fn retain(&mut self, is_kept: impl Fn(&ServiceKey) -> bool) {
        let count = self.by_key.len();
        self.by_key.retain(|key, _| is_kept(key));
        self.has_changed |= self.by_key.len() < count;
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    /// Whether the host is to store them anew.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }
}

impl Encode for WantOverrides {
    fn store(&self, out: &mut Vec<u8>) {
        Vec::from_iter(self.by_key.clone()).store(out);
    }

    fn load(input: &mut EncodedInput) -> Option<Self> {
        Vec::load(input).map(|by_key| Self {
            by_key: by_key.into_iter().collect(),
            has_changed: false,
        })
    }
}
