//! Objects, ours and our clients', and calls on them.
//!
//! A path may lead through a client's own directory object, and no other client is to wait for that
//! one's answer. So a call is a future. One that meets no such object is ready when it is first polled.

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
    FsOp(Rc<FsOp>),
    Maker(Maker),
    DirStack(DirStack),
    Directory(Rc<Directory>),
    Leaf(Rc<Leaf>),
    Union(Rc<Union>),
    Fabricated(Rc<Fabricated>),
    Executable(Rc<ExecObject>),
    Import(Rc<Import>),
    Continuation(Rc<Continuation>),
}

/// Where the answer to one of our own calls arrives.
pub(crate) struct Continuation {
    /// The call owns it. An answer that nobody awaits could otherwise hold on to its own continuation.
    answer: Weak<Cell<Option<CapMessage>>>,
    has_answered: Cell<bool>,
    has_new_answer: Rc<Cell<bool>>,
}

impl Continuation {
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

    /// Only the first counts.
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

    /// Gives the message back unless it is one of those that take any, and answer none themselves.
    pub fn deliver(&self, message: CapMessage) -> Option<CapMessage> {
        match self {
            Self::Import(import) => import.invoke(message),
            Self::Continuation(continuation) => continuation.answer(message),
            _ => return Some(message),
        }
        None
    }

    /// As `deliver`, to the continuation of a client's call.
    pub fn reply(&self, caller: &Weak<PeerConnection>, message: CapMessage) {
        if let Self::Import(import) = self {
            import.close_if_over_export_limit(caller, &message);
        }
        self.deliver(message);
    }

    /// The message has neither `Call` nor a continuation.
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

    /// A call whose answer is to be `Okay`.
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

    /// `None` if there is no such entry.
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
