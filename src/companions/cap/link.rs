//! One connection: what each side exports on it, and the frames that wait to go.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::{Rc, Weak};

use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockType, setsockopt, socketpair, sockopt};
use slab::Slab;

use super::message::Message;
use super::object::Object;
use crate::capability::frame::{Id, Inbox, Index, MOST_FILES, Packet, Violation};
use crate::cli::warn;
use crate::collections::Set;
use crate::sys::rights::{self, Sender};

pub(super) const LONGEST_REQUEST: usize = 1 << 20;

/// In each direction.
pub(super) const MOST_REFERENCES: usize = 1024;

/// Of one client's input in one turn.
const READ_LEN: usize = 4096;

/// Beyond so much that it has yet to take, what is sent to a peer fails.
const MOST_UNSENT: usize = 1 << 20;

/// Our end, which is told who sends, and theirs.
pub(super) fn socket_pair() -> nix::Result<(OwnedFd, OwnedFd)> {
    let (ours, theirs) = socketpair(AddressFamily::Unix, SockType::Stream, None, SockFlag::SOCK_CLOEXEC)?;
    setsockopt(&ours, sockopt::PassCred, &true).map(|()| (ours, theirs))
}

/// An object that the peer exports. It is told when nothing here holds that any more.
pub(super) struct Import {
    link: Weak<Link>,
    index: Index,
    pub is_single_use: bool,
    is_spent: Cell<bool>,
}

impl Import {
    /// If it cannot be sent, a continuation in it is dropped, which tells whoever waits.
    pub fn invoke(&self, message: Message) {
        let Some(link) = self.link.upgrade().filter(|link| !self.is_spent.get() && link.has_room()) else {
            return;
        };
        let objects = message.objects.iter().map(|object| link.name(object)).collect();
        if link.exports.borrow().len() > MOST_REFERENCES {
            return link.dismiss(Violation::TooManyReferences);
        }
        if self.is_single_use {
            self.is_spent.set(true);
            link.imports.borrow_mut().remove(&self.index);
        }
        link.send(&Packet::Invoke { target: self.index, objects, data: message.data }, message.files);
    }
}

impl Drop for Import {
    fn drop(&mut self) {
        let Some(link) = self.link.upgrade().filter(|_| !self.is_spent.get()) else { return };
        link.imports.borrow_mut().remove(&self.index);
        if !link.is_useless() {
            link.send(&Packet::Drop(self.index), Vec::new());
        }
    }
}

struct Export {
    object: Object,
    is_single_use: bool,
}

/// No object is dropped while one of these cells is borrowed, since that may send on any link.
pub(super) struct Link {
    pub socket: OwnedFd,
    inbox: RefCell<Inbox<OwnedFd>>,
    /// Of the last bytes that came.
    sender: Cell<Option<Sender>>,
    unsent: RefCell<VecDeque<(Vec<u8>, Vec<OwnedFd>)>>,
    /// What those take, where a descriptor counts as its share of the most.
    unsent_cost: Cell<usize>,
    exports: RefCell<Slab<Export>>,
    imports: RefCell<Set<Index>>,
    is_broken: Cell<bool>,
}

impl Link {
    pub fn new(socket: OwnedFd, exports: Vec<Object>) -> Rc<Self> {
        let exports =
            exports.into_iter().map(|object| Export { object, is_single_use: false }).enumerate().collect();
        Rc::new(Self {
            socket,
            inbox: RefCell::new(Inbox::new(LONGEST_REQUEST)),
            sender: Cell::new(None),
            unsent: RefCell::default(),
            unsent_cost: Cell::new(0),
            exports: RefCell::new(exports),
            imports: RefCell::default(),
            is_broken: Cell::new(false),
        })
    }

    pub fn import(self: &Rc<Self>, index: Index, is_single_use: bool) -> Result<Object, Violation> {
        let mut imports = self.imports.borrow_mut();
        if imports.len() >= MOST_REFERENCES {
            return Err(Violation::TooManyReferences);
        } else if !imports.insert(index) {
            return Err(Violation::BadId);
        }
        Ok(Object::Import(Rc::new(Import {
            link: Rc::downgrade(self),
            index,
            is_single_use,
            is_spent: Cell::new(false),
        })))
    }

