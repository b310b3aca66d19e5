//! What all the objects of a broker share: its connections, its children, and its limits.

use std::cell::{Cell, RefCell};
use std::os::fd::OwnedFd;
use std::rc::Rc;

use nix::errno::Errno;

use super::connection::{PeerConnection, socket_pair};
use super::{Continuation, Object};
use crate::collections::Map;
use crate::companions::cap::quota::Quota;
use crate::sys::descriptors::FileLimit;
use crate::sys::process::Pid;

const MAX_CONNECTIONS: usize = 128;

pub(crate) struct BrokerContext {
    pub connections: RefCell<Vec<Rc<PeerConnection>>>,
    /// Each with whom to tell of its end.
    pub children: RefCell<Map<Pid, Continuation>>,
    /// Something has come that a call was waiting for.
    pub has_new_answer: Rc<Cell<bool>>,
    /// What runcap was started with, and its children get back.
    pub file_limit: FileLimit,
    pub group: nix::unistd::Pid,
    pub quota: Quota,
    last_synthetic_inode: Cell<i32>,
}

impl BrokerContext {
    pub fn new(file_limit: FileLimit, group: nix::unistd::Pid) -> Self {
        Self {
            connections: RefCell::default(),
            children: RefCell::default(),
            has_new_answer: Rc::default(),
            file_limit,
            group,
            quota: Quota::default(),
            last_synthetic_inode: Cell::new(0),
        }
    }

    /// A new connection, and the other end of it.
    pub fn connect(&self, exports: Vec<Object>) -> Result<(Rc<PeerConnection>, OwnedFd), Errno> {
        if self.connections.borrow().len() >= MAX_CONNECTIONS {
            return Err(Errno::EMFILE);
        }
        let (ours, theirs) = socket_pair()?;
        let connection = PeerConnection::new(ours, exports);
        self.connections.borrow_mut().push(connection.clone());
        Ok((connection, theirs))
    }

    pub fn has_room_for_child(&self) -> bool {
        self.children.borrow().len() < MAX_CONNECTIONS
    }

    /// For what is on no disk, so that `find` takes no two for the same.
    pub fn next_synthetic_inode(&self) -> i32 {
        self.last_synthetic_inode
            .set(self.last_synthetic_inode.get().wrapping_add(1));
        self.last_synthetic_inode.get()
    }
}
