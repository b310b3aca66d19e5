//! What all the objects of a broker share: its connections, its children, and its limits.

use std::cell::{Cell, RefCell};
use std::os::fd::OwnedFd;
use std::rc::Rc;

use nix::errno::Errno;

use super::connection::{Link, socket_pair};
use super::{Continuation, Object};
use crate::collections::Map;
use crate::companions::cap::quota::Quota;
use crate::sys::descriptors::FileLimit;
use crate::sys::process::Pid;

const MOST_LINKS: usize = 128;

pub(crate) struct Hub {
    pub links: RefCell<Vec<Rc<Link>>>,
    /// Each with whom to tell of its end.
    pub children: RefCell<Map<Pid, Continuation>>,
    /// Something has come that a call was waiting for.
    pub news: Rc<Cell<bool>>,
    /// What runcap was started with, and its children get back.
    pub file_limit: FileLimit,
    pub group: nix::unistd::Pid,
    pub quota: Quota,
    inventions: Cell<i32>,
}

impl Hub {
    pub fn new(file_limit: FileLimit, group: nix::unistd::Pid) -> Self {
        Self {
            links: RefCell::default(),
            children: RefCell::default(),
            news: Rc::default(),
            file_limit,
            group,
            quota: Quota::default(),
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

    /// For what is on no disk, so that `find` takes no two for the same.
    pub fn invent_inode(&self) -> i32 {
        self.inventions.set(self.inventions.get().wrapping_add(1));
        self.inventions.get()
    }
}
