//! The orders that services were under when a shutdown began.
//!
//! A shutdown that is completed forgets them. If a crash cuts it short, the next supervisor activates each
//! service under its old orders.
//!
//! The order to stop a service whose directory has been replaced is kept here too, for the new directory.

use super::process::{Process, RunMode};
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
        let want = if process.is_wanted_up() {
            if process.runs_once() {
                Self::Once
            } else {
                Self::Up
            }
        } else if process.trigger == Trigger::OrderedDown {
            Self::Down
        } else if process.runs_once() && default != Self::Once {
            // A command made the process run once, and that run is over.
            Self::Down
        } else {
            // The process is down because of its own settings or flags.
            default
        };
        if want == default { None } else { Some(want) }
    }

    fn apply_to(self, process: &mut Process) {
        match self {
            Self::Down => {
                process.want_down();
                process.trigger = Trigger::OrderedDown;
            }
            Self::Once => process.want_up(RunMode::Once),
            Self::Up => process.want_up(RunMode::Restarting),
        }
    }
}

/// Main's and the logger's.
#[derive(Clone, Copy, Debug)]
struct ServiceWants {
    main: Option<Want>,
    logger: Option<Want>,
}

stored!(struct ServiceWants { main, logger });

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
        if !self.by_key.is_empty() {
            self.has_changed = true;
        }
        for service in services {
            let default = if service.definition.flag_down {
                Want::Down
            } else if service.definition.flag_once {
                Want::Once
            } else {
                Want::Up
            };
            let main = Want::of(&service.main, default);
            let logger = match &service.logger {
                Some(logger) => Want::of(logger, Want::Up),
                None => None,
            };
            if main.is_some() || logger.is_some() {
                self.by_key
                    .insert(service.entry.key, ServiceWants { main, logger });
                self.has_changed = true;
            }
        }
    }

    /// Has a directory that is yet to be activated begin with its main down.
    pub fn keep_down(&mut self, key: ServiceKey) {
        let wants = ServiceWants {
            main: Some(Want::Down),
            logger: None,
        };
        self.by_key.insert(key, wants);
        self.has_changed = true;
    }

    /// For a service that is being activated.
    pub(super) fn apply(&mut self, service: &mut Service) {
        let Some(wants) = self.by_key.remove(&service.entry.key) else {
            return;
        };
        if self.by_key.is_empty() {
            self.has_changed = true;
        }
        if let Some(want) = wants.main {
            want.apply_to(&mut service.main);
        }
        if let Some(want) = wants.logger
            && let Some(logger) = &mut service.logger
        {
            want.apply_to(logger);
        }
    }

    pub(crate) fn retain(&mut self, is_kept: impl Fn(&ServiceKey) -> bool) {
        let count = self.by_key.len();
        self.by_key.retain(|key, _| is_kept(key));
        if self.by_key.len() < count {
            self.has_changed = true;
        }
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
        let entries: Vec<(ServiceKey, ServiceWants)> = Vec::load(input)?;
        Some(Self {
            by_key: entries.into_iter().collect(),
            has_changed: false,
        })
    }
}
