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

use crate::capability::fields::{Entry, Reader};
use composite::{Fabricated, Union};
use connection::{Import, Link};
use context::Hub;
use disk::{Directory, Leaf};
use executable::Executable;
use fs_op::FsOp;
use fs_op::walk::Stack;
use makers::Maker;
use message::{Answer, Fault, Message};
use method::{Kind, Method, Stat};

#[derive(Clone)]
pub(crate) enum Object {
    FsOp(Rc<FsOp>),
    Maker(Maker),
    Stack(Stack),
    Directory(Rc<Directory>),
    Leaf(Rc<Leaf>),
    Union(Rc<Union>),
    Fabricated(Rc<Fabricated>),
    Executable(Rc<Executable>),
    Import(Rc<Import>),
    Continuation(Rc<Continuation>),
}

/// Where the answer to one of our own calls arrives.
pub(crate) struct Continuation {
    /// The call owns it. An answer that nobody awaits could otherwise hold on to its own continuation.
    answer: Weak<Cell<Option<Message>>>,
    has_answered: Cell<bool>,
    news: Rc<Cell<bool>>,
}

impl Continuation {
    pub fn new(hub: &Hub) -> (Self, impl Future<Output = Message> + use<>) {
        let answer = Rc::new(Cell::new(None));
        let continuation = Self {
            answer: Rc::downgrade(&answer),
            has_answered: Cell::new(false),
            news: hub.news.clone(),
        };
        (
            continuation,
            poll_fn(move |_| answer.take().map_or(Poll::Pending, Poll::Ready)),
        )
    }

    /// Only the first counts.
    pub fn answer(&self, message: Message) {
        if let Some(answer) = self
            .answer
            .upgrade()
            .filter(|_| !self.has_answered.replace(true))
        {
            answer.set(Some(message));
            self.news.set(true);
        }
    }
}

impl Drop for Continuation {
    fn drop(&mut self) {
        self.answer(Fault::System(Errno::EIO).into());
    }
}

impl Object {
    pub fn is_single_use(&self) -> bool {
        match self {
            Self::Continuation(_) => true,
            Self::Import(import) => import.is_single_use,
            _ => false,
        }
    }

    /// Gives the message back unless it is one of those that take any, and answer none themselves.
    pub fn deliver(&self, message: Message) -> Option<Message> {
        match self {
            Self::Import(import) => import.invoke(message),
            Self::Continuation(continuation) => continuation.answer(message),
            _ => return Some(message),
        }
        None
    }

    /// As `deliver`, to the continuation of a client's call.
    pub fn reply(&self, caller: &Weak<Link>, message: Message) {
        if let Self::Import(import) = self {
            import.dismiss_unless_room_for(caller, &message);
        }
        self.deliver(message);
    }

    /// The message has neither `Call` nor a continuation.
    pub fn call<'a>(
        &'a self,
        hub: &'a Hub,
        mut message: Message,
    ) -> Pin<Box<dyn Future<Output = Answer> + 'a>> {
        Box::pin(async move {
            hub.quota.count_call()?;
            match self {
                Self::FsOp(fs_op) => fs_op.call(hub, message).await,
                Self::Maker(maker) => maker.call(hub, message).await,
                Self::Stack(stack) if message.data == b"Osta" => {
                    stack.directory().call(hub, message).await
                }
                Self::Stack(_) | Self::Continuation(_) => Err(Fault::UnknownMethod),
                Self::Directory(directory) => directory.call(hub, Method::read(message)?),
                Self::Leaf(leaf) => leaf.call(Method::read(message)?),
                Self::Union(union) => union.call(hub, Method::read(message)?).await,
                Self::Fabricated(fabricated) => fabricated.call(Method::read(message)?),
                Self::Executable(executable) => executable.call(hub, message).await,
                Self::Import(import) => {
                    let (continuation, answer) = Continuation::new(hub);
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
    pub async fn ask(&self, hub: &Hub, message: Message) -> Result<Message, Errno> {
        let answer = self.call(hub, message).await.unwrap_or_else(Message::from);
        let mut fields = Reader(&answer.data);
        match (fields.tag().as_ref(), fields.int().map(Errno::from_raw)) {
            (Some(b"Okay"), _) => Ok(answer),
            (Some(b"Fail"), Some(Errno::UnknownErrno)) => Err(Errno::EIO),
            (Some(b"Fail"), Some(errno)) => Err(errno),
            _ => Err(Errno::ENOSYS),
        }
    }

    pub async fn kind(&self, hub: &Hub) -> Result<Kind, Errno> {
        self.ask(hub, Message::new(b"Otyp"))
            .await?
            .results(Kind::read)
    }

    pub async fn into_directory(self, hub: &Hub) -> Result<Self, Errno> {
        match self.kind(hub).await {
            Ok(Kind::Directory) => Ok(self),
            Ok(_) | Err(Errno::ENOSYS) => Err(Errno::ENOTDIR),
            Err(errno) => Err(errno),
        }
    }

    pub async fn stat(&self, hub: &Hub) -> Result<Stat, Errno> {
        self.ask(hub, Message::new(b"Osta"))
            .await?
            .results(Stat::read)
    }

    pub async fn entries(&self, hub: &Hub) -> Result<Vec<Entry>, Errno> {
        self.ask(hub, Message::new(b"Olst"))
            .await?
            .results(|fields| fields.entries())
    }

    pub async fn link_text(&self, hub: &Hub) -> Result<Vec<u8>, Errno> {
        self.ask(hub, Message::new(b"Ordl"))
            .await?
            .results(|fields| Ok(fields.rest()))
    }

    /// `None` if there is no such entry.
    pub async fn child(&self, hub: &Hub, name: &[u8]) -> Result<Option<(Self, Kind)>, Errno> {
        let child = match self.ask(hub, Message::new(b"Otra").bytes(name)).await {
            Err(Errno::ENOENT) => return Ok(None),
            answer => answer?.results(|fields| fields.object())?,
        };
        let kind = child.kind(hub).await?;
        Ok(Some((child, kind)))
    }
}
