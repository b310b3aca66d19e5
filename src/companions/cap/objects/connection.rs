//! One connection: what each side exports on it, and the frames that wait to go.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockType, setsockopt, socketpair, sockopt,
};
use slab::Slab;

use super::Object;
use super::message::Message;
use crate::capability::frame::{Id, Inbox, Index, MOST_FILES, Packet, Violation};
use crate::cli::warn;
use crate::collections::Set;
use crate::companions::cap::passed_fd::Parcel;
use crate::companions::cap::quota::Account;
use crate::sys::fd_passing;
use crate::sys::fd_passing::Sender;

pub(crate) const LONGEST_REQUEST: usize = 1 << 20;

/// In each direction.
pub(crate) const MOST_REFERENCES: usize = 1024;

/// Of one client's input in one turn.
const READ_LEN: usize = 4096;

/// Beyond so much that it has yet to take, what is sent to a peer fails.
const MOST_UNSENT: usize = 1 << 20;

/// How long descriptors may wait for their frame. One of them may be what keeps the connection open.
const PATIENCE: Duration = Duration::from_secs(5);

/// Our end, which is told who sends, and theirs.
pub(crate) fn socket_pair() -> nix::Result<(OwnedFd, OwnedFd)> {
    let (ours, theirs) = socketpair(
        AddressFamily::Unix,
        SockType::Stream,
        None,
        SockFlag::SOCK_CLOEXEC,
    )?;
    setsockopt(&ours, sockopt::PassCred, &true).map(|()| (ours, theirs))
}

/// An object that the peer exports. It is told when nothing here holds that any more.
pub(crate) struct Import {
    link: Weak<Link>,
    index: Index,
    pub is_single_use: bool,
    is_spent: Cell<bool>,
}

impl Import {
    /// For what its peer has asked for. What others send it is no fault of its own.
    pub fn dismiss_unless_room_for(&self, caller: &Weak<Link>, message: &Message) {
        self.link
            .upgrade()
            .filter(|link| self.link.ptr_eq(caller) && !link.can_export(&message.objects))
            .inspect(|link| link.dismiss(Violation::TooManyReferences));
    }

    /// If it cannot be sent, a continuation in it is dropped, which tells whoever waits.
    pub fn invoke(&self, message: Message) {
        let can_go = |link: &Rc<Link>| {
            !self.is_spent.get() && link.has_room() && link.can_export(&message.objects)
        };
        let Some(link) = self.link.upgrade().filter(can_go) else {
            return;
        };
        let objects = message
            .objects
            .iter()
            .map(|object| link.name(object))
            .collect();
        if self.is_single_use {
            self.is_spent.set(true);
            link.imports.borrow_mut().remove(&self.index);
        }
        link.send(
            &Packet::Invoke {
                target: self.index,
                objects,
                data: message.data,
            },
            message.files,
        );
    }
}

