//! Remembers the up, down and once commands that were in effect when a shutdown began.
//!
//! An *override* is a wanted state that differs from the one that activation gives. A completed
//! shutdown forgets the overrides. If a crash interrupts the shutdown, the next perpd applies them
//! as it activates each service.
//!
//! An override also carries a stop command over to a new directory that has replaced the directory
//! of the stopped service.

use super::process::{Process, RunMode};
use super::service::Service;
use super::state::Trigger;
use crate::collections::Map;
use crate::proto::ServiceKey;
use crate::serialize::{Encode, EncodedInput, stored};

/// The wanted state of a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Want {
    Down,
    Once,
    Up,
}

stored!(enum Want { 0 => Down, 1 => Once, 2 => Up });

impl Want {
    /// Returns the override for a process, or `None` if its wanted state is `default`, the state
    /// that activation gives.
    fn of(process: &Process, default: Self) -> Option<Self> {
        let want = if process.is_wanted_up() {
            if process.runs_once() {
                Self::Once
            } else {
                Self::Up
            }
        } else if process.trigger == Trigger::WantedDown {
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
                process.trigger = Trigger::WantedDown;
            }
            Self::Once => process.want_up(RunMode::Once),
            Self::Up => process.want_up(RunMode::Restarting),
        }
    }
}

/// The overrides of one service.
#[derive(Clone, Copy, Debug)]
struct ServiceWants {
    main: Option<Want>,
    logger: Option<Want>,
}

stored!(struct ServiceWants { main, logger });

/// The overrides of all services that have any.
#[derive(Clone, Debug, Default)]
pub(crate) struct WantOverrides {
    by_key: Map<ServiceKey, ServiceWants>,
    /// The overrides must be saved again: some were captured or discarded, or the last was applied.
    has_changed: bool,
}

impl WantOverrides {
    /// Records the overrides of these services. Call it before a shutdown stops any of them.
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

    /// Makes a directory that is yet to be activated begin with its main process wanted down.
    pub fn keep_down(&mut self, key: ServiceKey) {
        let wants = ServiceWants {
            main: Some(Want::Down),
            logger: None,
        };
        self.by_key.insert(key, wants);
        self.has_changed = true;
    }

    /// Applies and removes the overrides of a service that is being activated.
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

    /// Returns whether the daemon must save the overrides again, and clears that flag.
    pub fn take_changed(&mut self) -> bool {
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
