//! The four objects that make others.

use std::rc::Rc;

use nix::errno::Errno;

use super::Object;
use super::composite::{Fabricated, Union};
use super::connection::MOST_REFERENCES;
use super::context::Hub;
use super::fs_op::FsOp;
use super::message::{Answer, Fault, Fields, Message};
use super::method::Name;
use crate::capability::frame::Index;
use crate::companions::cap::tree::Tree;

#[derive(Clone, Copy)]
pub(crate) enum Maker {
    Connection,
    FsOp,
    Union,
    Fabricated,
}

enum Order {
    Connection { imports: i32, exports: Vec<Object> },
    FsOp(Object),
    Union(Object, Object),
    Fabricated(Vec<(Name, Object)>),
}

impl Maker {
    pub async fn call(self, hub: &Hub, message: Message) -> Answer {
        let order = message.read(|tag, fields| match (self, tag) {
            (Self::Connection, b"Mkco") => Ok(Order::Connection {
                imports: fields.int()?,
                exports: fields.objects.by_ref().collect(),
            }),
            (Self::FsOp, b"Mkfs") => fields.object().map(Order::FsOp),
            (Self::Union, b"Mkud") => Ok(Order::Union(fields.object()?, fields.object()?)),
            (Self::Fabricated, b"Mkfb") => named_objects(fields).map(Order::Fabricated),
            _ => Err(Fault::UnknownMethod),
        })?;
        Ok(Message::okay().object(match order {
            Order::Connection { imports, exports } => return connection(hub, imports, exports),
            Order::FsOp(root) => Object::FsOp(Rc::new(FsOp::new(root.into_directory(hub).await?))),
            Order::Union(first, second) => Union::of(
                hub,
                [
                    first.into_directory(hub).await?,
                    second.into_directory(hub).await?,
                ],
            )?,
            Order::Fabricated(entries) => Fabricated::of(hub, entries)?,
        }))
    }
}

fn named_objects(fields: &mut Fields) -> Result<Vec<(Name, Object)>, Fault> {
    let (tree, objects) = (
        Tree::read(fields.data.rest()),
        fields.objects.by_ref().collect::<Vec<_>>(),
    );
    let entry = |pair: &[Tree; 2]| match *pair {
        [Tree::Text(name), Tree::Object(place)] => Ok((
            Name::new(name.to_vec())?,
            objects.get(place).ok_or(Fault::Malformed)?.clone(),
        )),
        _ => Err(Fault::Malformed),
    };
    tree.as_ref()
        .and_then(Tree::pairs)
        .ok_or(Fault::Malformed)?
        .into_iter()
        .map(entry)
        .collect()
}

fn connection(hub: &Hub, imports: i32, exports: Vec<Object>) -> Answer {
    let imports = usize::try_from(imports)
        .ok()
        .filter(|&count| count <= MOST_REFERENCES)
        .ok_or(Errno::EINVAL)?;
    let (link, socket) = hub.connect(exports)?;
    let objects = (0..imports)
        .filter_map(|index| link.import(Index(index), false).ok())
        .collect();
    Ok(Message {
        objects,
        ..Message::okay().file(socket)
    })
}
