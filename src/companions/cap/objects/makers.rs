//! The four factory objects, which create connections, fs_ops, unions and fabricated directories.

use std::rc::Rc;

use nix::errno::Errno;

use super::Object;
use super::composite::{Fabricated, Union};
use super::connection::MAX_REFERENCES;
use super::context::BrokerContext;
use super::fs_op::FsOp;
use super::message::{CallError, CallResult, CapMessage, Fields};
use super::method::EntryName;
use crate::capability::frame::{ExportIndex, ExportUse};
use crate::companions::cap::tree::Tree;

#[derive(Clone, Copy)]
pub(crate) enum Maker {
    Connection,
    FsOp,
    Union,
    Fabricated,
}

enum MakeRequest {
    Connection { imports: i32, exports: Vec<Object> },
    FsOp(Object),
    Union(Object, Object),
    Fabricated(Vec<(EntryName, Object)>),
}

impl Maker {
    pub async fn call(self, context: &BrokerContext, message: CapMessage) -> CallResult {
        let request = message.read(|tag, fields| match (self, tag) {
            (Self::Connection, b"Mkco") => Ok(MakeRequest::Connection {
                imports: fields.int()?,
                exports: fields.objects.by_ref().collect(),
            }),
            (Self::FsOp, b"Mkfs") => fields.object().map(MakeRequest::FsOp),
            (Self::Union, b"Mkud") => Ok(MakeRequest::Union(fields.object()?, fields.object()?)),
            (Self::Fabricated, b"Mkfb") => named_objects(fields).map(MakeRequest::Fabricated),
            _ => Err(CallError::UnknownMethod),
        })?;
        Ok(CapMessage::okay().object(match request {
            MakeRequest::Connection { imports, exports } => {
                return connection(context, imports, exports);
            }
            MakeRequest::FsOp(root) => {
                Object::FsOp(Rc::new(FsOp::new(root.into_directory(context).await?)))
            }
            MakeRequest::Union(first, second) => Union::of(
                context,
                [
                    first.into_directory(context).await?,
                    second.into_directory(context).await?,
                ],
            )?,
            MakeRequest::Fabricated(entries) => Fabricated::of(context, entries)?,
        }))
    }
}

/// Parses the argument of `Mkfb`, a tree of (name, object) pairs.
fn named_objects(fields: &mut Fields) -> Result<Vec<(EntryName, Object)>, CallError> {
    let tree = Tree::read(fields.data.rest());
    let objects: Vec<_> = fields.objects.by_ref().collect();
    let entry = |pair: &[Tree; 2]| match *pair {
        [Tree::Text(name), Tree::Object(index)] => Ok((
            EntryName::new(name.to_vec())?,
            objects.get(index).ok_or(CallError::Malformed)?.clone(),
        )),
        _ => Err(CallError::Malformed),
    };
    tree.as_ref()
        .and_then(Tree::pairs)
        .ok_or(CallError::Malformed)?
        .into_iter()
        .map(entry)
        .collect()
}

/// Creates a connection on which the broker exports `exports`, and the new peer is assumed to
/// export `imports` objects. The answer has the socket and those imports.
fn connection(context: &BrokerContext, imports: i32, exports: Vec<Object>) -> CallResult {
    let imports = usize::try_from(imports)
        .ok()
        .filter(|&count| count <= MAX_REFERENCES)
        .ok_or(Errno::EINVAL)?;
    let (connection, socket) = context.connect(exports)?;
    let objects = (0..imports)
        .filter_map(|index| {
            connection
                .import(ExportIndex(index), ExportUse::Repeated)
                .ok()
        })
        .collect();
    Ok(CapMessage {
        objects,
        ..CapMessage::okay().file(socket)
    })
}
