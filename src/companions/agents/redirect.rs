//! Parses a redirect, which is the value of `--in`, `--out` or `--err`.
//!
//! A redirect is a file name, `*std`, `*null` or a link such as `*0.stdout`. Flags may come between
//! the star and a colon, as in `*e:out.txt`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use super::ProgramIndex;
use crate::text::decimal;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum StdStream {
    In,
    Out,
    Err,
}

impl StdStream {
    pub const ALL: [Self; 3] = [Self::In, Self::Out, Self::Err];
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct NamedFile {
    pub path: OsString,
    pub is_exclusive: bool,
}

/// The file, console or program that a redirect connects a stream to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Endpoint {
    /// One of runagents' own standard streams.
    Console(StdStream),
    File(NamedFile),
    Program(ProgramIndex, StdStream),
}

#[derive(Clone, Debug)]
pub(super) struct Redirect {
    /// The redirect as it was given, for the report and for error messages.
    pub typed: OsString,
    /// The other end of the stream, or `None` for `*null`.
    pub end: Option<Endpoint>,
}

impl Redirect {
    /// Parses a redirect of `stream`. The error describes what was expected.
    pub fn parse(stream: StdStream, typed: &OsStr) -> Result<Self, &'static str> {
        let file = |path: &[u8], is_exclusive| match path {
            [] => Err("a redirect that names something"),
            _ => Ok(Some(Endpoint::File(NamedFile {
                path: OsStr::from_bytes(path).into(),
                is_exclusive,
            }))),
        };
        let end = match typed.as_bytes() {
            [b'*', rest @ ..] => match rest.iter().position(|&byte| byte == b':') {
                None => {
                    special(stream, rest).ok_or("a file, *std, *null, *N.stdin or *N.stdout")?
                }
                Some(colon) => {
                    let is_exclusive = is_exclusive(&rest[..colon])?;
                    let name = &rest[colon + 1..];
                    match special(stream, name) {
                        Some(_) if is_exclusive => return Err("a file, since it has the flag e"),
                        Some(end) => end,
                        None => file(name, is_exclusive)?,
                    }
                }
            },
            path => file(path, false)?,
        };
        match (stream, &end) {
            (StdStream::In, Some(Endpoint::Program(_, StdStream::In))) => {
                Err("a program's output, such as *0.stdout")
            }
            (
                StdStream::Out | StdStream::Err,
                Some(Endpoint::Program(_, StdStream::Out | StdStream::Err)),
            ) => Err("a program's input, such as *0.stdin"),
            _ => Ok(Self {
                typed: typed.into(),
                end,
            }),
        }
    }
}

/// Parses `null`, `std` or a link into a value for [`Redirect::end`]. The outer `None` means that
/// the name is none of these.
fn special(stream: StdStream, name: &[u8]) -> Option<Option<Endpoint>> {
    let link = |program: &str, stream| {
        Some(Some(Endpoint::Program(
            ProgramIndex(decimal(program.as_ref())?),
            stream,
        )))
    };
    match str::from_utf8(name).ok()? {
        "null" => Some(None),
        "std" => Some(Some(Endpoint::Console(stream))),
        other => match other.split_once('.')? {
            (program, "stdin") => link(program, StdStream::In),
            (program, "stdout") => link(program, StdStream::Out),
            (program, "stderr") => link(program, StdStream::Err),
            _ => None,
        },
    }
}

/// Parses the flags, and returns whether `e` (lock the file) is set. The flag `f` (flush) has no
/// effect, because output is never delayed.
fn is_exclusive(mut flags: &[u8]) -> Result<bool, &'static str> {
    let mut is_exclusive = false;
    loop {
        flags = match flags {
            [] => return Ok(is_exclusive),
            [b'f', rest @ ..] | [b'-', b'f', rest @ ..] => rest,
            [b'e', rest @ ..] => {
                is_exclusive = true;
                rest
            }
            [b'-', b'e', rest @ ..] => {
                is_exclusive = false;
                rest
            }
            _ => return Err("a redirect whose flags are f, e, -f and -e"),
        };
    }
}
