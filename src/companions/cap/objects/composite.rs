//! Directories that are composed of other objects. A *union* merges two directories, and a
//! *fabricated* directory has the entries that a client listed. Neither lets a client add or remove
//! entries.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use nix::errno::Errno;

use super::Object;
use super::context::BrokerContext;
use super::message::{CallResult, CapMessage};
use super::method::{EntryName, FileKind, FileStat, Method};
use crate::capability::MAX_REPLY_LEN;
use crate::capability::fields::ListingEntry;
use crate::companions::cap::quota::Reservation;

/// The limit on composite directories nested in one another.
const MAX_DEPTH: usize = 16;

/// The limit on the directories in a union of unions. A directory counts each time that it appears,
/// because a lookup calls it that often.
const MAX_UNION_WIDTH: usize = 64;

pub(crate) struct Union {
    sides: [Object; 2],
    depth: usize,
    width: usize,
    _reservation: Reservation,
}

pub(crate) struct Fabricated {
    entries: BTreeMap<Vec<u8>, Object>,
    inode: i32,
    depth: usize,
    _reservation: Reservation,
}

/// Returns the depth of a directory that contains `parts`. Only file system objects are accepted,
/// because the others could form a reference cycle.
fn nesting_depth<'a>(parts: impl Iterator<Item = &'a Object>) -> Result<usize, Errno> {
    let mut deepest = 0;
    for part in parts {
        let depth = match part {
            Object::Union(union) => union.depth,
            Object::Fabricated(fabricated) => fabricated.depth,
            Object::Directory(_) | Object::Leaf(_) | Object::Executable(_) | Object::Import(_) => 0,
            Object::FsOp(_) | Object::Maker(_) | Object::DirStack(_) | Object::Continuation(_) => {
                return Err(Errno::EINVAL);
            }
        };
        deepest = deepest.max(depth);
    }
    if deepest >= MAX_DEPTH {
        return Err(Errno::ELOOP);
    }
    Ok(deepest + 1)
}

fn listing(names: impl Iterator<Item = Vec<u8>>) -> CapMessage {
    let entries: Vec<_> = names
        .map(|name| ListingEntry {
            name,
            inode: 0,
            kind: 0,
        })
        .collect();
    CapMessage::okay().count(entries.len()).entries(&entries)
}

/// Answers the methods that unions and fabricated directories treat alike.
fn answer_other_method(method: &Method) -> CallResult {
    match method {
        Method::Type => Ok(CapMessage::okay().int(FileKind::Directory as i32)),
        Method::Open(_) => Err(Errno::EISDIR.into()),
        Method::ReadLink => Err(Errno::EINVAL.into()),
        _ => Err(Errno::EACCES.into()),
    }
}

impl Union {
    pub fn of(context: &BrokerContext, sides: [Object; 2]) -> Result<Object, Errno> {
        let width = sides
            .iter()
            .map(|side| {
                if let Object::Union(union) = side {
                    union.width
                } else {
                    1
                }
            })
            .sum();
        if width > MAX_UNION_WIDTH {
            return Err(Errno::ELOOP);
        }
        let depth = nesting_depth(sides.iter())?;
        Ok(Object::Union(Rc::new(Self {
            sides,
            depth,
            width,
            _reservation: context.quota.reserve(1)?,
        })))
    }

    pub async fn call(&self, context: &BrokerContext, method: Method) -> CallResult {
        match method {
            Method::Stat => Ok(self.sides[0]
                .stat(context)
                .await?
                .without_links()
                .write(CapMessage::okay())),
            Method::Traverse(name) => {
                Ok(CapMessage::okay().object(self.child(context, name.bytes()).await?))
            }
            Method::List => {
                let mut names = BTreeSet::new();
                for side in &self.sides {
                    names.extend(
                        side.entries(context)
                            .await?
                            .into_iter()
                            .map(|entry| entry.name),
                    );
                }
                let reply = listing(names.into_iter());
                if reply.data.len() > MAX_REPLY_LEN {
                    return Err(Errno::EOVERFLOW.into());
                }
                Ok(reply)
            }
            other => answer_other_method(&other),
        }
    }

    /// Looks up an entry. The first side wins, except that two directories are merged.
    async fn child(&self, context: &BrokerContext, name: &[u8]) -> Result<Object, Errno> {
        let first = match self.sides[0].child(context, name).await? {
            Some((child, FileKind::File | FileKind::Symlink)) => return Ok(child),
            directory => directory.map(|(child, _)| child),
        };
        match (first, self.sides[1].child(context, name).await?) {
            (Some(first), Some((second, FileKind::Directory))) => {
                Self::of(context, [first, second])
            }
            (Some(child), _) | (None, Some((child, _))) => Ok(child),
            (None, None) => Err(Errno::ENOENT),
        }
    }
}

impl Fabricated {
    pub fn of(context: &BrokerContext, named: Vec<(EntryName, Object)>) -> Result<Object, Errno> {
        let count = named.len();
        let _reservation = context.quota.reserve(1 + count)?;
        let entries: BTreeMap<_, _> = named
            .into_iter()
            .map(|(name, object)| (name.bytes().to_vec(), object))
            .collect();
        if entries.len() != count {
            return Err(Errno::EEXIST);
        }
        let depth = nesting_depth(entries.values())?;
        Ok(Object::Fabricated(Rc::new(Self {
            entries,
            inode: context.next_synthetic_inode(),
            depth,
            _reservation,
        })))
    }

    pub fn call(&self, method: Method) -> CallResult {
        match method {
            Method::Stat => Ok(
                FileStat::synthetic(libc::S_IFDIR | 0o777, self.inode).write(CapMessage::okay())
            ),
            Method::Traverse(name) => Ok(CapMessage::okay()
                .object(self.entries.get(name.bytes()).ok_or(Errno::ENOENT)?.clone())),
            Method::List => Ok(listing(self.entries.keys().cloned())),
            other => answer_other_method(&other),
        }
    }
}
