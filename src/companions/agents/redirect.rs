//! The value of `--in`, `--out` or `--err`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use super::Place;
use crate::text::decimal;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stream {
    In,
    Out,
    Err,
}

impl Stream {
    pub const ALL: [Self; 3] = [Self::In, Self::Out, Self::Err];
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct NamedFile {
    pub path: OsString,
    pub is_exclusive: bool,
}

/// What a redirect joins a program's stream to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum End {
    /// One of runagents' own.
    Console(Stream),
    File(NamedFile),
    Program(Place, Stream),
}

#[derive(Clone, Debug)]
pub(super) struct Redirect {
    pub typed: OsString,
    /// `None` for `*null`.
    pub end: Option<End>,
}

impl Redirect {
    /// An error says what was expected.
    pub fn parse(stream: Stream, typed: &OsStr) -> Result<Self, &'static str> {
        let file = |path: &[u8], is_exclusive| match path {
            [] => Err("a redirect that names something"),
            _ => Ok(Some(End::File(NamedFile {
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
                    let (is_exclusive, name) = (is_exclusive(&rest[..colon])?, &rest[colon + 1..]);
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
            (Stream::In, Some(End::Program(_, Stream::In))) => {
                Err("a program's output, such as *0.stdout")
            }
            (Stream::Out | Stream::Err, Some(End::Program(_, Stream::Out | Stream::Err))) => {
                Err("a program's input, such as *0.stdin")
            }
            _ => Ok(Self {
                typed: typed.into(),
                end,
            }),
        }
    }
}

/// `None` if it is no special name.
fn special(stream: Stream, name: &[u8]) -> Option<Option<End>> {
    let link =
        |place: &str, stream| Some(Some(End::Program(Place(decimal(place.as_ref())?), stream)));
    match str::from_utf8(name).ok()? {
        "null" => Some(None),
        "std" => Some(Some(End::Console(stream))),
        other => match other.split_once('.')? {
            (place, "stdin") => link(place, Stream::In),
            (place, "stdout") => link(place, Stream::Out),
            (place, "stderr") => link(place, Stream::Err),
            _ => None,
        },
    }
}

/// Nothing is ever held back, so `f`, for flushing, is met either way.
fn is_exclusive(mut flags: &[u8]) -> Result<bool, &'static str> {
    let mut is_exclusive = false;
    loop {
        (is_exclusive, flags) = match flags {
            [] => return Ok(is_exclusive),
            [b'f', rest @ ..] | [b'-', b'f', rest @ ..] => (is_exclusive, rest),
            [b'e', rest @ ..] => (true, rest),
            [b'-', b'e', rest @ ..] => (false, rest),
            _ => return Err("a redirect whose flags are f, e, -f and -e"),
        };
    }
}
