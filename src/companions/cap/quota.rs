//! Limits on the memory and the work that one client can cost the broker.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use nix::errno::Errno;

/// Of entries in fabricated directories, unions, and directories that are held: for one connection, and for all.
const MOST_PARTS_EACH: usize = 1 << 14;
const MOST_PARTS: usize = 1 << 17;

/// Of the calls on objects that one request may lead to, so that none holds up other clients for long.
const MOST_CALLS: usize = 10_000;

/// The parts that someone holds.
pub(crate) type Account = Rc<Cell<usize>>;

/// A share of the memory for what objects hold of one another, which no table of exports counts.
pub(crate) struct Lease {
    parts: usize,
    accounts: [Account; 2],
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.accounts
            .iter()
            .for_each(|account| account.set(account.get() - self.parts));
    }
}

#[derive(Default)]
pub(crate) struct Quota {
    parts: Account,
    /// That of the connection whose request is being served.
    account: RefCell<Account>,
    calls: Cell<usize>,
}

impl Quota {
    pub fn turn_to(&self, account: &Account) {
        self.account.replace(account.clone());
        self.calls.set(0);
    }

    pub fn count_call(&self) -> Result<(), Errno> {
        self.calls.set(self.calls.get() + 1);
        if self.calls.get() <= MOST_CALLS {
            Ok(())
        } else {
            Err(Errno::ELOOP)
        }
    }

    pub fn lease(&self, parts: usize) -> Result<Lease, Errno> {
        let accounts = [self.account.borrow().clone(), self.parts.clone()];
        if accounts
            .iter()
            .zip([MOST_PARTS_EACH, MOST_PARTS])
            .any(|(account, most)| account.get() + parts > most)
        {
            return Err(Errno::ENOMEM);
        }
        accounts
            .iter()
            .for_each(|account| account.set(account.get() + parts));
        Ok(Lease { parts, accounts })
    }
}
