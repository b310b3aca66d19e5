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
use super::message::CapMessage;
use crate::capability::frame::{
    CapPacket, ExportIndex, FrameDecoder, MAX_FILES, ObjectId, Violation,
};
use crate::cli::warn;
use crate::collections::Set;
use crate::companions::cap::passed_fd::PassedFd;
use crate::companions::cap::quota::QuotaCounter;
use crate::sys::fd_passing;
use crate::sys::fd_passing::Sender;

pub(crate) const MAX_REQUEST_LEN: usize = 1 << 20;

/// In each direction.
pub(crate) const MAX_REFERENCES: usize = 1024;

/// Of one client's input in one turn.
const READ_LEN: usize = 4096;

/// Beyond so much that it has yet to take, what is sent to a peer fails.
const MAX_UNSENT_COST: usize = 1 << 20;

/// How long descriptors may wait for their frame. One of them may be what keeps the connection open.
const UNCLAIMED_FILES_TIMEOUT: Duration = Duration::from_secs(5);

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
    connection: Weak<PeerConnection>,
    index: ExportIndex,
    pub is_single_use: bool,
    is_used_up: Cell<bool>,
}

impl Import {
    /// For what its peer has asked for. What others send it is no fault of its own.
    pub fn close_if_over_export_limit(&self, caller: &Weak<PeerConnection>, message: &CapMessage) {
        self.connection
            .upgrade()
            .filter(|connection| {
                self.connection.ptr_eq(caller) && !connection.can_export(&message.objects)
            })
            .inspect(|connection| connection.close_for(Violation::TooManyReferences));
    }