impl Drop for Import {
    fn drop(&mut self) {
        let Some(link) = self.link.upgrade().filter(|_| !self.is_spent.get()) else {
            return;
        };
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
pub(crate) struct Link {
    /// To close it closes what is unread in it.
    pub socket: Parcel,
    pub account: Account,
    /// Its turn has ended before its requests did.
    pub is_behind: Cell<bool>,
    /// Since when descriptors have waited.
    files_since: Cell<Option<Instant>>,
    inbox: RefCell<Inbox<Parcel>>,
    /// Of all that is in the inbox. One user is not to finish a request that another has begun.
    sender: Cell<Option<Sender>>,
    unsent: RefCell<VecDeque<(Vec<u8>, Vec<Parcel>)>>,
    /// What those take, where a descriptor counts as its share of the most.
    unsent_cost: Cell<usize>,
    exports: RefCell<Slab<Export>>,
    imports: RefCell<Set<Index>>,
    is_broken: Cell<bool>,
}

impl Link {
    pub fn new(socket: OwnedFd, exports: Vec<Object>) -> Rc<Self> {
        let exports = exports
            .into_iter()
            .map(|object| Export {
                object,
                is_single_use: false,
            })
            .enumerate()
            .collect();
        Rc::new(Self {
            socket: Parcel::foreign(socket),
            account: Account::default(),
            is_behind: Cell::new(false),
            files_since: Cell::new(None),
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

    /// The peer's own index for it.
    fn index_there(&self, object: &Object) -> Option<Index> {
        let Object::Import(import) = object else {
            return None;
        };
        (std::ptr::eq(import.link.as_ptr(), self) && !import.is_spent.get()).then_some(import.index)
    }

    fn can_export(&self, objects: &[Object]) -> bool {
        self.exports.borrow().len()
            + objects
                .iter()
                .filter(|it| self.index_there(it).is_none())
                .count()
            <= MOST_REFERENCES
    }

    /// Its id in a message to the peer, for which it may have to be exported.
    fn name(&self, object: &Object) -> Id {
        self.index_there(object)
            .map(Id::Receivers)
            .unwrap_or_else(|| {
                let is_single_use = object.is_single_use();
                let index = Index(self.exports.borrow_mut().insert(Export {
                    object: object.clone(),
                    is_single_use,
                }));
                Id::Senders {
                    index,
                    is_single_use,
                }
            })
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
        match fd_passing::receive(self.socket.as_fd(), &mut room, MsgFlags::MSG_DONTWAIT) {
            Ok(received) if received.len > 0 => {
                let mut inbox = self.inbox.borrow_mut();
                self.sender.set(
                    received
                        .sender
                        .filter(|&sender| inbox.is_empty() || self.sender.get() == Some(sender)),
                );
                inbox.push(
                    &room[..received.len],
                    received.files.into_iter().map(Parcel::foreign).collect(),
                );
            }
            Err(Errno::EAGAIN) => {}
            Err(Errno::EMFILE) => self.dismiss(Violation::TooManyFiles),
            Ok(_) | Err(_) => self.is_broken.set(true),
        }
    }

    /// When it must be looked at again, even if its socket has nothing. It is closed if that is overdue.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        let has_strays =
            self.inbox.borrow().has_files() && !self.is_blocked() && !self.is_behind.get();
        self.files_since
            .set(has_strays.then(|| self.files_since.get().unwrap_or(now)));
        let deadline = self.files_since.get().map(|since| since + PATIENCE);
        if deadline.is_some_and(|deadline| deadline <= now) {
            self.dismiss(Violation::StrayFiles);
        }
        deadline.or((self.is_behind.get() && !self.is_blocked()).then_some(now))
    }

    /// The next invocation that has come whole, with its target.
    pub fn next(self: &Rc<Self>) -> Option<(Object, Message)> {
        while !self.is_broken.get() && !self.is_blocked() {
            let packet = self.inbox.borrow_mut().next().transpose()?;
            self.files_since.set(
                self.files_since
                    .get()
                    .filter(|_| packet.as_ref().is_ok_and(|it| it.1.is_empty())),
            );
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
        files: Vec<Parcel>,
        objects: &mut Vec<Object>,
    ) -> Result<Option<(Object, Message)>, Violation> {
        let find = |index: Index| {
            let exports = self.exports.borrow();
            exports
                .get(index.0)
                .map(|it| (it.object.clone(), it.is_single_use))
                .ok_or(Violation::BadId)
        };
        let remove = |index: Index| {
            self.exports
                .borrow_mut()
                .try_remove(index.0)
                .ok_or(Violation::BadId)
        };
        let (index, ids, data) = match packet {
            Packet::Drop(index) => return remove(index).map(|_| None),
            Packet::Invoke { objects, .. } if objects.len() > MOST_REFERENCES => {
                return Err(Violation::TooManyReferences);
            }
            Packet::Invoke {
                target,
                objects,
                data,
            } => (target, objects, data),
        };
        let (target, is_single_use) = find(index)?;
        for id in ids {
            objects.push(match id {
                Id::Receivers(index) => find(index)?.0,
                Id::Senders {
                    index,
                    is_single_use,
                } => self.import(index, is_single_use)?,
            });
        }
        if is_single_use {
            remove(index)?;
        }
        Ok(Some((
            target,
            Message {
                data,
                objects: std::mem::take(objects),
                files,
                sender: self.sender.get(),
            },
        )))
    }

    fn send(&self, packet: &Packet, files: Vec<Parcel>) {
        let (frame, was_blocked) = (packet.to_frame(files.len()), self.is_blocked());
        self.unsent_cost.set(
            self.unsent_cost.get() + frame.len() + 64 + files.len() * (MOST_UNSENT / MOST_FILES),
        );
        self.unsent.borrow_mut().push_back((frame, files));
        if !was_blocked {
            self.flush();
        }
    }

    pub fn flush(&self) {
        let mut unsent = self.unsent.borrow_mut();
        while let Some((frame, files)) = unsent.front_mut().filter(|_| !self.is_broken.get()) {
            match fd_passing::send(self.socket.as_fd(), frame, files, MsgFlags::MSG_DONTWAIT) {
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
