//! Opening, copying and closing a program's descriptors.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use nix::errno::Errno;

use crate::cli::Failure;
use crate::error::{Context, SystemError};
use crate::sys::descriptors::TargetFd;
use crate::text::escaped;

pub(crate) struct Redirection<'a> {
    target: TargetFd,
    kind: RedirectionKind<'a>,
}

#[derive(Clone, Copy)]
enum RedirectionKind<'a> {
    Open(&'a Path, Access),
    Copy(TargetFd),
    Close,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Access {
    Read,
    Replace,
    Append,
}

pub(crate) enum RedirectionError {
    /// `close` failed. The descriptor is closed all the same, so the program can still be run.
    Close(SystemError),
    Fatal(SystemError),
}

impl From<SystemError> for RedirectionError {
    fn from(error: SystemError) -> Self {
        Self::Fatal(error)
    }
}

impl<'a> Redirection<'a> {
    pub fn parse(item: &'a [u8]) -> Result<Self, Failure> {
        Self::from_item(item).ok_or_else(|| {
            Failure::usage(format_args!(
                "'{}' is not N<PATH, N>PATH, N+PATH, N=M or N=!, with single digits and a PATH from / or .",
                escaped(OsStr::from_bytes(item))
            ))
        })
    }

    fn from_item(item: &'a [u8]) -> Option<Self> {
        let digit = |byte: &u8| match byte {
            b'0'..=b'9' => Some(TargetFd((byte - b'0').into())),
            _ => None,
        };
        let open = |path: &'a [u8], access| match path {
            b"%" => Some(RedirectionKind::Open(Path::new("/dev/null"), access)),
            [b'/' | b'.', ..] => Some(RedirectionKind::Open(
                Path::new(OsStr::from_bytes(path)),
                access,
            )),
            _ => None,
        };
        let (target, rest) = item.split_first()?;
        let kind = match rest {
            [b'<', path @ ..] => open(path, Access::Read)?,
            [b'>', path @ ..] => open(path, Access::Replace)?,
            [b'+', path @ ..] => open(path, Access::Append)?,
            b"=!" => RedirectionKind::Close,
            [b'=', source] => RedirectionKind::Copy(digit(source)?),
            _ => return None,
        };
        Some(Self {
            target: digit(target)?,
            kind,
        })
    }

    /// True if the redirection opens a FIFO, which blocks until its other end is opened.
    pub fn may_wait(&self) -> bool {
        let RedirectionKind::Open(path, _) = self.kind else {
            return false;
        };
        fs::metadata(path).is_ok_and(|file| file.file_type().is_fifo())
    }

    /// Carries out the redirection. `ours` lists the descriptors that this process still needs,
    /// which may be neither replaced nor copied. They are below 10 only under a very low descriptor
    /// limit.
    pub fn apply(&self, ours: &[Option<RawFd>]) -> Result<(), RedirectionError> {
        let TargetFd(number) = self.target;
        if ours.contains(&Some(number)) {
            let what = format!("cannot spare descriptor {number}");
            return Err(SystemError::new(what, Errno::EMFILE).into());
        }
        match self.kind {
            RedirectionKind::Open(path, access) => {
                let file =
                    open(path, access).context(format_args!("cannot open {}", escaped(path)))?;
                self.target
                    .set(file.into())
                    .context(format_args!("cannot set descriptor {number}"))?;
            }
            RedirectionKind::Copy(source) if source == self.target => {}
            RedirectionKind::Copy(source) => {
                let copied = if ours.contains(&Some(source.0)) {
                    Err(Errno::EBADF)
                } else {
                    self.target.set_to_copy(source)
                };
                copied.context(format_args!(
                    "cannot copy descriptor {} to {number}",
                    source.0
                ))?;
            }
            RedirectionKind::Close => {
                self.target
                    .close()
                    .context(format_args!("cannot close descriptor {number}"))
                    .map_err(RedirectionError::Close)?;
            }
        }
        Ok(())
    }
}

fn open(path: &Path, access: Access) -> std::io::Result<File> {
    if access == Access::Read {
        return File::open(path);
    }
    let emptied = access == Access::Replace;
    File::options()
        .write(true)
        .create(true)
        .truncate(emptied)
        .custom_flags(libc::O_APPEND)
        .mode(0o600)
        .open(path)
}