    /// If it cannot be sent, a continuation in it is dropped, which tells whoever waits.
    pub fn invoke(&self, message: CapMessage) {
        let can_go = |connection: &Rc<PeerConnection>| {
            !self.is_used_up.get()
                && connection.has_room()
                && connection.can_export(&message.objects)
        };
        let Some(connection) = self.connection.upgrade().filter(can_go) else {
            return;
        };
        let objects = message
            .objects
            .iter()
            .map(|object| connection.id_for_peer(object))
            .collect();
        if self.is_single_use {
            self.is_used_up.set(true);
            connection.imports.borrow_mut().remove(&self.index);
        }
        connection.send(
            &CapPacket::Invoke {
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
        let Some(connection) = self.connection.upgrade().filter(|_| !self.is_used_up.get()) else {
            return;
        };
        connection.imports.borrow_mut().remove(&self.index);
        if !connection.has_no_references() {
            connection.send(&CapPacket::Drop(self.index), Vec::new());
        }
    }
}

struct Export {
    object: Object,
    is_single_use: bool,
}

/// No object is dropped while one of these cells is borrowed, since that may send on any link.
pub(crate) struct PeerConnection {
    /// To close it closes what is unread in it.
    pub socket: PassedFd,
    pub quota_counter: QuotaCounter,
    /// Its turn has ended before its requests did.
    pub has_more_requests: Cell<bool>,
    /// Since when descriptors have waited.
    files_since: Cell<Option<Instant>>,
    decoder: RefCell<FrameDecoder<PassedFd>>,
    /// Of all that is in the inbox. One user is not to finish a request that another has begun.
    sender: Cell<Option<Sender>>,
    unsent: RefCell<VecDeque<(Vec<u8>, Vec<PassedFd>)>>,
    /// What those take, where a descriptor counts as its share of the most.
    unsent_cost: Cell<usize>,
    exports: RefCell<Slab<Export>>,
    imports: RefCell<Set<ExportIndex>>,
    is_broken: Cell<bool>,
}

impl PeerConnection {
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
            socket: PassedFd::foreign(socket),
            quota_counter: QuotaCounter::default(),
            has_more_requests: Cell::new(false),
            files_since: Cell::new(None),
            decoder: RefCell::new(FrameDecoder::new(MAX_REQUEST_LEN)),
            sender: Cell::new(None),
            unsent: RefCell::default(),
            unsent_cost: Cell::new(0),
            exports: RefCell::new(exports),
            imports: RefCell::default(),
            is_broken: Cell::new(false),
        })
    }

    pub fn import(
        self: &Rc<Self>,
        index: ExportIndex,
        is_single_use: bool,
    ) -> Result<Object, Violation> {
        let mut imports = self.imports.borrow_mut();
        if imports.len() >= MAX_REFERENCES {
            return Err(Violation::TooManyReferences);
        } else if !imports.insert(index) {
            return Err(Violation::InvalidId);
        }
        Ok(Object::Import(Rc::new(Import {
            connection: Rc::downgrade(self),
            index,
            is_single_use,
            is_used_up: Cell::new(false),
        })))
    }

    /// The peer's own index for it.
    fn peer_index(&self, object: &Object) -> Option<ExportIndex> {
        let Object::Import(import) = object else {
            return None;
        };
        (std::ptr::eq(import.connection.as_ptr(), self) && !import.is_used_up.get())
            .then_some(import.index)
    }

    fn can_export(&self, objects: &[Object]) -> bool {
        self.exports.borrow().len()
            + objects
                .iter()
                .filter(|it| self.peer_index(it).is_none())
                .count()
            <= MAX_REFERENCES
    }

    /// Its id in a message to the peer, for which it may have to be exported.
    fn id_for_peer(&self, object: &Object) -> ObjectId {
        self.peer_index(object)
            .map(ObjectId::ReceiverExport)
            .unwrap_or_else(|| {
                let is_single_use = object.is_single_use();
                let index = ExportIndex(self.exports.borrow_mut().insert(Export {
                    object: object.clone(),
                    is_single_use,
                }));
                ObjectId::SenderExport {
                    index,
                    is_single_use,
                }
            })
    }

    fn has_no_references(&self) -> bool {
        self.exports.borrow().is_empty() && self.imports.borrow().is_empty()
    }

    pub fn should_close(&self) -> bool {
        self.is_broken.get() || self.has_no_references() && !self.is_blocked()
    }

    /// Nothing is taken from a peer until it has taken its answers.
    pub fn is_blocked(&self) -> bool {
        !self.unsent.borrow().is_empty()
    }

    fn has_room(&self) -> bool {
        !self.is_broken.get() && self.unsent_cost.get() < MAX_UNSENT_COST
    }

    fn close_for(&self, violation: Violation) {
        warn(format_args!("closed a connection: {violation}"));
        self.is_broken.set(true);
    }

    pub fn receive(&self) {
        let mut buffer = [0; READ_LEN];
        match fd_passing::receive(self.socket.as_fd(), &mut buffer, MsgFlags::MSG_DONTWAIT) {
            Ok(received) if received.len > 0 => {
                let mut decoder = self.decoder.borrow_mut();
                self.sender.set(
                    received
                        .sender
                        .filter(|&sender| decoder.is_empty() || self.sender.get() == Some(sender)),
                );
                decoder.push(
                    &buffer[..received.len],
                    received.files.into_iter().map(PassedFd::foreign).collect(),
                );
            }
            Err(Errno::EAGAIN) => {}
            Err(Errno::EMFILE) => self.close_for(Violation::TooManyFiles),
            Ok(_) | Err(_) => self.is_broken.set(true),
        }
    }

    /// When it must be looked at again, even if its socket has nothing. It is closed if that is overdue.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        let has_strays = self.decoder.borrow().has_files()
            && !self.is_blocked()
            && !self.has_more_requests.get();
        self.files_since
            .set(has_strays.then(|| self.files_since.get().unwrap_or(now)));
        let deadline = self
            .files_since
            .get()
            .map(|since| since + UNCLAIMED_FILES_TIMEOUT);
        if deadline.is_some_and(|deadline| deadline <= now) {
            self.close_for(Violation::UnclaimedFiles);
        }
        deadline.or((self.has_more_requests.get() && !self.is_blocked()).then_some(now))
    }

    /// The next invocation that has come whole, with its target.
    pub fn next(self: &Rc<Self>) -> Option<(Object, CapMessage)> {
        while !self.is_broken.get() && !self.is_blocked() {
            let packet = self.decoder.borrow_mut().next().transpose()?;
            self.files_since.set(
                self.files_since
                    .get()
                    .filter(|_| packet.as_ref().is_ok_and(|it| it.1.is_empty())),
            );
            // What a bad packet has named is dropped only once nothing more will be sent.
            let mut named = Vec::new();
            match packet.and_then(|(packet, files)| self.accept_packet(packet, files, &mut named)) {
                Ok(None) => {}
                Ok(invocation) => return invocation,
                Err(violation) => self.close_for(violation),
            }
        }
        None
    }

    fn accept_packet(
        self: &Rc<Self>,
        packet: CapPacket,
        files: Vec<PassedFd>,
        objects: &mut Vec<Object>,
    ) -> Result<Option<(Object, CapMessage)>, Violation> {
        let find = |index: ExportIndex| {
            let exports = self.exports.borrow();
            exports
                .get(index.0)
                .map(|it| (it.object.clone(), it.is_single_use))
                .ok_or(Violation::InvalidId)
        };
        let remove = |index: ExportIndex| {
            self.exports
                .borrow_mut()
                .try_remove(index.0)
                .ok_or(Violation::InvalidId)
        };
        let (index, ids, data) = match packet {
            CapPacket::Drop(index) => return remove(index).map(|_| None),
            CapPacket::Invoke { objects, .. } if objects.len() > MAX_REFERENCES => {
                return Err(Violation::TooManyReferences);
            }
            CapPacket::Invoke {
                target,
                objects,
                data,
            } => (target, objects, data),
        };
        let (target, is_single_use) = find(index)?;
        for id in ids {
            objects.push(match id {
                ObjectId::ReceiverExport(index) => find(index)?.0,
                ObjectId::SenderExport {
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
            CapMessage {
                data,
                objects: std::mem::take(objects),
                files,
                sender: self.sender.get(),
            },
        )))
    }

    fn send(&self, packet: &CapPacket, files: Vec<PassedFd>) {
        let (frame, was_blocked) = (packet.to_frame(files.len()), self.is_blocked());
        self.unsent_cost.set(
            self.unsent_cost.get() + frame.len() + 64 + files.len() * (MAX_UNSENT_COST / MAX_FILES),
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
