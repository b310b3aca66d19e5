//! What all the objects of a broker share: its connections, its children, and its limits.

use std::cell::{Cell, RefCell};
use std::os::fd::{OwnedFd, RawFd};
use std::rc::Rc;

use nix::errno::Errno;

use super::fs_op::FsOp;
use super::link::{Link, socket_pair};
use super::makers::Maker;
use super::object::{Continuation, Object};
use crate::capability::{OBJECTS_VARIABLE, SOCKET_VARIABLE};
use crate::collections::Map;
use crate::exec::Environment;
use crate::sys::descriptors::FileLimit;
use crate::sys::process::Pid;

const MOST_LINKS: usize = 128;

/// Of entries in fabricated directories, unions, and directories that are held: for one connection, and for all.
const MOST_PARTS_EACH: usize = 1 << 14;
const MOST_PARTS: usize = 1 << 17;

/// Of the calls on objects that one request may lead to, so that none holds up other clients for long.
const MOST_CALLS: usize = 10_000;

/// The names of [`standard_objects`].
const STANDARD_NAMES: &str = "fs_op;conn_maker;fs_op_maker;union_dir_maker;fab_dir_maker";

pub(super) fn standard_objects(fs_op: FsOp) -> Vec<Object> {
    let makers = [
        Maker::Connection,
        Maker::FsOp,
        Maker::Union,
        Maker::Fabricated,
    ]
    .map(Object::Maker);
    [Object::FsOp(Rc::new(fs_op))]
        .into_iter()
        .chain(makers)
        .collect()
}

/// Tells a program of a connection that exports those.
pub(super) fn announce(environment: &mut Environment, socket: RawFd) {
    environment.change(SOCKET_VARIABLE.as_bytes(), Some(socket.to_string().into()));
    environment.change(OBJECTS_VARIABLE.as_bytes(), Some(STANDARD_NAMES.into()));
}

/// The parts that someone holds.
pub(super) type Account = Rc<Cell<usize>>;

pub(super) struct Hub {
    pub links: RefCell<Vec<Rc<Link>>>,
    /// Each with whom to tell of its end.
    pub children: RefCell<Map<Pid, Continuation>>,
    /// Something has come that a call was waiting for.
    pub news: Rc<Cell<bool>>,
    /// What runcap was started with, and its children get back.
    pub file_limit: FileLimit,
    pub group: nix::unistd::Pid,
    parts: Account,
    /// That of the connection whose request is being served.
    account: RefCell<Account>,
    calls: Cell<usize>,
    inventions: Cell<i32>,
}

/// A share of the memory for what objects hold of one another, which no table of exports counts.
pub(super) struct Lease {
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

impl Hub {
    pub fn new(file_limit: FileLimit, group: nix::unistd::Pid) -> Self {
        let (links, children, account, calls) = Default::default();
        Self {
            links,
            children,
            news: Rc::default(),
            file_limit,
            group,
            parts: Rc::default(),
            account,
            calls,
            inventions: Cell::new(0),
        }
    }

    /// A new connection, and the other end of it.
    pub fn connect(&self, exports: Vec<Object>) -> Result<(Rc<Link>, OwnedFd), Errno> {
        if self.links.borrow().len() >= MOST_LINKS {
            return Err(Errno::EMFILE);
        }
        let (ours, theirs) = socket_pair()?;
        let link = Link::new(ours, exports);
        self.links.borrow_mut().push(link.clone());
        Ok((link, theirs))
    }

    pub fn has_room_for_child(&self) -> bool {
        self.children.borrow().len() < MOST_LINKS
    }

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

    /// For what is on no disk, so that `find` takes no two for the same.
    pub fn invent_inode(&self) -> i32 {
        self.inventions.set(self.inventions.get().wrapping_add(1));
        self.inventions.get()
    }
}
