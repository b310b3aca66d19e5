//! The orders that services were under when a shutdown began.
//!
//! A shutdown that is completed forgets them. If a crash cuts it short, the next supervisor activates each
//! service under its old orders.

use std::collections::BTreeMap;

use super::service::Service;
use super::state::Trigger;
use crate::proto::ServiceKey;
use crate::stored::{Stored, stored};

/// Whether each process is wanted up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Orders {
    main: bool,
    logger: bool,
}

stored!(struct Orders { main, logger });

/// Only those that differ from what an activation gives.
#[derive(Clone, Debug, Default)]
pub(crate) struct StandingOrders {
    all: BTreeMap<ServiceKey, Orders>,
    /// They have been taken, or the last of them is spent.
    is_news: bool,
}

impl StandingOrders {
    pub(super) fn note(&mut self, service: &Service) {
        let (main, flag_down) = (&service.main, service.definition.flag_down);
        let orders = Orders {
            main: main.is_wanted_up() || (!flag_down && main.trigger != Trigger::OrderedDown),
            logger: service.logger.as_ref().is_none_or(|logger| logger.is_wanted_up()),
        };
        if orders != (Orders { main: !flag_down, logger: true }) {
            self.all.insert(service.entry.key, orders);
            self.is_news = true;
        }
    }

    /// For a service that is being activated.
    pub(super) fn apply(&mut self, service: &mut Service) {
        let Some(Orders { main, logger }) = self.all.remove(&service.entry.key) else { return };
        self.is_news |= self.all.is_empty();
        if main {
            service.main.want_up(service.definition.flag_once);
        }
        let processes =
            [Some(&mut service.main).filter(|_| !main), service.logger.as_deref_mut().filter(|_| !logger)];
        for process in processes.into_iter().flatten() {
            process.want_down();
            process.trigger = Trigger::OrderedDown;
        }
    }

    pub(super) fn retain(&mut self, is_kept: impl Fn(&ServiceKey) -> bool) {
        let count = self.all.len();
        self.all.retain(|key, _| is_kept(key));
        self.is_news |= self.all.len() < count;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Whether the host is to store them anew.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.is_news)
    }
}

impl Stored for StandingOrders {
    fn store(&self, out: &mut Vec<u8>) {
        Vec::from_iter(self.all.clone()).store(out);
    }

    fn load(input: &mut &[u8]) -> Option<Self> {
        Vec::load(input).map(|all| Self { all: all.into_iter().collect(), is_news: false })
    }
}
