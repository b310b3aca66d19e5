//! runcap.

use crate::cli::{Failure, Program};

pub(crate) const PROGRAM: Program = Program {
    name: "runcap",
    about: "",
    usage: "",
    notes: "",
    options: Vec::new,
    body: |_| Err(Failure::refusal("unwritten")),
};
