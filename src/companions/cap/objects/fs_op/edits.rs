//! fs_op's changes to a directory's entries. Objects get a bare name, so a final slash is judged here,
//! with the errors that Linux gives.

use nix::errno::Errno;

use super::walk::{LastLink, Origin};
use crate::capability::fields::Tag;
use crate::companions::cap::objects::Object;
use crate::companions::cap::objects::context::Hub;
use crate::companions::cap::objects::message::Message;
use crate::companions::cap::objects::method::Kind;

pub(crate) type CallOnName = Box<dyn FnOnce(&[u8]) -> Message>;

/// A path's last step, in its directory.
struct Entry<'a> {
    parent: Object,
    name: &'a [u8],
    has_slash: bool,
}

impl<'a> Entry<'a> {
    async fn at(hub: &Hub, origin: &Origin, path: &'a [u8]) -> Result<Self, Errno> {
        let (parent, name) = origin.parent_of(hub, path).await?;
        Ok(Self {
            parent,
            name,
            has_slash: path.ends_with(b"/"),
        })
    }

    fn is_nameless(&self) -> bool {
        matches!(self.name, b"" | b"." | b"..")
    }

    async fn kind(&self, hub: &Hub) -> Result<Option<Kind>, Errno> {
        Ok(self
            .parent
            .child(hub, self.name)
            .await?
            .map(|(_, kind)| kind))
    }

    async fn refuse_all_but_a_directory(&self, hub: &Hub) -> Result<(), Errno> {
        if self
            .kind(hub)
            .await?
            .is_some_and(|kind| kind != Kind::Directory)
        {
            Err(Errno::ENOTDIR)
        } else {
            Ok(())
        }
    }

    /// Why no file may be made here, if the path's spelling is the cause. `taken` is for a name in use.
    async fn refuse_a_directorys_name(&self, hub: &Hub, taken: Errno) -> Result<(), Errno> {
        if self.is_nameless() || self.has_slash && self.kind(hub).await?.is_some() {
            Err(taken)
        } else if self.has_slash {
            Err(Errno::ENOENT)
        } else {
            Ok(())
        }
    }

    async fn send_to(
        self,
        hub: &Hub,
        new: Self,
        method: &Tag,
        reply: &Tag,
    ) -> Result<Message, Errno> {
        let call = Message::new(method)
            .counted(self.name)
            .bytes(new.name)
            .object(new.parent);
        self.parent
            .ask(hub, call)
            .await
            .map(|_| Message::new(reply))
    }
}

pub(crate) async fn edit(
    hub: &Hub,
    origin: &Origin,
    path: &[u8],
    call: CallOnName,
    reply: Tag,
) -> Result<Message, Errno> {
    let entry = Entry::at(hub, origin, path).await?;
    match &reply {
        b"RMkd" if entry.is_nameless() => Err(Errno::EEXIST)?,
        b"RUnl" if entry.is_nameless() => Err(Errno::EISDIR)?,
        b"RRmd" if entry.name.is_empty() => Err(Errno::EBUSY)?,
        b"RRmd" if entry.name == b".." => Err(Errno::ENOTEMPTY)?,
        b"RUnl" if entry.has_slash => entry.refuse_all_but_a_directory(hub).await?,
        b"RSym" => entry.refuse_a_directorys_name(hub, Errno::EEXIST).await?,
        b"RFbd" => {
            entry
                .refuse_a_directorys_name(hub, Errno::EADDRINUSE)
                .await?
        }
        _ => {}
    }
    entry
        .parent
        .ask(hub, call(entry.name))
        .await
        .map(|_| Message::new(&reply))
}

pub(crate) async fn rename(
    hub: &Hub,
    origin: &Origin,
    old: &[u8],
    new: &[u8],
) -> Result<Message, Errno> {
    let (old, new) = (
        Entry::at(hub, origin, old).await?,
        Entry::at(hub, origin, new).await?,
    );
    if old.is_nameless() || new.is_nameless() {
        return Err(Errno::EBUSY);
    } else if old.has_slash || new.has_slash {
        old.refuse_all_but_a_directory(hub).await?;
    }
    old.send_to(hub, new, b"Ornm", b"RRnm").await
}

pub(crate) async fn link(
    hub: &Hub,
    origin: &Origin,
    old: &[u8],
    new: &[u8],
) -> Result<Message, Errno> {
    let (old_path, old) = (old, Entry::at(hub, origin, old).await?);
    let names_a_directory = old.has_slash || old.is_nameless();
    if names_a_directory {
        origin
            .find(hub, old_path, LastLink::Follow)
            .await?
            .directory()?;
    } else {
        old.kind(hub).await?.ok_or(Errno::ENOENT)?;
    }
    let new = Entry::at(hub, origin, new).await?;
    new.refuse_a_directorys_name(hub, Errno::EEXIST).await?;
    if names_a_directory {
        return Err(if new.kind(hub).await?.is_some() {
            Errno::EEXIST
        } else {
            Errno::EPERM
        });
    }
    old.send_to(hub, new, b"Olnk", b"RLnk").await
}