    /// Its id in a message to the peer, for which it may have to be exported.
    fn name(self: &Rc<Self>, object: &Object) -> Id {
        match object {
            Object::Import(it) if it.link.as_ptr() == Rc::as_ptr(self) && !it.is_spent.get() => {
                Id::Receivers(it.index)
            }
            _ => {
                let is_single_use = object.is_single_use();
                let index =
                    Index(self.exports.borrow_mut().insert(Export { object: object.clone(), is_single_use }));
                Id::Senders { index, is_single_use }
            }
        }
    }

    fn is_useless(&self) -> bool {
        self.exports.borrow().is_empty() && self.imports.borrow().is_empty()
    }

    pub fn is_over(&self) -> bool {
        self.is_broken.get() || self.is_useless() && !self.is_blocked()
    }

    /// Nothing is taken from a peer until it has taken its answers.
    pub fn is_blocked(&self) -> bool {
        !self.unsent.borrow().is_empty()
    }

    fn has_room(&self) -> bool {
        !self.is_broken.get() && self.unsent_cost.get() < MOST_UNSENT
    }

    fn dismiss(&self, violation: Violation) {
        warn(format_args!("closed a connection: {violation}"));
        self.is_broken.set(true);
    }

    pub fn receive(&self) {
        let mut room = [0; READ_LEN];
        match rights::receive(self.socket.as_fd(), &mut room, MsgFlags::MSG_DONTWAIT) {
            Ok(received) if received.len > 0 => {
                self.sender.set(received.sender);
                self.inbox.borrow_mut().push(&room[..received.len], received.files);
            }
            Err(Errno::EAGAIN) => {}
            Err(Errno::EMFILE) => self.dismiss(Violation::TooManyFiles),
            Ok(_) | Err(_) => self.is_broken.set(true),
        }
    }

    /// The next invocation that has come whole, with its target.
    pub fn next(self: &Rc<Self>) -> Option<(Object, Message)> {
        while !self.is_broken.get() && !self.is_blocked() {
            let packet = self.inbox.borrow_mut().next().transpose()?;
            // What a bad packet has named is dropped only once nothing more will be sent.
            let mut named = Vec::new();
            match packet.and_then(|(packet, files)| self.take(packet, files, &mut named)) {
                Ok(None) => {}
                Ok(invocation) => return invocation,
                Err(violation) => self.dismiss(violation),
            }
        }
        None
    }

    fn take(
        self: &Rc<Self>,
        packet: Packet,
        files: Vec<OwnedFd>,
        objects: &mut Vec<Object>,
    ) -> Result<Option<(Object, Message)>, Violation> {
        let find = |index: Index| {
            let exports = self.exports.borrow();
            exports.get(index.0).map(|it| (it.object.clone(), it.is_single_use)).ok_or(Violation::BadId)
        };
        let remove = |index: Index| self.exports.borrow_mut().try_remove(index.0).ok_or(Violation::BadId);
        let (index, ids, data) = match packet {
            Packet::Drop(index) => return remove(index).map(|_| None),
            Packet::Invoke { objects, .. } if objects.len() > MOST_REFERENCES => {
                return Err(Violation::TooManyReferences);
            }
            Packet::Invoke { target, objects, data } => (target, objects, data),
        };
        let (target, is_single_use) = find(index)?;
        for id in ids {
            objects.push(match id {
                Id::Receivers(index) => find(index)?.0,
                Id::Senders { index, is_single_use } => self.import(index, is_single_use)?,
            });
        }
        if is_single_use {
            remove(index)?;
        }
        Ok(Some((
            target,
            Message { data, objects: std::mem::take(objects), files, sender: self.sender.get() },
        )))
    }

    fn send(&self, packet: &Packet, files: Vec<OwnedFd>) {
        let (frame, was_blocked) = (packet.to_frame(files.len()), self.is_blocked());
        self.unsent_cost
            .set(self.unsent_cost.get() + frame.len() + 64 + files.len() * (MOST_UNSENT / MOST_FILES));
        self.unsent.borrow_mut().push_back((frame, files));
        if !was_blocked {
            self.flush();
        }
    }

    pub fn flush(&self) {
        let mut unsent = self.unsent.borrow_mut();
        while let Some((frame, files)) = unsent.front_mut().filter(|_| !self.is_broken.get()) {
            match rights::send(self.socket.as_fd(), frame, files, MsgFlags::MSG_DONTWAIT) {
                Ok(sent) if sent == frame.len() => drop(unsent.pop_front()),
                Ok(sent) => {
                    frame.drain(..sent);
                    files.clear();
                }
                Err(Errno::EAGAIN) => return,
                Err(_) => self.is_broken.set(true),
            }
        }
        self.unsent_cost.set(0);
    }
}
