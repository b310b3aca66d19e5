//! The broker's objects, its clients' objects, and calls on them.
//!
//! The modules in this folder depend on each other by design: [`Object`] names every kind of
//! object, each kind handles a `CapMessage`, and a message holds objects.
//!
//! A path may lead through a directory object that a client implements, and other clients must not
//! wait for that client's answer. So a call is a future. A call that meets no such object is ready
//! when it is first polled.

mod composite;
pub(super) mod connection;
pub(super) mod context;
pub(super) mod disk;
mod executable;
pub(super) mod fs_op;
mod makers;
pub(super) mod message;
pub(super) mod method;
pub(super) mod standard;

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::task::Poll;

use nix::errno::Errno;

use crate::capability::fields::{FieldReader, ListingEntry};
use crate::capability::frame::ExportUse;
use composite::{Fabricated, Union};
use connection::{Import, PeerConnection};
use context::BrokerContext;
use disk::{Directory, Leaf};
use executable::ExecObject;
use fs_op::FsOp;
use fs_op::walk::DirStack;
use makers::Maker;
use message::{CallError, CallResult, CapMessage};
use method::{FileKind, FileStat, Method};

#[derive(Clone)]
pub(crate) enum Object {
    /// Operations on paths.
    FsOp(Rc<FsOp>),
    /// A factory for other objects.
    Maker(Maker),
    /// An opened directory with its path, which `Fchd` accepts.
    DirStack(DirStack),
    /// A directory on disk.
    Directory(Rc<Directory>),
    /// Any other file on disk.
    Leaf(Rc<Leaf>),
    /// Two directories, merged.
    Union(Rc<Union>),
    /// A directory whose entries a client has chosen.
    Fabricated(Rc<Fabricated>),
    /// A program from `--exec`.
    Executable(Rc<ExecObject>),
    /// An object that a client implements.
    Import(Rc<Import>),
    Continuation(Rc<Continuation>),
}

/// Receives the answer to one of the broker's own calls. If it is dropped unanswered, the call
/// fails with EIO.
pub(crate) struct Continuation {
    /// The slot for the answer, which the waiting call owns. With a strong reference, an answer
    /// that contains its own continuation would never be freed.
    answer: Weak<Cell<Option<CapMessage>>>,
    has_answered: Cell<bool>,
    has_new_answer: Rc<Cell<bool>>,
}

impl Continuation {
    /// Returns a continuation and the future that yields its answer.
    pub fn new(context: &BrokerContext) -> (Self, impl Future<Output = CapMessage> + use<>) {
        let answer = Rc::new(Cell::new(None));
        let continuation = Self {
            answer: Rc::downgrade(&answer),
            has_answered: Cell::new(false),
            has_new_answer: context.has_new_answer.clone(),
        };
        (
            continuation,
            poll_fn(move |_| answer.take().map_or(Poll::Pending, Poll::Ready)),
        )
    }

    /// Completes the call. Every answer after the first is ignored.
    pub fn answer(&self, message: CapMessage) {
        if let Some(answer) = self.answer.upgrade()
            && !self.has_answered.replace(true)
        {
            answer.set(Some(message));
            self.has_new_answer.set(true);
        }
    }
}

impl Drop for Continuation {
    fn drop(&mut self) {
        self.answer(CallError::System(Errno::EIO).into());
    }
}

impl Object {
    pub fn export_use(&self) -> ExportUse {
        match self {
            Self::Continuation(_) => ExportUse::Once,
            Self::Import(import) => import.usage,
            _ => ExportUse::Repeated,
        }
    }

    /// Passes the message on if this object is an import or a continuation, which accept any
    /// message. Otherwise returns it, for the caller to treat as a call.
    pub fn deliver(&self, message: CapMessage) -> Option<CapMessage> {
        match self {
            Self::Import(import) => import.invoke(message),
            Self::Continuation(continuation) => continuation.answer(message),
            _ => return Some(message),
        }
        None
    }

    /// Delivers the answer to a call from `caller`. This object is that call's continuation.
    pub fn reply(&self, caller: &Weak<PeerConnection>, message: CapMessage) {
        if let Self::Import(import) = self {
            import.close_if_over_export_limit(caller, &message);
        }
        self.deliver(message);
    }

