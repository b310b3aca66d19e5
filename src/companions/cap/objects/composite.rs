//! Directories that are made of other objects: unions, and fabricated ones. Their entries cannot change.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use nix::errno::Errno;

use super::Object;
use super::context::Hub;
use super::message::{Answer, Message};
use super::method::{Kind, Method, Name, Stat};
use crate::capability::LONGEST_REPLY;
use crate::capability::fields::Entry;
use crate::companions::cap::quota::Lease;

/// Of such directories within one another.
const DEEPEST: usize = 16;

/// Of the directories in one union. Each is asked, as often as it is there.
const WIDEST: usize = 64;

pub(crate) struct Union {
    sides: [Object; 2],
    depth: usize,
    width: usize,
    _lease: Lease,
}

pub(crate) struct Fabricated {
    entries: BTreeMap<Vec<u8>, Object>,
    inode: i32,
    depth: usize,
    _lease: Lease,
}

/// That of a directory with these in it. Other objects than those of a filesystem could come to hold themselves.
fn depth_over<'a>(mut parts: impl Iterator<Item = &'a Object>) -> Result<usize, Errno> {
    let deepest = parts.try_fold(0, |deepest, part| match part {
        Object::Union(union) => Ok(union.depth.max(deepest)),
        Object::Fabricated(fabricated) => Ok(fabricated.depth.max(deepest)),
        Object::Directory(_) | Object::Leaf(_) | Object::Executable(_) | Object::Import(_) => {
            Ok(deepest)
        }
        Object::FsOp(_) | Object::Maker(_) | Object::Stack(_) | Object::Continuation(_) => {
            Err(Errno::EINVAL)
        }
    })?;
    if deepest < DEEPEST {
        Ok(deepest + 1)
    } else {
        Err(Errno::ELOOP)
    }
}

fn listing(names: impl Iterator<Item = Vec<u8>>) -> Message {
    let entries: Vec<_> = names
        .map(|name| Entry {
            name,
            inode: 0,
            kind: 0,
        })
        .collect();
    Message::okay().count(entries.len()).entries(&entries)
}

/// What both kinds answer alike.
fn otherwise(method: &Method) -> Answer {
    Err(match method {
        Method::Type => return Ok(Message::okay().int(Kind::Directory as i32)),
        Method::Open(_) => Errno::EISDIR,
        Method::ReadLink => Errno::EINVAL,
        _ => Errno::EACCES,
    })?
}

impl Union {
    pub fn of(hub: &Hub, sides: [Object; 2]) -> Result<Object, Errno> {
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
        let depth = if width <= WIDEST {
            depth_over(sides.iter())?
        } else {
            return Err(Errno::ELOOP);
        };
        Ok(Object::Union(Rc::new(Self {
            sides,
            depth,
            width,
            _lease: hub.quota.lease(1)?,
        })))
    }

    pub async fn call(&self, hub: &Hub, method: Method) -> Answer {
        match method {
            Method::Stat => Ok(self.sides[0]
                .stat(hub)
                .await?
                .without_links()
                .write(Message::okay())),
            Method::Traverse(name) => {
                Ok(Message::okay().object(self.child(hub, name.bytes()).await?))
            }
            Method::List => {
                let mut names = BTreeSet::new();
                for side in &self.sides {
                    names.extend(side.entries(hub).await?.into_iter().map(|entry| entry.name));
                }
                Ok(Some(listing(names.into_iter()))
                    .filter(|it| it.data.len() <= LONGEST_REPLY)
                    .ok_or(Errno::EOVERFLOW)?)
            }
            other => otherwise(&other),
        }
    }

    async fn child(&self, hub: &Hub, name: &[u8]) -> Result<Object, Errno> {
        let first = match self.sides[0].child(hub, name).await? {
            Some((child, Kind::File | Kind::Symlink)) => return Ok(child),
            directory => directory.map(|(child, _)| child),
        };
        match (first, self.sides[1].child(hub, name).await?) {
            (Some(first), Some((second, Kind::Directory))) => Self::of(hub, [first, second]),
            (Some(child), _) | (None, Some((child, _))) => Ok(child),
            (None, None) => Err(Errno::ENOENT),
        }
    }
}

impl Fabricated {
    pub fn of(hub: &Hub, named: Vec<(Name, Object)>) -> Result<Object, Errno> {
        let (count, _lease) = (named.len(), hub.quota.lease(1 + named.len())?);
        let entries: BTreeMap<_, _> = named
            .into_iter()
            .map(|(name, object)| (name.bytes().to_vec(), object))
            .collect();
        let depth = if entries.len() == count {
            depth_over(entries.values())?
        } else {
            return Err(Errno::EEXIST);
        };
        Ok(Object::Fabricated(Rc::new(Self {
            entries,
            inode: hub.invent_inode(),
            depth,
            _lease,
        })))
    }

    pub fn call(&self, method: Method) -> Answer {
        match method {
            Method::Stat => {
                Ok(Stat::invented(libc::S_IFDIR | 0o777, self.inode).write(Message::okay()))
            }
            Method::Traverse(name) => Ok(Message::okay()
                .object(self.entries.get(name.bytes()).ok_or(Errno::ENOENT)?.clone())),
            Method::List => Ok(listing(self.entries.keys().cloned())),
            other => otherwise(&other),
        }
    }
}
