//! One connection to a client: the tables of exports and imports, and the input and output buffers.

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
    CapPacket, ExportIndex, ExportUse, FrameDecoder, MAX_FILES, ObjectId, Violation,
};
use crate::cli::warn;
use crate::collections::Set;
use crate::companions::cap::passed_fd::PassedFd;
use crate::companions::cap::quota::QuotaCounter;
use crate::sys::fd_passing;
use crate::sys::fd_passing::Sender;

pub(crate) const MAX_REQUEST_LEN: usize = 1 << 20;

/// The limit on a connection's exports, and separately on its imports.
pub(crate) const MAX_REFERENCES: usize = 1024;

/// The number of bytes that are read from one client in one iteration of the event loop.
const READ_LEN: usize = 4096;

/// Once this much output is queued for a peer, further messages to it are dropped.
const MAX_UNSENT_COST: usize = 1 << 20;

/// How long received descriptors may wait for their frame. Without a limit, a client could send its
/// own end of the connection and so keep the connection open for ever.
const UNCLAIMED_FILES_TIMEOUT: Duration = Duration::from_secs(5);

/// Returns the broker's end, which receives the sender's credentials, and the client's end.
pub(crate) fn socket_pair() -> nix::Result<(OwnedFd, OwnedFd)> {
    let (ours, theirs) = socketpair(
        AddressFamily::Unix,
        SockType::Stream,
        None,
        SockFlag::SOCK_CLOEXEC,
    )?;
    setsockopt(&ours, sockopt::PassCred, &true)?;
    Ok((ours, theirs))
}

/// An object that the peer exports. Dropping this value sends `Drop` to the peer.
pub(crate) struct Import {
    connection: Weak<PeerConnection>,
    index: ExportIndex,
    pub usage: ExportUse,
    /// True once a single-use import has been invoked.
    is_used_up: Cell<bool>,
}

impl Import {
    /// Closes the connection if the answer to the peer's own call would exceed its limit on
    /// exports. A message that another client caused never closes it.
    pub fn close_if_over_export_limit(&self, caller: &Weak<PeerConnection>, message: &CapMessage) {
        if let Some(connection) = self.connection.upgrade()
            && self.connection.ptr_eq(caller)
            && !connection.can_export(&message.objects)
        {
            connection.close_for(Violation::TooManyReferences);
        }
    }

