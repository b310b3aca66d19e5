//! The fs_op methods that change a directory's entries.
//!
//! A directory object only receives a bare name. So a trailing slash, `.` and `..` are handled
//! here, with the errors that Linux gives.

use nix::errno::Errno;

use super::walk::{FinalSymlink, PathContext};
use crate::capability::fields::Tag;
use crate::companions::cap::objects::Object;
use crate::companions::cap::objects::context::BrokerContext;
use crate::companions::cap::objects::message::CapMessage;
use crate::companions::cap::objects::method::FileKind;

/// Builds the call to a directory object from the name of the entry.
pub(crate) type CallOnName = Box<dyn FnOnce(&[u8]) -> CapMessage>;

/// A path's last component, with the directory that contains it.
struct LastComponent<'a> {
    parent: Object,
    name: &'a [u8],
    has_slash: bool,
}

impl<'a> LastComponent<'a> {
    async fn at(
        context: &BrokerContext,
        paths: &PathContext,
        path: &'a [u8],
    ) -> Result<Self, Errno> {
        let (parent, name) = paths.parent_of(context, path).await?;
        Ok(Self {
            parent,
            name,
            has_slash: path.ends_with(b"/"),
        })
    }

    fn is_nameless(&self) -> bool {
        matches!(self.name, b"" | b"." | b"..")
    }

    async fn kind(&self, context: &BrokerContext) -> Result<Option<FileKind>, Errno> {
        Ok(self
            .parent
            .child(context, self.name)
            .await?
            .map(|(_, kind)| kind))
    }

    async fn check_is_directory(&self, context: &BrokerContext) -> Result<(), Errno> {
        if self
            .kind(context)
            .await?
            .is_some_and(|kind| kind != FileKind::Directory)
        {
            Err(Errno::ENOTDIR)
        } else {
            Ok(())
        }
    }

    /// Fails if the path is spelled as a directory's, so that no file can be created at it. `taken`
    /// is the error for a name that exists.
    async fn check_new_file_name(
        &self,
        context: &BrokerContext,
        taken: Errno,
    ) -> Result<(), Errno> {
        if self.is_nameless() || self.has_slash && self.kind(context).await?.is_some() {
            Err(taken)
        } else if self.has_slash {
            Err(Errno::ENOENT)
        } else {
            Ok(())
        }
    }

    /// Calls `method`, a rename or a link, with this entry as the old name.
    async fn send_to(
        self,
        context: &BrokerContext,
        new: Self,
        method: &Tag,
        reply: &Tag,
    ) -> Result<CapMessage, Errno> {
        let call = CapMessage::new(method)
            .counted(self.name)
            .bytes(new.name)
            .object(new.parent);
        self.parent.call_expecting_okay(context, call).await?;
        Ok(CapMessage::new(reply))
    }
}

/// Creates or removes an entry. The tag `reply` also identifies the operation.
pub(crate) async fn edit(
    context: &BrokerContext,
    paths: &PathContext,
    path: &[u8],
    call: CallOnName,
    reply: Tag,
) -> Result<CapMessage, Errno> {
    let entry = LastComponent::at(context, paths, path).await?;
    match &reply {
        b"RMkd" if entry.is_nameless() => Err(Errno::EEXIST)?,
        b"RUnl" if entry.is_nameless() => Err(Errno::EISDIR)?,
        b"RRmd" if entry.name.is_empty() => Err(Errno::EBUSY)?,
        b"RRmd" if entry.name == b".." => Err(Errno::ENOTEMPTY)?,
        b"RUnl" if entry.has_slash => entry.check_is_directory(context).await?,
        b"RSym" => entry.check_new_file_name(context, Errno::EEXIST).await?,
        b"RFbd" => {
            entry
                .check_new_file_name(context, Errno::EADDRINUSE)
                .await?
        }
        _ => {}
    }
    entry
        .parent
        .call_expecting_okay(context, call(entry.name))
        .await?;
    Ok(CapMessage::new(&reply))
}

pub(crate) async fn rename(
    context: &BrokerContext,
    paths: &PathContext,
    old: &[u8],
    new: &[u8],
) -> Result<CapMessage, Errno> {
    let old = LastComponent::at(context, paths, old).await?;
    let new = LastComponent::at(context, paths, new).await?;
    if old.is_nameless() || new.is_nameless() {
        return Err(Errno::EBUSY);
    } else if old.has_slash || new.has_slash {
        old.check_is_directory(context).await?;
    }
    old.send_to(context, new, b"Ornm", b"RRnm").await
}

pub(crate) async fn link(
    context: &BrokerContext,
    paths: &PathContext,
    old: &[u8],
    new: &[u8],
) -> Result<CapMessage, Errno> {
    let old_path = old;
    let old = LastComponent::at(context, paths, old_path).await?;
    let names_a_directory = old.has_slash || old.is_nameless();
    if names_a_directory {
        paths
            .find(context, old_path, FinalSymlink::Follow)
            .await?
            .directory()?;
    } else {
        old.kind(context).await?.ok_or(Errno::ENOENT)?;
    }
    let new = LastComponent::at(context, paths, new).await?;
    new.check_new_file_name(context, Errno::EEXIST).await?;
    if names_a_directory {
        return Err(if new.kind(context).await?.is_some() {
            Errno::EEXIST
        } else {
            Errno::EPERM
        });
    }
    old.send_to(context, new, b"Olnk", b"RLnk").await
}
