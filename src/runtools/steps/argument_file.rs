//! Arguments from a file, one on each line.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use crate::exec::Invocation;
use crate::text_file::{Source, TextFile, TextFileError};

/// Where the file's arguments go among those of the command line.
#[derive(Clone, Copy)]
pub(crate) enum ArgumentPosition {
    First,
    Last,
}

pub(crate) fn read(source: Source) -> Result<Vec<OsString>, TextFileError> {
    TextFile::read(source)?
        .entries()
        .map(|line| Ok(OsStr::from_bytes(line?.text).to_owned()))
        .collect()
}

pub(crate) fn insert(
    invocation: &mut Invocation,
    source: Source,
    position: ArgumentPosition,
) -> Result<(), TextFileError> {
    let index = match position {
        ArgumentPosition::First => 0,
        ArgumentPosition::Last => invocation.arguments.len(),
    };
    invocation.arguments.splice(index..index, read(source)?);
    Ok(())
}