    /// Sends a message to the object. If the message cannot be sent, it is dropped, and a
    /// continuation in it then fails the waiting call.
    pub fn invoke(&self, message: CapMessage) {
        let Some(connection) = self.connection.upgrade() else {
            return;
        };
        if self.is_used_up.get()
            || !connection.has_room()
            || !connection.can_export(&message.objects)
        {
            return;
        }
        let objects = message
            .objects
            .iter()
            .map(|object| connection.id_for_peer(object))
            .collect();
        if self.usage == ExportUse::Once {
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
        let Some(connection) = self.connection.upgrade() else {
            return;
        };
        if self.is_used_up.get() {
            return;
        }
        connection.imports.borrow_mut().remove(&self.index);
        if !connection.has_no_references() {
            connection.send(&CapPacket::Drop(self.index), Vec::new());
        }
    }
}

#[derive(Clone)]
struct Export {
    object: Object,
    usage: ExportUse,
}

/// A frame, or the rest of one, that the socket has not accepted yet.
struct UnsentFrame {
    bytes: Vec<u8>,
    files: Vec<PassedFd>,
}

/// A connection to a client.
///
/// An object must never be dropped while one of these cells is borrowed, because dropping it may
/// send a message on any connection.
pub(crate) struct PeerConnection {
    /// Closing the socket also closes the unread descriptors in it, and a client could make that
    /// block.
    pub socket: PassedFd,
    pub quota_counter: QuotaCounter,
    /// True if the connection's time slice ended while requests may still have been buffered.
    pub has_more_requests: Cell<bool>,
    /// When the descriptors in the decoder began to wait for their frame.
    files_since: Cell<Option<Instant>>,
    decoder: RefCell<FrameDecoder<PassedFd>>,
    /// The sender of all the bytes in the decoder, or `None` if there were several. One user must
    /// not be able to complete a request that another has begun.
    sender: Cell<Option<Sender>>,
    unsent: RefCell<VecDeque<UnsentFrame>>,
    /// The size of the output that has been queued since the queue was last empty. `MAX_FILES`
    /// descriptors count as much as the whole limit.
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
                usage: ExportUse::Repeated,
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
        usage: ExportUse,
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
            usage,
            is_used_up: Cell::new(false),
        })))
    }

    /// Returns the object's index in the peer's exports, if it was imported from this peer.
    fn peer_index(&self, object: &Object) -> Option<ExportIndex> {
        let Object::Import(import) = object else {
            return None;
        };
        if !std::ptr::eq(import.connection.as_ptr(), self) || import.is_used_up.get() {
            return None;
        }
        Some(import.index)
    }

    fn can_export(&self, objects: &[Object]) -> bool {
        let new_exports = objects
            .iter()
            .filter(|object| self.peer_index(object).is_none());
        self.exports.borrow().len() + new_exports.count() <= MAX_REFERENCES
    }

    /// Returns the id by which a message to the peer names the object, and exports the object if
    /// necessary.
    fn id_for_peer(&self, object: &Object) -> ObjectId {
        if let Some(index) = self.peer_index(object) {
            return ObjectId::ReceiverExport(index);
        }
        let usage = object.export_use();
        let export = Export {
            object: object.clone(),
            usage,
        };
        let index = ExportIndex(self.exports.borrow_mut().insert(export));
        ObjectId::SenderExport { index, usage }
    }

    fn has_no_references(&self) -> bool {
        self.exports.borrow().is_empty() && self.imports.borrow().is_empty()
    }

    pub fn should_close(&self) -> bool {
        self.is_broken.get() || self.has_no_references() && !self.is_blocked()
    }

    /// True while output is queued. No request is read from a peer until it has read its answers.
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
                if decoder.is_empty() {
                    self.sender.set(received.sender);
                } else if self.sender.get() != received.sender {
                    self.sender.set(None);
                }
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

    /// Returns when the connection needs attention even if its socket is idle. Closes the
    /// connection if descriptors have waited too long for their frame.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        let is_waiting_for_frame = self.decoder.borrow().has_files()
            && !self.is_blocked()
            && !self.has_more_requests.get();
        if is_waiting_for_frame {
            let since = self.files_since.get().unwrap_or(now);
            self.files_since.set(Some(since));
            let deadline = since + UNCLAIMED_FILES_TIMEOUT;
            if deadline <= now {
                self.close_for(Violation::UnclaimedFiles);
            }
            return Some(deadline);
        }
        self.files_since.set(None);
        if self.has_more_requests.get() && !self.is_blocked() {
            Some(now)
        } else {
            None
        }
    }

    /// Returns the next complete invocation, as its target and its message.
    pub fn next(self: &Rc<Self>) -> Option<(Object, CapMessage)> {
        while !self.is_broken.get() && !self.is_blocked() {
            let packet = self.decoder.borrow_mut().next().transpose()?;
            if !matches!(&packet, Ok((_, files)) if files.is_empty()) {
                self.files_since.set(None);
            }
            // The objects that an invalid packet names are dropped only after the connection is
            // marked as broken, so that no `Drop` is sent for them.
            let mut named = Vec::new();
            match packet.and_then(|(packet, files)| self.accept_packet(packet, files, &mut named)) {
                Ok(None) => {}
                Ok(invocation) => return invocation,
                Err(violation) => self.close_for(violation),
            }
        }
        None
    }

    /// Applies a packet to the tables, and returns the invocation if it is one. On an error,
    /// `objects` keeps the objects that were resolved so far.
    fn accept_packet(
        self: &Rc<Self>,
        packet: CapPacket,
        files: Vec<PassedFd>,
        objects: &mut Vec<Object>,
    ) -> Result<Option<(Object, CapMessage)>, Violation> {
        let find = |index: ExportIndex| {
            let exports = self.exports.borrow();
            exports.get(index.0).cloned().ok_or(Violation::InvalidId)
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
        let target = find(index)?;
        for id in ids {
            objects.push(match id {
                ObjectId::ReceiverExport(index) => find(index)?.object,
                ObjectId::SenderExport { index, usage } => self.import(index, usage)?,
            });
        }
        if target.usage == ExportUse::Once {
            remove(index)?;
        }
        Ok(Some((
            target.object,
            CapMessage {
                data,
                objects: std::mem::take(objects),
                files,
                sender: self.sender.get(),
            },
        )))
    }

    fn send(&self, packet: &CapPacket, files: Vec<PassedFd>) {
        let bytes = packet.to_frame(files.len());
        let was_blocked = self.is_blocked();
        let cost = bytes.len() + 64 + files.len() * (MAX_UNSENT_COST / MAX_FILES);
        self.unsent_cost.set(self.unsent_cost.get() + cost);
        self.unsent
            .borrow_mut()
            .push_back(UnsentFrame { bytes, files });
        if !was_blocked {
            self.flush();
        }
    }

    pub fn flush(&self) {
        let mut unsent = self.unsent.borrow_mut();
        while !self.is_broken.get()
            && let Some(UnsentFrame { bytes, files }) = unsent.front_mut()
        {
            match fd_passing::send(self.socket.as_fd(), bytes, files, MsgFlags::MSG_DONTWAIT) {
                Ok(sent) if sent == bytes.len() => drop(unsent.pop_front()),
                Ok(sent) => {
                    bytes.drain(..sent);
                    files.clear();
                }
                Err(Errno::EAGAIN) => return,
                Err(_) => self.is_broken.set(true),
            }
        }
        self.unsent_cost.set(0);
    }
}
