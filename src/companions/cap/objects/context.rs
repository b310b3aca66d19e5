//! The state that all of a broker's objects share: its connections, child processes and quota.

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
    /// The processes started by `Exeo`, each with the continuation that gets its wait status.
    pub children: RefCell<Map<Pid, Continuation>>,
    /// Set when an answer arrives, so that the event loop polls the waiting calls again.
    pub has_new_answer: Rc<Cell<bool>>,
    /// The limit on descriptors that runcap was started with. Child processes get it back.
    pub file_limit: FileLimit,
    /// The process group of the program that the broker serves.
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

    /// Creates a connection with these exports. Also returns the socket for the client.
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

    /// Returns an inode number for a directory that is not on disk. The numbers differ, so that
    /// `find` does not mistake two directories for one.
    pub fn next_synthetic_inode(&self) -> i32 {
        self.last_synthetic_inode
            .set(self.last_synthetic_inode.get().wrapping_add(1));
        self.last_synthetic_inode.get()
    }
}
