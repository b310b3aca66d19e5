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
use crate::serialize::{Encode, Input, stored};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Order {
    Down,
    Once,
    Up,
}

stored!(enum Order { 0 => Down, 1 => Once, 2 => Up });

impl Order {
    /// `None` where an activation, which gives `usual`, comes to the same.
    fn of(process: &Process, usual: Self) -> Option<Self> {
        let order = match (process.is_wanted_up(), process.runs_once()) {
            (true, false) => Self::Up,
            (true, true) => Self::Once,
            (false, is_spent)
                if process.trigger == Trigger::OrderedDown || (is_spent && usual != Self::Once) =>
            {
                Self::Down
            }
            // It has ended by its own settings or flags.
            (false, _) => usual,
        };
        (order != usual).then_some(order)
    }

    fn give(self, process: &mut Process) {
        if self == Self::Down {
            process.want_down();
            process.trigger = Trigger::OrderedDown;
        } else {
            process.want_up(self == Self::Once);
        }
    }
}

/// Main's and the logger's.
type Orders = [Option<Order>; 2];

/// Only those that differ from what an activation gives.
#[derive(Clone, Debug, Default)]
pub(crate) struct WantOverrides {
    all: Map<ServiceKey, Orders>,
    /// They have been taken, or the last of them is spent.
    is_news: bool,
}

impl WantOverrides {
    /// For the beginning of a shutdown.
    pub(super) fn take<'a>(&mut self, services: impl Iterator<Item = &'a Service>) {
        self.is_news |= !self.all.is_empty();
        for service in services {
            let usual = match (service.definition.flag_down, service.definition.flag_once) {
                (true, _) => Order::Down,
                (false, true) => Order::Once,
                (false, false) => Order::Up,
            };
            let orders = [
                Order::of(&service.main, usual),
                service
                    .logger
                    .as_ref()
                    .and_then(|it| Order::of(it, Order::Up)),
            ];
            if orders != [None; 2] {
                self.all.insert(service.entry.key, orders);
                self.is_news = true;
            }
        }
    }

    /// Has a directory that is yet to be activated begin with its main down.
    pub fn keep_down(&mut self, key: ServiceKey) {
        self.all.insert(key, [Some(Order::Down), None]);
        self.is_news = true;
    }

    /// For a service that is being activated.
    pub(super) fn apply(&mut self, service: &mut Service) {
        let Some([main, logger]) = self.all.remove(&service.entry.key) else {
            return;
        };
        self.is_news |= self.all.is_empty();
        main.into_iter()
            .for_each(|order| order.give(&mut service.main));
        logger
            .zip(service.logger.as_deref_mut())
            .into_iter()
            .for_each(|(order, logger)| order.give(logger));
    }

    pub(crate) fn retain(&mut self, is_kept: impl Fn(&ServiceKey) -> bool) {
        let count = self.all.len();
        self.all.retain(|key, _| is_kept(key));
        self.is_news |= self.all.len() < count;
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Whether the host is to store them anew.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.is_news)
    }
}

impl Encode for WantOverrides {
    fn store(&self, out: &mut Vec<u8>) {
        Vec::from_iter(self.all.clone()).store(out);
    }

    fn load(input: &mut Input) -> Option<Self> {
        Vec::load(input).map(|all| Self {
            all: all.into_iter().collect(),
            is_news: false,
        })
    }
}
