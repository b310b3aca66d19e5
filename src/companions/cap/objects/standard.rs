//! The five objects that a program's first connection exports, and the variables that announce them.

use std::os::fd::RawFd;
use std::rc::Rc;

use super::Object;
use super::fs_op::FsOp;
use super::makers::Maker;
use crate::capability::{OBJECTS_VARIABLE, SOCKET_VARIABLE};
use crate::exec::Environment;

/// The names of [`standard_objects`].
const STANDARD_NAMES: &str = "fs_op;conn_maker;fs_op_maker;union_dir_maker;fab_dir_maker";

pub(crate) fn standard_objects(fs_op: FsOp) -> Vec<Object> {
    let makers = [
        Maker::Connection,
        Maker::FsOp,
        Maker::Union,
        Maker::Fabricated,
    ]
    .map(Object::Maker);
    [Object::FsOp(Rc::new(fs_op))]
        .into_iter()
        .chain(makers)
        .collect()
}

/// Sets the variables that tell a program about a connection that exports the standard objects.
pub(crate) fn announce(environment: &mut Environment, socket: RawFd) {
    environment.change(SOCKET_VARIABLE.as_bytes(), Some(socket.to_string().into()));
    environment.change(OBJECTS_VARIABLE.as_bytes(), Some(STANDARD_NAMES.into()));
}
