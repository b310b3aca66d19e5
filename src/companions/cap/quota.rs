//! Limits on the memory and the work that one client can cost the broker.
//!
//! Objects can hold other objects, which no table of exports counts. That memory is counted in
//! *units*. A union, an entry of a fabricated directory and a level of a directory stack each cost
//! one unit, and an open directory costs several.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use nix::errno::Errno;

const MAX_UNITS_PER_CONNECTION: usize = 1 << 14;
const MAX_TOTAL_UNITS: usize = 1 << 17;

/// The limit on the object calls that one request may cause, so that it cannot delay other clients
/// for long.
const MAX_CALLS_PER_REQUEST: usize = 10_000;

/// The number of units in use, by one connection or by all.
pub(crate) type QuotaCounter = Rc<Cell<usize>>;

/// Units that are charged to a connection and to the total until this value is dropped.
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
    /// The counter of the connection whose request is being served.
    current: RefCell<QuotaCounter>,
    calls: Cell<usize>,
}

impl Quota {
    /// Charges what follows to `counter`, and resets the count of calls.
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