    /// Calls a method. `message` starts at the method's tag, without `Call` and the continuation.
    pub fn call<'a>(
        &'a self,
        context: &'a BrokerContext,
        mut message: CapMessage,
    ) -> Pin<Box<dyn Future<Output = CallResult> + 'a>> {
        Box::pin(async move {
            context.quota.count_call()?;
            match self {
                Self::FsOp(fs_op) => fs_op.call(context, message).await,
                Self::Maker(maker) => maker.call(context, message).await,
                Self::DirStack(stack) if message.data == b"Osta" => {
                    stack.directory().call(context, message).await
                }
                Self::DirStack(_) | Self::Continuation(_) => Err(CallError::UnknownMethod),
                Self::Directory(directory) => directory.call(context, Method::read(message)?),
                Self::Leaf(leaf) => leaf.call(Method::read(message)?),
                Self::Union(union) => union.call(context, Method::read(message)?).await,
                Self::Fabricated(fabricated) => fabricated.call(Method::read(message)?),
                Self::Executable(executable) => executable.call(context, message).await,
                Self::Import(import) => {
                    let (continuation, answer) = Continuation::new(context);
                    message.data.splice(..0, *b"Call");
                    message
                        .objects
                        .insert(0, Self::Continuation(Rc::new(continuation)));
                    import.invoke(message);
                    Ok(answer.await)
                }
            }
        })
    }

    /// Calls a method, and turns any answer but `Okay` into an errno.
    pub async fn call_expecting_okay(
        &self,
        context: &BrokerContext,
        message: CapMessage,
    ) -> Result<CapMessage, Errno> {
        let answer = self
            .call(context, message)
            .await
            .unwrap_or_else(CapMessage::from);
        let mut fields = FieldReader(&answer.data);
        match (fields.tag().as_ref(), fields.int().map(Errno::from_raw)) {
            (Some(b"Okay"), _) => Ok(answer),
            (Some(b"Fail"), Some(Errno::UnknownErrno)) => Err(Errno::EIO),
            (Some(b"Fail"), Some(errno)) => Err(errno),
            _ => Err(Errno::ENOSYS),
        }
    }

    pub async fn kind(&self, context: &BrokerContext) -> Result<FileKind, Errno> {
        self.call_expecting_okay(context, CapMessage::new(b"Otyp"))
            .await?
            .results(FileKind::read)
    }

    pub async fn into_directory(self, context: &BrokerContext) -> Result<Self, Errno> {
        match self.kind(context).await {
            Ok(FileKind::Directory) => Ok(self),
            Ok(_) | Err(Errno::ENOSYS) => Err(Errno::ENOTDIR),
            Err(errno) => Err(errno),
        }
    }

    pub async fn stat(&self, context: &BrokerContext) -> Result<FileStat, Errno> {
        self.call_expecting_okay(context, CapMessage::new(b"Osta"))
            .await?
            .results(FileStat::read)
    }

    pub async fn entries(&self, context: &BrokerContext) -> Result<Vec<ListingEntry>, Errno> {
        self.call_expecting_okay(context, CapMessage::new(b"Olst"))
            .await?
            .results(|fields| fields.entries())
    }

    pub async fn link_text(&self, context: &BrokerContext) -> Result<Vec<u8>, Errno> {
        self.call_expecting_okay(context, CapMessage::new(b"Ordl"))
            .await?
            .results(|fields| Ok(fields.rest()))
    }

    /// Looks up a directory entry. Returns `None` if there is no such entry.
    pub async fn child(
        &self,
        context: &BrokerContext,
        name: &[u8],
    ) -> Result<Option<(Self, FileKind)>, Errno> {
        let child = match self
            .call_expecting_okay(context, CapMessage::new(b"Otra").bytes(name))
            .await
        {
            Err(Errno::ENOENT) => return Ok(None),
            answer => answer?.results(|fields| fields.object())?,
        };
        let kind = child.kind(context).await?;
        Ok(Some((child, kind)))
    }
}
