//! Limits on the memory and the work that one client can cost the broker.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use nix::errno::Errno;

/// Of entries in fabricated directories, unions, and directories that are held: for one connection, and for all.
const MAX_UNITS_PER_CONNECTION: usize = 1 << 14;
const MAX_TOTAL_UNITS: usize = 1 << 17;

/// Of the calls on objects that one request may lead to, so that none holds up other clients for long.
const MAX_CALLS_PER_REQUEST: usize = 10_000;

/// The parts that someone holds.
pub(crate) type QuotaCounter = Rc<Cell<usize>>;

/// A share of the memory for what objects hold of one another, which no table of exports counts.
pub(crate) struct Reservation {
    units: usize,
    counters: [QuotaCounter; 2],
}

impl Drop for Reservation {
    fn drop(&mut self) {
        for counter in &self.counters {
            counter.set(counter.get() - self.units);
        }
    }
}

#[derive(Default)]
pub(crate) struct Quota {
    total: QuotaCounter,
    /// That of the connection whose request is being served.
    current: RefCell<QuotaCounter>,
    calls: Cell<usize>,
}

impl Quota {
    pub fn begin_request(&self, counter: &QuotaCounter) {
        self.current.replace(counter.clone());
        self.calls.set(0);
    }

    pub fn count_call(&self) -> Result<(), Errno> {
        self.calls.set(self.calls.get() + 1);
        if self.calls.get() <= MAX_CALLS_PER_REQUEST {
            Ok(())
        } else {
            Err(Errno::ELOOP)
        }
    }

    pub fn reserve(&self, units: usize) -> Result<Reservation, Errno> {
        let counters = [self.current.borrow().clone(), self.total.clone()];
        for (counter, limit) in counters
            .iter()
            .zip([MAX_UNITS_PER_CONNECTION, MAX_TOTAL_UNITS])
        {
            if counter.get() + units > limit {
                return Err(Errno::ENOMEM);
            }
        }
        for counter in &counters {
            counter.set(counter.get() + units);
        }
        Ok(Reservation { units, counters })
    }
}
